"""Prints the decisions of `plan` and `moves` as a table, CSV, JSON or GeoJSON."""

import warnings
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from fleetsweep.core.errors import InputError
from fleetsweep.reports.formats import (
    Format,
    Row,
    exact,
    number,
    plain,
    print_csv,
    print_json,
    print_message,
    print_rows,
    print_table,
    print_text,
)
from fleetsweep.reports.progress import duration
from fleetsweep.reports.statistics import with_case_columns

if TYPE_CHECKING:
    import pandas as pd

_LINE = (("from_lon", "from_lat"), ("to_lon", "to_lat"))
_POINT = (("lon", "lat"),)
_COORDINATES = {name for pair in (*_LINE, *_POINT) for name in pair}


class PlanFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    GEOJSON = "geojson"


def print_plans(plans: Sequence[Row], format: PlanFormat) -> None:
    if format is PlanFormat.JSON:
        print_json([{**plan, "decisions": _rows(plan)} for plan in plans])
    elif format is PlanFormat.CSV:
        # The header comes from the tables' columns, since a plan may have no rows.
        named = (with_case_columns(p["case"], dict.fromkeys(p["decisions"])) for p in plans)
        print_csv(_flat_rows(plans), list(dict.fromkeys(name for row in named for name in row)))
    elif format is PlanFormat.GEOJSON:
        print_json(_feature_collection(plans))
    else:
        _print_tables(plans)


def print_moves(moves: "pd.DataFrame", format: Format) -> None:
    rows = moves.to_dict("records")
    if format is not Format.TABLE:
        print_rows(rows, format, list(moves.columns))
    elif rows:
        print_table(map(with_precise_coordinates, rows))
    else:
        print_message("No move pays now.")


def with_precise_coordinates(row: Row) -> Row:
    """Write degrees to five decimals, about a metre. A table would round them to kilometres."""
    return {
        name: f"{value:.5f}" if name in _COORDINATES and isinstance(value, float) else value
        for name, value in row.items()
    }


def solve_sentence(plan: Row) -> str:
    """Say how a solve ended and what it proved. The objective is named as the model's value."""
    if plan["status"] in ("pending", "failed"):
        return "Not solved yet." if plan["status"] == "pending" else "The solve failed."
    if plan["objective"] is None:
        is_empty = plan["status"] == "not_solved" and not plan.get("summary")
        return "No model was solved." if is_empty else ""
    ending = "Stopped by solve.time_limit after" if plan["status"] == "time_limit" else "Solved in"
    text = f"{ending} {duration(plan['seconds'])}. The model's objective is "
    text += number(plan["objective"])
    if plan["gap"] is None or plan["bound"] is None:
        return f"{text}, with no proven bound."
    bound = number(plan["bound"])
    return f"{text}, proven within {gap_percent(plan['gap'])} of the best (bound {bound})."


def gap_percent(share: float) -> str:
    return f"{100 * share:.3f}".rstrip("0").rstrip(".") + "%"


def _print_tables(plans: Sequence[Row]) -> None:
    for place, plan in enumerate(plans):
        case = ", ".join(f"{key} = {exact(value)}" for key, value in plan["case"].items())
        lines = [line for line in (case, *plan["summary"], solve_sentence(plan)) if line]
        print_text("\n" * (place > 0) + "\n".join(lines))
        if rows := _rows(plan):
            print_text("")
            print_table(map(with_precise_coordinates, rows))
    if notes := list(dict.fromkeys(note for plan in plans for note in plan["notes"])):
        print_text("\n".join(["", *notes]))


def _rows(plan: Row) -> list[dict[str, Any]]:
    return list(plain(plan["decisions"].to_dict("records")))


def _flat_rows(plans: Sequence[Row]) -> Iterator[Row]:
    return (with_case_columns(plan["case"], row) for plan in plans for row in _rows(plan))


def _feature_collection(plans: Sequence[Row]) -> dict[str, Any]:
    features = [
        {"type": "Feature", "geometry": _geometry(row), "properties": row}
        for row in _flat_rows(plans)
    ]
    unplaced = sum(feature["geometry"] is None for feature in features)
    if features and unplaced == len(features):
        raise InputError("This plan has no coordinates to put on a map. Use --format csv.")
    if unplaced:
        warnings.warn(f"{unplaced:,} rows have no coordinates, so no geometry.", stacklevel=1)
    return {"type": "FeatureCollection", "features": features}


def _geometry(row: Row) -> dict[str, Any] | None:
    for shape in (_LINE, _POINT):
        points = [[row.get(lon), row.get(lat)] for lon, lat in shape]
        if all(isinstance(degrees, int | float) for point in points for degrees in point):
            if shape is _LINE:
                return {"type": "LineString", "coordinates": points}
            return {"type": "Point", "coordinates": points[0]}
    return None
