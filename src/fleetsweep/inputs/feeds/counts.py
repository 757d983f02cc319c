"""Finds how many vehicles each row of a feed stands for, whatever the order of its columns."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import parse_json
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import cell_texts
from fleetsweep.inputs.tables.headings import words
from fleetsweep.inputs.tables.profile import ColumnSample
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import numbers

_MAX_COUNT = 10_000_000
_OF_ANY_TYPE = ("numvehiclesavailable", "numbikesavailable", "sbi")
"""GBFS 3, GBFS 1 and 2, and YouBike. Each counts the vehicles of every type."""
_VEHICLES = re.compile(
    "vehicles|bikes|cycles|scooters|cars|mopeds|velos|bicis|bicicletas|fahrrader|sykler"
)
_AVAILABLE = re.compile("avail|free|dispon|libre|rentable|verfugbar|ledig")
_NOT_RENTABLE = re.compile(
    "return|empty|docks|stands|slot|rack|space|places|bases|born|disab|broken|reserv|booked|unavail"
    "|inuse|rented|repair|maint|threshold"
)
_ONE_KIND = re.compile(
    r"\be ?bike|electri|mechani|classic|standard|regular|cargo|smart|normal|type"
)


def count_columns(columns: list[ColumnSample]) -> list[str]:
    """Return the columns that could count the rentable vehicles, the likeliest first."""
    ranks = {c.name: rank for c in columns if (rank := _rank(c)) is not None}
    return sorted(ranks, key=lambda name: (ranks[name], "vehicles" not in name.lower(), name))


def read_counts(
    table: InputTable, whole: pa.Table, names: list[str], of_stations: bool, remarks: Remarks
) -> Floats:
    """Return each row's vehicles from the first of `count_columns`, or from one for each kind."""
    if not names:
        return np.ones(len(whole))
    taken = [name for name in names if _is_another_kind(name, names[0])] or names[:1]
    taken = list({_noun(name): name for name in reversed(taken)}.values())
    counts = np.sum([_whole_numbers(table, whole, name, of_stations) for name in taken], axis=0)
    # A column that exceeds the total somewhere is no part of it.
    rivals = [n for n in names if n not in taken and _noun(n) and "total" not in n.lower()]
    if beyond := [n for n in rivals if (numbers(whole[n], table.thousands) > counts).any()]:
        remarks.warn(
            f"Vehicles are counted by {some(taken)}, though {some(beyond)} can be higher. To count "
            "by another column, name it in trips.columns.feed_count (--column)."
        )
    return np.asarray(counts)


def split_by_type(rows: pd.DataFrame, lists: list[str]) -> pd.DataFrame:
    """Split each station's row into one for each entry of GBFS's `vehicle_types_available`."""
    split = [
        (row, *entry)
        for row, total in enumerate(rows["count"])
        for entry in _type_counts(lists[rows.index[row]], total)
    ]
    source, types, counts = (list(part) for part in zip(*split, strict=True)) if split else [[]] * 3
    return rows.iloc[source].assign(vehicle_type=types, count=counts)


def _joined(heading: str) -> str:
    return "".join(words(heading))


def _noun(heading: str) -> str:
    found = _VEHICLES.search(_joined(heading))
    return found[0] if found else ""


def _rank(column: ColumnSample) -> int | None:
    """Return how surely a column counts all rentable vehicles, from 0 down, or None if not."""
    heading = _joined(column.name)
    if heading in _OF_ANY_TYPE:
        return _OF_ANY_TYPE.index(heading)
    if _NOT_RENTABLE.search(heading) or column.says("capacity", "other", "time", "date"):
        return None
    is_plain = column.says("count") and column.says_only("count", "vehicle", "id")
    of_vehicles = _noun(column.name) or (column.says("vehicle") and column.says("count"))
    if not (is_plain or (column.is_number and (of_vehicles or _AVAILABLE.fullmatch(heading)))):
        return None
    if _ONE_KIND.search(" ".join(words(column.name))):
        return 8
    if _AVAILABLE.search(heading):
        return 3 if of_vehicles else 5
    # A station's `total` is more often its docks.
    return 4 + 2 * ("total" in heading) if of_vehicles else 7 + 2 * heading.startswith(("tot", "q"))


def _is_another_kind(name: str, first: str) -> bool:
    """Return whether two headings differ in the kind of vehicle alone, as `bikes` and `cars` do."""
    if _joined(first) in _OF_ANY_TYPE or _noun(first) in ("", "vehicles") or not _noun(name):
        return False
    return _VEHICLES.sub("", _joined(name)) == _VEHICLES.sub("", _joined(first))


def _whole_numbers(table: InputTable, whole: pa.Table, name: str, of_stations: bool) -> Floats:
    counts, cells = numbers(whole[name], table.thousands), cell_texts(whole[name])
    if of_stations:
        counts[np.array(cells) == ""] = 0  # A station that is offline reports nothing.
    wrong = np.flatnonzero(~((counts >= 0) & (counts <= _MAX_COUNT) & (counts == counts.round())))
    if len(wrong):
        raise InputError(
            f"{table.name}, data row {wrong[0] + 1}: {name} is '{cells[wrong[0]][:40]}'. "
            f"Give a whole number from 0 to {_MAX_COUNT:,}."
        )
    return counts


def _type_counts(text: str, total: float) -> list[tuple[str, float]]:
    """Return a station's count of each type. What the list leaves of `total` has no type."""
    try:
        listed = parse_json("vehicle_types_available", text, 0)
        entries = [(str(entry["vehicle_type_id"]), float(entry["count"])) for entry in listed]
    except (ValueError, TypeError, KeyError, OverflowError):
        entries = []
    entries = [(kind, count) for kind, count in entries if 0 < count <= _MAX_COUNT]
    rest = total - sum(count for _, count in entries)
    return entries + [("", rest)] * (rest > 0 or not entries)
