"""Describes a column by its heading and a sample of its cells, so that its role can be found."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fleetsweep.core.arrays import Bools
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.headings import meanings
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import is_blank, matches, numbers, points, texts

ColumnRoles = dict[str, str]
"""The name of the column that plays each role, such as `lat` or `start_time`."""

_CELLS = 300
_WRITTEN_TIME = (
    r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})\b|^(\d+ days? )?\d+:\d\d"
    r"|^(\d+ ?h\w* ?)?\d+ ?m(in\w*)? ?\d+ ?s\w*$|^\d+ min\w*$"
)


@dataclass(eq=False)
class ColumnSample:
    """A column's heading and a sample of its cells. A test holds if half the cells pass it."""

    name: str
    cells: pa.Array
    """Filled cells only."""

    def says(self, *any_of: str) -> bool:
        """Return whether the heading has any of these meanings (see `headings.meanings`)."""
        return not meanings(self.name).isdisjoint(any_of)

    def says_only(self, *allowed: str) -> bool:
        """Return whether the heading has no meaning other than these."""
        return meanings(self.name) <= set(allowed)

    @property
    def is_empty(self) -> bool:
        return not len(self.cells)

    @cached_property
    def is_number(self) -> bool:
        return _mostly(~np.isnan(numbers(self.cells, thousands=",")))

    @cached_property
    def is_degrees(self) -> bool:
        return self.is_empty or _mostly(np.abs(numbers(self.cells)) <= 180)

    @cached_property
    def is_point(self) -> bool:
        lat, lon = points(self.cells)
        precise = matches(self.cells, r"\.\d.*\.\d")
        return _mostly((np.abs(lat) <= 180) & (np.abs(lon) <= 180) & precise)

    @cached_property
    def stamps(self) -> times.Timestamps:
        return times.read_stamps(self.cells)

    @cached_property
    def is_date(self) -> bool:
        """Whether the cells are dates, with or without a time of day."""
        return _mostly(self.stamps.known[~self._is_cut])

    @cached_property
    def is_stamp(self) -> bool:
        """Whether the cells are dates with a time of day.

        Midnight does not count, because spreadsheets add it to every bare date.
        """
        timed = self.stamps.known & self.stamps.has(times.HAS_CLOCK)
        return self.is_date and bool((self.stamps.micros[timed] % times.DAY).any())

    @cached_property
    def is_clock(self) -> bool:
        return not self.is_date and _mostly(times.read_clocks(self.cells).known[~self._is_cut])

    @property
    def is_cut(self) -> bool:
        """Whether the cells are times that a spreadsheet has cut to minutes and seconds."""
        return _mostly(self._is_cut)

    @cached_property
    def _is_cut(self) -> Bools:
        return times.is_cut_to_minutes(self.cells)

    @cached_property
    def has_times(self) -> bool:
        """Whether the cells are written as dates, times or durations, and so are no ids."""
        return _mostly(matches(self.cells, _WRITTEN_TIME))

    @cached_property
    def has_digits(self) -> bool:
        return _mostly(matches(self.cells, r"\d"))

    @cached_property
    def looks_like_id(self) -> bool:
        return _mostly(matches(self.cells, r"^\S*\d\S*$"))


def column_samples(table: InputTable) -> list[ColumnSample]:
    """Return a sample of each of the table's columns."""
    return _samples(table.sample)


def by_heading(columns: Iterable[ColumnSample]) -> list[ColumnSample]:
    """Sort columns, the shortest heading first, so that no choice depends on a file's order."""
    return sorted(columns, key=lambda column: (len(column.name), column.name))


def same_kinds(one: pa.Table, other: pa.Table) -> bool:
    """Return whether two tables have dates, times, numbers and text in the same positions."""

    def kind(column: ColumnSample) -> tuple[bool, ...]:
        precise = _mostly(matches(column.cells, r"^-?\d{1,3}[.,]\d{3,}$"))
        dated = column.is_date and not column.is_number
        return dated, column.has_times, precise, column.is_number or column.looks_like_id

    return one.num_columns == other.num_columns and all(
        a.is_empty or b.is_empty or kind(a) == kind(b)
        for a, b in zip(_samples(one), _samples(other), strict=True)
    )


def _samples(rows: pa.Table) -> list[ColumnSample]:
    found = []
    for name in rows.column_names:
        cells = texts(rows[name])
        filled = cells.filter(~is_blank(cells))
        found.append(ColumnSample(name, filled[:: len(filled) // _CELLS + 1]))
    return found


def best_column(
    columns: Iterable[ColumnSample], prefer: Callable[[ColumnSample], object] = lambda _: False
) -> ColumnSample | None:
    """Return the likeliest of these columns, or None if there are none.

    Filled columns come first, then those for which `prefer` is true, then those with the simplest
    heading. Ties go to the first.
    """

    def rank(c: ColumnSample) -> tuple[bool, bool, bool, int]:
        return c.is_empty, not prefer(c), c.says("unknown"), len(meanings(c.name))

    return min(columns, key=rank, default=None)


def coordinate_columns(columns: Iterable[ColumnSample]) -> ColumnRoles:
    """Return the names of the `lat` and `lon` columns, or else of a `point` column, if any."""
    listed = list(columns)
    for north, east in (("lat", "lon"), ("y", "x")):
        lat = best_column(c for c in listed if c.says(north) and not c.says(east) and c.is_degrees)
        lon = best_column(c for c in listed if c.says(east) and not c.says(north) and c.is_degrees)
        if lat and lon:
            return {"lat": lat.name, "lon": lon.name}
    point = best_column(column for column in listed if column.is_point)
    return {"point": point.name} if point else {}


def _mostly(fits: Bools) -> bool:
    return bool(len(fits) and fits.mean() >= 0.5)
