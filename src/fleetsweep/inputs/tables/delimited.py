"""Reads CSV and other delimited text, and detects its delimiter and header row."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import pyarrow as pa
import pyarrow.csv as pa_csv

from fleetsweep.core.errors import InputError
from fleetsweep.inputs.tables.table import (
    HEADER_SEARCH_ROWS,
    MAX_BATCH_CELLS,
    MAX_COLUMNS,
    SAMPLE_ROWS,
    InputTable,
    UnreadableError,
    column_names,
    find_header,
    numbered_columns,
    table_of_rows,
)

_DELIMITERS = "\t;|,"
MAX_LINE_BYTES = 2**26


def delimited_table(name: str, start: str, blocks: Callable[[], Iterator[str]]) -> InputTable:
    """Return the table in a delimited text.

    `start` is the beginning of the text, and each call of `blocks` gives all of it.
    """
    lines = io.StringIO(start).readlines()
    delimiter = _delimiter(lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(row, reader.line_num) for row in islice(reader, SAMPLE_ROWS)]
    except csv.Error:
        numbered = [(_split(line, delimiter), n) for n, line in enumerate(lines[:SAMPLE_ROWS], 1)]
    numbered = [(row, line) for row, line in numbered if any(map(str.strip, row))]
    rows = [row for row, _ in numbered]
    header, first = find_header(rows)
    body = rows[first:]
    names = column_names(header) if header else numbered_columns(body)
    if len(names) > MAX_COLUMNS:
        raise UnreadableError(f"has more than {MAX_COLUMNS:,} columns")
    skip = sum(map(len, lines[: numbered[first - 1][1]])) if first else 0
    # R writes row names as a first column with no heading.
    if header and body and all(len(row) == len(names) + 1 and row[-1] for row in body[:-1] or body):
        numbers = [row[0] for row in body]
        if len(set(numbers)) == len(body) and all(map(str.isdigit, numbers)):
            names = column_names(["", *header])

    def batches(columns: Sequence[str]) -> Iterator[pa.Table]:
        table.malformed = 0
        for text in _whole_rows(name, blocks(), skip):
            if text.count("\n") * len(names) > MAX_BATCH_CELLS + len(text):
                raise InputError(
                    f"{name} has {len(names):,} columns, and a stretch of rows that leave out more "
                    f"than {MAX_BATCH_CELLS:,} cells, the limit. Remove the unused columns."
                )
            batch, malformed = _parse(text, delimiter, names, columns)
            table.malformed += malformed
            yield batch

    thousands = "." if delimiter == ";" else ","
    table = InputTable(name, table_of_rows(body, names), batches, thousands=thousands)
    table.has_header = header is not None
    return table


def _delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that Excel's `sep=` line declares, or that splits rows most evenly."""
    if lines and (declared := re.match(r'"?sep=(.)"?\s*$', lines[0], re.IGNORECASE)):
        return declared[1] if declared[1].isascii() else ","
    filled = list(islice(filter(str.strip, lines), HEADER_SEARCH_ROWS))

    def regularity(delimiter: str) -> tuple[bool, bool, int]:
        rows = [_split(line, delimiter) for line in filled]
        width, lines_alike = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
        # Decimal commas split every row alike too, but not the header.
        worded = (row for row in rows if all(map(_could_be_heading, row)))
        headed = any(len(row) >= max(width - 1, 2) for row in worded)
        # With no header, commas are the least likely to be what splits every row.
        splits_all = delimiter != "," and width > 2 and lines_alike > 0.9 * len(rows)
        return (
            headed,
            splits_all and not headed,
            (width - 1) * lines_alike + any(len(row) > 1 for row in rows),
        )

    return max(_DELIMITERS, key=regularity)


def _could_be_heading(cell: str) -> bool:
    return not cell.strip()[:1].isdigit()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _whole_rows(name: str, blocks: Iterator[str], skip: int) -> Iterator[str]:
    """Cut the blocks again so that each ends with a whole row. The first `skip` characters go."""
    rest = ""
    for block in blocks:
        text, skip = rest + block[skip:], max(skip - len(block), 0)
        end = _last_row_end(text)
        if end:
            yield text[:end]
        rest = text[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                f"{name} has a line of over {MAX_LINE_BYTES >> 20} MB, so it is no table."
            )
    if rest.strip("\x1a \t"):
        yield rest + "\n"


def _last_row_end(text: str) -> int:
    """Return the position of the last line end outside quotes.

    If a stray quote hides them all, return that of the last line end.
    """
    last = end = text.rfind("\n") + 1
    quotes = text.count('"', 0, end)
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        before = text.rfind("\n", 0, end - 1) + 1
        quotes -= text.count('"', before, end)
        end = before
    return last


def _parse(
    text: str, delimiter: str, names: Sequence[str], columns: Sequence[str]
) -> tuple[pa.Table, int]:
    """Return the rows of a text, and how many of them were malformed.

    Arrow reads the regular rows. The others get a slower and more forgiving second try.
    """
    irregular: list[str] = []

    def set_aside(row: pa_csv.InvalidRow) -> str:
        irregular.append(row.text)
        return "skip"

    content = text.encode()
    batch = pa_csv.read_csv(
        pa.BufferReader(content),
        pa_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        pa_csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, invalid_row_handler=set_aside
        ),
        pa_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), include_columns=list(columns)
        ),
    )
    lines = [line for row in irregular for line in row.split("\n")]
    if len(batch) + len(lines) < text.count("\n") and _has_runaway_quote(text, delimiter, names):
        batch, lines = batch.slice(0, 0), text.split("\n")
    rows = [row for line in lines if any(map(str.strip, row := _split(line, delimiter)))]
    fitting = [row for row in rows if len(row) > 1 and not "".join(row[len(names) :]).strip()]
    if fitting:
        batch = pa.concat_tables([batch, table_of_rows(fitting, names).select(columns)])
    return batch, len(rows) - len(fitting)


def _has_runaway_quote(text: str, delimiter: str, names: Sequence[str]) -> bool:
    """Return whether an unclosed quote has swallowed whole rows into one cell."""
    if '"' not in text:
        return False
    try:
        return any(
            "\n" in cell and cell.count(delimiter) >= len(names) - 1
            for row in csv.reader(io.StringIO(text), delimiter=delimiter)
            for cell in row
        )
    except csv.Error:
        return True
