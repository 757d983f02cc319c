"""The table that the reader of every file format returns, and how its header row is found."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import pyarrow as pa

from fleetsweep.inputs.remarks import some

SAMPLE_ROWS = 2_000
BATCH_ROWS = 200_000
HEADER_SEARCH_ROWS = 100
MAX_COLUMNS = 2_000
MAX_BATCH_CELLS = 40_000_000
"""Empty and repeated cells take memory in a batch, though they take next to none in a file."""
_DATE_TIME_OR_DEGREES = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|.{0,20}\b\d\d?:\d\d|-?\d{1,3}[.,]\d{3,}$|1\d{9}(\d{3})?$"
)


class UnreadableError(Exception):
    """The file is not a table. The message completes a sentence that starts with its name."""


@dataclass
class InputTable:
    """A table in a file. Its cells are text, except where the file has types of its own."""

    name: str
    sample: pa.Table
    """The first rows, from which columns are recognised."""
    batches: Callable[[Sequence[str]], Iterator[pa.Table]]
    """Reads all rows of the given columns, a bounded number at a time."""
    header: dict[str, Any] = field(default_factory=dict)
    """A JSON document's top-level values, such as `last_updated`."""
    records_key: str = ""
    """The key under which a JSON document lists its records, such as `bikes`."""
    malformed: int = 0
    """Rows that `batches` could not split into the columns."""
    thousands: str = ","
    """The mark that groups digits, if any does. In a file with semicolons it is the point."""
    has_header: bool = True
    """Without a header row, the columns are called `column 1` and so on."""

    @property
    def columns(self) -> list[str]:
        return list(self.sample.column_names)

    @property
    def column_listing(self) -> str:
        """A sentence for messages, without its full stop."""
        start = "Its" if self.has_header else "It has no row of headings, so its"
        return f"{start} columns are: {some(self.columns, 25)}"

    def take_headings(self, headings: Sequence[str]) -> None:
        """Give the columns these names, in order."""
        read, before = self.batches, dict(zip(headings, self.columns, strict=True))

        def batches(columns: Sequence[str]) -> Iterator[pa.Table]:
            for batch in read([before[name] for name in columns]):
                yield batch.rename_columns(list(columns))

        self.sample = self.sample.rename_columns(list(headings))
        self.batches, self.has_header = batches, True

    def whole(self, columns: Sequence[str]) -> pa.Table:
        """Read all rows of these columns into memory."""
        parts = list(self.batches(list(dict.fromkeys(columns))))
        return pa.concat_tables(parts) if parts else self.sample


def find_header(rows: Sequence[Sequence[str]]) -> tuple[Sequence[str] | None, int]:
    """Return the header row, or None if there is none, and the index of the first row of data."""
    top = _header_row(rows)
    data = _data_cells(rows[top])
    below = [bool(data & _data_cells(row)) for row in rows[top + 1 : top + 21]]
    is_data = 2 * sum(below) > len(below) if below else len(data) > 1
    if len(rows[top]) < 3 or not is_data:
        return rows[top], top + 1
    return None, next(index for index, row in enumerate(rows) if data & _data_cells(row))


def numbered_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return names for the columns of rows that have no header."""
    widths = sorted(map(len, rows))
    return [f"column {number + 1}" for number in range(widths[len(widths) * 3 // 4])]


def _data_cells(row: Sequence[str]) -> set[int]:
    """Return the positions of the cells that no one would use as a heading."""
    return {index for index, cell in enumerate(row) if _DATE_TIME_OR_DEGREES.match(cell.strip())}


def _header_row(rows: Sequence[Sequence[str]]) -> int:
    """Return the index of the likeliest header row, which may stand below titles.

    It is the first row that is about as full as the data and consists of words.
    """
    filled = [[cell for cell in row if cell.strip()] for row in rows[:HEADER_SEARCH_ROWS]]
    widths = sorted(len(row) for row in filled if row)
    if not widths:
        raise UnreadableError("is empty")
    usual = widths[len(widths) * 3 // 4]
    full = [index for index, row in enumerate(filled) if len(row) > 0.6 * usual]
    first = next((index for index in full[:10] if _is_worded(filled[index])), full[0])
    # A title of a few cells can pass too, but then a fuller row without figures follows.
    below = takewhile(lambda index: not _has_figures(filled[index]), full[full.index(first) + 1 :])
    return max([first, *below], key=lambda index: len(filled[index]))


def _has_figures(cells: Sequence[str]) -> bool:
    return any(cell.strip(" -")[:1].isdigit() for cell in cells)


def _is_worded(cells: Sequence[str]) -> bool:
    return sum(any(map(str.isalpha, cell)) for cell in cells) > 0.8 * len(cells)


def column_names(header: Sequence[str]) -> list[str]:
    """Return the header's cells as trimmed and distinct names."""
    names: dict[str, None] = {}
    for position, cell in enumerate(header, 1):
        name = first = " ".join(cell.replace("\ufeff", "").split()) or f"Unnamed: {position}"
        copy = 1
        while name in names:
            copy += 1
            name = f"{first} {copy}"
        names[name] = None
    return list(names)


def table_of_rows(rows: Sequence[Sequence[str]], names: Sequence[str]) -> pa.Table:
    """Return rows of text as a table. Short rows are padded, and long ones are cut."""
    cells = ([row[n] if n < len(row) else "" for row in rows] for n in range(len(names)))
    return pa.table([pa.array(column, pa.string()) for column in cells], names=list(names))
