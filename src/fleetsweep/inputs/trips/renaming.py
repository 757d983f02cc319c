"""Finds the vehicle types that the operator renamed while the log ran."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.inputs.fleet import has_lasting_ids
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.vehicle_types import Labels, type_numbers

_MOST_TYPES = 20
_FEWEST_TRIPS = 10
_STRAYS = 0.03
"""This share of a type's trips may fall on the wrong side of the change."""
_ELECTRIC = re.compile(r"(?i)\be[\W_]?bike|ele[ck]tri|assist|pedelec|boost")


def renamed_types(trips: pd.DataFrame, remarks: Remarks) -> dict[str, str]:
    """Return the latest name of each type that was renamed.

    A type was renamed if its vehicles went over to another for good or, where ids do not tell, if
    another took over its share of the trips when it ended.
    """
    labels = [str(label) for label in trips["vehicle_type"].cat.categories]
    if not 1 < len(labels) <= _MOST_TYPES:
        return {}
    trips = trips.iloc[:: len(trips) // 1_000_000 + 1]
    codes, vehicle = trips["vehicle_type"].cat.codes.to_numpy(), trips["vehicle"].to_numpy()
    rows = {label: np.flatnonzero(codes == code) for code, label in enumerate(labels)}
    rows = {label: own for label, own in rows.items() if len(own) >= _FEWEST_TRIPS}
    renamed: dict[str, str] = {}
    for old in sorted(rows, key=lambda label: np.median(rows[label])):
        free = [new for new in rows if new not in (old, "", *renamed, *renamed.values())]
        kept = {new: _vehicles_kept(vehicle, rows[old], rows[new]) for new in free}
        change = {new: _change_in_share(rows[old], rows[new]) for new in free}
        if not (heirs := [new for new in free if kept[new] > 0.5 or change[new] < np.log(3)]):
            continue
        new = min(
            heirs, key=lambda new: (not kept[new] > 0.5, _differ_in_motor(old, new), change[new])
        )
        day = trips["start"].iloc[_span(rows[new])[0]].date()
        text = f"The type '{old}' gives way to '{new}' around {day}"
        if kept[new] <= 0.5:
            # Only a large fleet that was replaced makes the sum of the two misleading.
            (remarks.warn if len(rows[old]) > 0.2 * len(trips) else remarks.note)(
                f"{text}, with other vehicle ids. The two never ran together, so to count them as "
                "one fleet, list both in the `labels` of one [vehicles] table."
            )
            continue
        renamed[old] = new
        if old:
            remarks.note(f"{text}, so they are one fleet under two names.")
    for old in reversed(renamed):
        renamed[old] = renamed.get(renamed[old], renamed[old])
    return renamed


def warn_of_split_fleets(renamed: Mapping[str, str], labels: Labels, remarks: Remarks) -> None:
    """Warn if a type has one `[vehicles]` table for its old name and another for its new one."""
    for old, new in renamed.items():
        tables = type_numbers([old, new], labels)
        if old and min(tables) >= 0 and tables[0] != tables[1]:
            first, second = (list(labels)[table] for table in tables)
            remarks.warn(
                f"The log's type '{old}' was renamed to '{new}', so its vehicles count twice. "
                f"Remove [vehicles.{first}], and list '{old}' in vehicles.{second}.labels."
            )


def _differ_in_motor(one: str, other: str) -> bool:
    return bool(_ELECTRIC.search(one)) != bool(_ELECTRIC.search(other))


def _span(rows: Ints) -> tuple[int, int]:
    strays = int(_STRAYS * len(rows))
    return rows[strays], rows[-1 - strays]


def _change_in_share(old: Ints, new: Ints) -> float:
    """Return how far two types' shares of all trips differ, or infinity unless one follows."""
    (first, last), (next_first, next_last) = _span(old), _span(new)
    lengths = last - first, next_last - next_first
    if not 0 < next_first - last < max(min(lengths), 4 * _STRAYS * sum(lengths)):
        return np.inf
    return float(abs(np.log(len(old) / lengths[0] * lengths[1] / len(new))))


def _vehicles_kept(vehicle: Ints, old: Ints, new: Ints) -> float:
    """Return the share of vehicles that went from one type to another and never back, or NaN."""
    if not (has_lasting_ids(vehicle[old]) and has_lasting_ids(vehicle[new])):
        return np.nan
    last, first = (
        pd.Series(old).groupby(vehicle[old]).max(),
        pd.Series(new).groupby(vehicle[new]).min(),
    )
    return float(((first - last) > 0).sum() / min(len(last), len(first)))
