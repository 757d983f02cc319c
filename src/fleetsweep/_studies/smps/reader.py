"""Reads the three files into arrays that a store can hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from fleetsweep._studies.smps.core import Core, read_core
from fleetsweep._studies.smps.periods import Stages, read_stages
from fleetsweep._studies.smps.records import FormatError, Text
from fleetsweep._studies.smps.stoch import Factors, Place, read_factors


def read_smps(core: Text, time: Text, stoch: Text) -> xr.Dataset:
    """Fields are taken to be split by blanks, or failing that, to stand in fixed columns."""
    try:
        return _read(core, time, stoch, fixed=False)
    except FormatError as error:
        order = [core.file, time.file, stoch.file]
        try:
            return _read(core, time, stoch, fixed=True)
        except FormatError as other:
            # The reading that got further is the one the files were written for.
            raise max(error, other, key=lambda e: (order.index(e.args[0]), e.line)) from None


def _read(core_text: Text, time: Text, stoch: Text, fixed: bool) -> xr.Dataset:
    core = read_core(core_text, fixed)
    stages = read_stages(time, core, fixed)
    return _as_dataset(core, stages, read_factors(stoch, core, fixed))


def _as_dataset(core: Core, stages: Stages, factors: Factors) -> xr.Dataset:
    """Every number of the program is one item of `numbers`, and the factors point into that."""
    columns = list(dict.fromkeys([*stages.first_columns, *core.columns]))
    rows = [name for name, kind in core.rows.items() if kind != "N"]
    column_at, row_at = _positions(columns), _positions(rows)
    listed = [Place("entry", name, row) for name in columns for row in core.columns[name]]
    entries = sorted(
        {each for each in (*listed, *_random(factors)) if each.column and each.row in row_at},
        key=lambda place: (row_at[place.row], column_at[place.column]),
    )
    places = [
        *(Place("entry", name, core.objective) for name in columns),
        *(Place(part, name) for part in ("lower", "upper") for name in columns),
        *(Place(part, row=name) for part in ("rhs", "range") for name in rows),
        *entries,
        Place("rhs", row=core.objective),
    ]
    variables = {
        "numbers": ("number", np.array([place.value_in(core) for place in places], float)),
        "integer": ("column", np.array([name in core.integer for name in columns])),
        "entry_row": ("entry", np.array([row_at[each.row] for each in entries], np.int32)),
        "entry_column": ("entry", np.array([column_at[each.column] for each in entries], np.int32)),
    }
    only = factors.discrete[0].outcomes if len(factors.discrete) == 1 else []
    attributes = {
        "columns": columns,
        "rows": rows,
        "row_types": "".join(core.rows[name] for name in rows),
        "first_stage_columns": len(stages.first_columns),
        "minimises": core.minimises,
        "scenario_names": [outcome.name for outcome in only if outcome.name],
        "warnings": core.warnings,
    }
    return xr.Dataset(variables | _factor_tables(factors, _positions(places)), attrs=attributes)


def _positions(items: Iterable[Any]) -> dict[Any, int]:
    return {item: position for position, item in enumerate(items)}


def _random(factors: Factors) -> set[Place]:
    outcomes = (outcome for factor in factors.discrete for outcome in factor.outcomes)
    places = {place for outcome in outcomes for place in outcome.values}
    return places.union(*(factor.places for factor in factors.continuous))


def _factor_tables(factors: Factors, number_at: dict[Place, int]) -> dict[str, Any]:
    """Places that the program lacks, which are those in spare N rows, drop out here."""
    outcomes = [(f, each) for f, factor in enumerate(factors.discrete) for each in factor.outcomes]
    changes = [
        (position, number_at[place], value)
        for position, (_, outcome) in enumerate(outcomes)
        for place, value in outcome.values.items()
        if place in number_at
    ]
    draws = [
        (position, number_at[place], factor.is_normal, factor.mean, factor.spread)
        for position, factor in enumerate(factors.continuous)
        for place in factor.places
        if place in number_at
    ]
    chances = [(factor, outcome.probability) for factor, outcome in outcomes]
    return {
        **_table("outcome", chances, factor=int, probability=float),
        **_table("change", changes, outcome=int, number=int, value=float),
        **_table("draw", draws, factor=int, number=int, is_normal=bool, mean=float, spread=float),
    }


def _table(name: str, rows: list[Any], **fields: type) -> dict[str, Any]:
    return {
        f"{name}_{field}": (name, np.array([row[position] for row in rows], kind))
        for position, (field, kind) in enumerate(fields.items())
    }
