"""Prints what `inspect` and `flows` found."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from fleetsweep.inputs.remarks import counted
from fleetsweep.reports.formats import (
    Format,
    Row,
    print_data,
    print_rows,
    print_table,
    print_text,
    printable,
)

_BAR_WIDTH = 30
_ABOUT_THE_FILES = ("columns", "notes", "warnings")
"""Left out of JSON and CSV, which are the same however the trips were saved."""


def print_inspection(summary: Row, format: Format) -> None:
    counts = {key: value for key, value in summary.items() if key not in _ABOUT_THE_FILES}
    if format is Format.TABLE:
        _print_for_people(summary)
    else:
        print_data(format, counts, ({"key": k, "value": v} for k, v in _flat("", counts)))


def print_flows(flows: pd.DataFrame, format: Format) -> None:
    """Print the flows of every zone as JSON or CSV, or their sums over zones as a table."""
    if format is Format.TABLE:
        by_snapshot = flows.groupby(["operator", "time"])
        totals = by_snapshot[["available", "inflow", "outflow"]].sum(min_count=1)
        flows = totals.assign(zones=by_snapshot.size()).reset_index()
    rows = flows.astype({"inflow": "Int64", "outflow": "Int64"}).astype(object)
    rows["time"] = [time.isoformat() for time in flows["time"]]
    print_rows(rows.to_dict("records"), format)
    if format is Format.TABLE:
        print_text("\nFlows are since the snapshot before. Use --format csv for each zone.")


def _print_for_people(summary: Row) -> None:
    days = counted(summary["days"], "day")
    print_text(
        f"Kept {summary['trips']:,} trips of {summary['rows']:,} rows, on {days} from "
        f"{summary['first_day']} to {summary['last_day']} ({summary['timezone']}).\n"
        f"Zones at H3 resolution 8: {summary['zones']:,}."
    )
    for note in summary["notes"]:
        print_text(printable(note))
    dropped, most = summary["dropped"], max(summary["trips_by_hour"])
    faults = [
        {"dropped for": fault.replace("_", " "), "rows": dropped.get(fault, 0), "with overlaps": n}
        for fault, n in summary["faults"].items()
    ]
    types = [{"vehicle type": name, "trips": n} for name, n in summary["vehicles"].items()]
    hours = [
        {"local hour": f"{hour:02}:00", "trips": n, "": "#" * round(_BAR_WIDTH * n / most)}
        for hour, n in enumerate(summary["trips_by_hour"])
    ]
    for rows in filter(None, (faults, types, hours)):
        print_text("")
        print_table(rows)
    _print_layouts(summary["columns"])


def _print_layouts(columns: Mapping[str, Mapping[str, str]]) -> None:
    files: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, layout in columns.items():
        files.setdefault(tuple(layout.items()), []).append(name)
    for pairs, names in files.items():
        more = f" and {len(names) - 1:,} more" if names[1:] else ""
        print_text(f"\nColumns of {printable(names[0])}{more}:")
        print_table({"role": role, "column": column} for role, column in pairs)


def _flat(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, Mapping | list):
        yield key, value
        return
    for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
        yield from _flat(f"{key}.{part}" if key else str(part), item)
