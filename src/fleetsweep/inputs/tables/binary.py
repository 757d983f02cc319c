"""Excel workbooks and Parquet files."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import check_count, check_expansion
from fleetsweep.inputs.tables.sources import Source
from fleetsweep.inputs.tables.table import (
    BATCH_ROWS,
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

ALWAYS_ALLOWED_TAGS = 250_000
"""openpyxl turns each XML tag of a workbook's styles into an object of about a kilobyte."""
TEXT_BYTES_PER_ROW = 200
"""Parquet and Excel store a repeated name once, so this much text a row is no expansion."""
_SHEET_BATCH_ROWS = 50_000


def parquet_table(source: Source) -> InputTable:
    """Return a Parquet file's table. A field of a struct becomes the column `struct.field`."""

    def batches(columns: Sequence[str] | None, rows: int = BATCH_ROWS) -> Iterator[pa.Table]:
        try:
            file = pq.ParquetFile(source.stream, pre_buffer=False)
            # The sample is read first, and it alone asks for all columns.
            if columns is None:
                _check_parquet_size(source, file.metadata)
            if not file.metadata.num_rows:
                yield _flat(file.schema_arrow.empty_table())
            stored = [
                name
                for name in file.schema_arrow.names
                if columns is None or any(c == name or c.startswith(f"{name}.") for c in columns)
            ]
            rows = min(rows, MAX_BATCH_CELLS // max(len(stored), 1))
            for batch in file.iter_batches(rows, columns=stored, use_threads=False):
                flat = _flat(pa.Table.from_batches([batch]))
                yield flat if columns is None else flat.select(columns)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source.name} is a damaged Parquet file ({error}).") from None

    return InputTable(source.name, next(batches(None, SAMPLE_ROWS)), batches)


def _check_parquet_size(source: Source, metadata: pq.FileMetaData) -> None:
    """Refuse a Parquet file that would decode to far more than its size, without decoding it."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [[group.column(index) for index in range(group.num_columns)] for group in groups]
    # Each item of a list counts as a row.
    source.count_rows(sum(max((c.num_values for c in group), default=0) for group in chunks))
    size = sum(chunk.total_uncompressed_size for group in chunks for chunk in group)
    check_expansion(source.name, size, source.max_bytes)
    limit = source.max_bytes + TEXT_BYTES_PER_ROW * metadata.num_rows
    for number, group in enumerate(chunks):
        # Text in a dictionary grows again when it is decoded. Arrow can hand over the dictionary
        # itself, except from delta encodings.
        paths = [
            chunk.path_in_schema
            for chunk in group
            if chunk.physical_type == "BYTE_ARRAY"
            and chunk.has_dictionary_page
            and "DELTA" not in str(chunk.encodings)
        ]
        file = pq.ParquetFile(source.stream, metadata=metadata, read_dictionary=paths)
        for column in _flat(file.read_row_group(number, paths, use_threads=False)).columns:
            size += sum(map(_decoded_bytes, column.chunks))
        check_expansion(source.name, size, limit)


def _decoded_bytes(cells: pa.Array) -> int:
    """Return the size of the text that dictionary-encoded cells stand for."""
    if not pa.types.is_dictionary(cells.type):
        return 0
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def workbook_tables(source: Source) -> Iterator[InputTable]:
    """Yield a table for each sheet of an Excel workbook that is not empty."""
    import openpyxl

    content = io.BytesIO(b"".join(source.blocks(2**24)))
    try:
        _check_workbook_size(source, content)
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(content, read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise UnreadableError(f"is a damaged workbook ({error})") from None
    for sheet in workbook.worksheets:
        name = f"{source.name} [{sheet.title}]" if len(workbook.worksheets) > 1 else source.name
        # Many programs write a wrong size into the sheet.
        sheet.reset_dimensions()
        if start := list(islice(_rows(source, name, sheet), SAMPLE_ROWS)):
            yield _sheet_table(source, name, sheet, start)


def _check_workbook_size(source: Source, content: io.BytesIO) -> None:
    """Refuse a workbook with far more XML than its size explains, before any of it is parsed."""
    tags = 0
    with zipfile.ZipFile(content) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                while block := stream.read(2**20):
                    tags += block.count(b"<")
                    check_count(
                        source.name, tags, "XML tags", source.disk.size, ALWAYS_ALLOWED_TAGS
                    )


def _sheet_table(source: Source, name: str, sheet: Any, start: list[list[str]]) -> InputTable:
    header, first = find_header(start)
    top = first - 1 if header else first
    if any(start[top][MAX_COLUMNS:]):
        raise UnreadableError(f"has more than {MAX_COLUMNS:,} columns")
    width = max(number for row in start[top:] for number, cell in enumerate(row, 1) if cell)
    names = column_names(header[:width]) if header else numbered_columns([[""] * width])

    def batches(columns: Sequence[str]) -> Iterator[pa.Table]:
        remaining = (row[: len(names)] for row in islice(_rows(source, name, sheet), first, None))
        batch_rows = min(_SHEET_BATCH_ROWS, MAX_BATCH_CELLS // len(names))
        while rows := list(islice(remaining, batch_rows)):
            yield table_of_rows(rows, names).select(columns)

    return InputTable(name, table_of_rows(start[first:], names), batches, has_header=bool(header))


def _rows(source: Source, name: str, sheet: Any) -> Iterator[list[str]]:
    """Yield a sheet's rows as text, without the empty ones."""
    size = 0
    try:
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            # Formatting alone can stretch a row to the last of Excel's 16,384 columns.
            cells = [_cell_text(cell) for cell in row[: MAX_COLUMNS + 1]]
            size += sum(map(len, cells))
            source.count_rows(number)
            check_expansion(name, size, source.max_bytes + TEXT_BYTES_PER_ROW * number)
            if any(cells):
                yield cells
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again.") from None


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell).strip()
