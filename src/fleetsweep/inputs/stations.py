"""Station lists, and matching the stations that logs and feeds name against them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.inputs.tables.headings import meanings, words
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.profile import (
    ColumnSample,
    best_column,
    column_samples,
    coordinate_columns,
)
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import ArrowColumn, labels, loose_id, numbers, points
from fleetsweep.inputs.vehicle_types import normal_label

_ROW_NUMBERS = (["fid"], ["objectid"], ["object", "id"], ["gid"])


@dataclass(frozen=True)
class Stations:
    """A station list. Each array and each inner list has one entry for each station."""

    source: str
    lat: Floats
    lon: Floats
    capacity: Floats
    """NaN where it is not known."""
    ids: list[list[str]]
    """Every column that could hold the ids that a log uses, the likeliest first."""
    names: list[list[str]]
    """The same for names, which some lists give in several languages."""

    def name(self, row: int) -> str:
        return self.names[0][row] if self.names and row >= 0 else ""

    def match(self, ids: Sequence[str], names: Sequence[str], uses: Ints | None = None) -> Ints:
        """Return the list's row for each station that a log names, or -1 if it has none.

        Stations are matched by id, in the id column that agrees best with the names. Names are used
        where a station has no id, or where the list numbers its stations differently. `uses`
        weights each station by its number of trips.
        """
        weights = np.ones(len(ids)) if uses is None else uses
        by_name = np.full(len(ids), -1)
        pairs = product(self.ids[:2], self.names[:1])
        numbered = [[f"{key} {name}" for key, name in zip(*pair, strict=True)] for pair in pairs]
        for column in self.names + self.ids + numbered:
            rows = _rows(
                [name or key for key, name in zip(ids, names, strict=True)], column, normal_label
            )
            by_name = np.where(by_name < 0, rows, by_name)

        def fit(rows: Ints) -> tuple[float, float]:
            return weights[(rows == by_name) & (rows >= 0)].sum(), weights[rows >= 0].sum()

        by_id = max((_rows(ids, column, loose_id) for column in self.ids), key=fit, default=by_name)
        agreeing, found = fit(by_id)
        if found < 0.5 * weights[by_name >= 0].sum() or (
            agreeing < 0.2 * weights[(by_name >= 0) & (by_id >= 0)].sum()
        ):
            return by_name  # The list numbers its stations in another way.
        return np.where([bool(key) for key in ids], by_id, by_name)


def read_stations(place: Path | str, remarks: Remarks, code_page: str | None = None) -> Stations:
    """Return the first station list in a file or at a URL, or raise `InputError`."""
    opener = TableOpener(remarks, code_page)
    for table in opener.tables([place]):
        if stations := stations_in(table, remarks):
            return stations
        needs = "a station id or name, and latitude and longitude in degrees"
        opener.skip(table, f"needs rows with {needs}.")
    raise InputError(f"trips.stations (--stations): no station list found. {opener.reasons()}")


def stations_in(table: InputTable, remarks: Remarks) -> Stations | None:
    """Return the table as a station list, or None if it is not one."""
    columns = column_samples(table)
    where = coordinate_columns(columns)
    rest = [c for c in columns if c.name not in where.values() and not c.is_empty]
    ids, names = _id_columns(rest), _name_columns(rest)
    of_vehicles = any(meanings(column.name) == {"vehicle", "id"} for column in rest)
    if not where or not (ids or names) or of_vehicles:
        return None
    sizes = [c for c in rest if c.says("capacity") and "available" not in words(c.name)]
    docks = best_column((c for c in sizes if c.is_number), lambda c: not c.says("vehicle"))
    whole = table.whole([*where.values(), *ids, *names, *([docks.name] if docks else [])])
    lat, lon = read_coordinates(whole, where)
    if np.count_nonzero(np.abs(lat) > 90) > len(lat) / 2:
        remarks.warn(f"{table.name}: latitude and longitude are swapped, and were swapped back.")
        lat, lon = lon, lat
    placed = is_on_globe(lat, lon)
    if not placed.all():
        remarks.note(f"{table.name}: {counted((~placed).sum(), 'row')} without usable coordinates.")
    if not placed.any():
        return None
    whole = whole.filter(placed)
    return Stations(
        table.name,
        lat[placed],
        lon[placed],
        numbers(whole[docks.name]) if docks else np.full(len(whole), np.nan),
        [cell_texts(whole[name]) for name in ids],
        [cell_texts(whole[name]) for name in names],
    )


def read_coordinates(
    batch: ArrowColumn, where: dict[str, str], side: str = ""
) -> tuple[Floats, Floats]:
    """Return latitudes and longitudes from the columns that `where` names, or else NaN.

    `side` is the prefix of the keys in `where`, such as `start_`.
    """
    if f"{side}lat" in where and f"{side}lon" in where:
        return numbers(batch[where[f"{side}lat"]]), numbers(batch[where[f"{side}lon"]])
    if f"{side}point" in where:
        return points(batch[where[f"{side}point"]])
    return np.full(len(batch), np.nan), np.full(len(batch), np.nan)


def is_on_globe(lat: Floats, lon: Floats) -> Bools:
    """Return which points are valid. (0, 0) is not, since a device with no GPS fix reports it."""
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & (np.abs(lat) + np.abs(lon) > 1e-3)


def cell_texts(column: ArrowColumn) -> list[str]:
    """Return the cells as tidy text, in which every spelling of a missing value is empty."""
    codes, distinct = labels(column)
    return [distinct[code] for code in codes]


def _id_columns(columns: list[ColumnSample]) -> list[str]:
    def could_be(column: ColumnSample) -> bool:
        if column.says("capacity", "count", "vehicle", "other", "type", "time", "date"):
            return False
        if "short" in words(column.name) or column.says("id"):
            return True
        return column.says("station") and column.looks_like_id

    found = sorted(filter(could_be, columns), key=lambda c: not c.says_only("station", "id"))
    named = [column.name for column in found if words(column.name) not in _ROW_NUMBERS]
    return named or [column.name for column in columns[:1] if column.looks_like_id]


def _name_columns(columns: list[ColumnSample]) -> list[str]:
    found = [
        column
        for column in columns
        if (column.says("name") or (column.says("station", "location") and not column.says("id")))
        and not (column.is_number or column.is_point or column.says("other", "type", "capacity"))
    ]
    return [c.name for c in sorted(found, key=lambda c: not c.says_only("station", "name"))]


def _rows(wanted: Sequence[str], column: Sequence[str], loosen: Callable[[str], str]) -> Ints:
    """Return each text's row: an exact match, else a loose one that fits one station, else -1."""
    exact = {text: row for row, text in enumerate(column) if text}
    loose: dict[str, int] = {}
    for text, row in exact.items():
        loose[loosen(text)] = -1 if loosen(text) in loose else row
    loose.pop("", None)
    return np.array([exact.get(text, loose.get(loosen(text), -1)) for text in wanted], np.int64)
