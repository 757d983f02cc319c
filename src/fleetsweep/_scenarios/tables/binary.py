"""Excel workbooks and Parquet files."""

import io
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.tables.sources import Source
from fleetsweep._scenarios.tables.table import (
    BATCH_ROWS,
    SAMPLE_ROWS,
    Table,
    UnreadableError,
    column_names,
    header_row,
    table_of_rows,
)


def parquet_table(source: Source) -> Table:
    def batches(columns: Sequence[str] | None, rows: int = BATCH_ROWS) -> Iterator[pa.Table]:
        try:
            file = pq.ParquetFile(source.stream, pre_buffer=False)
            if not file.metadata.num_rows:
                yield _flat(file.schema_arrow.empty_table())
            stored = [
                name
                for name in file.schema_arrow.names
                if columns is None or any(c == name or c.startswith(f"{name}.") for c in columns)
            ]
            for batch in file.iter_batches(rows, columns=stored, use_threads=False):
                flat = _flat(pa.Table.from_batches([batch]))
                yield flat if columns is None else flat.select(columns)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source.name} is a damaged Parquet file ({error}).") from None

    return Table(source.name, next(batches(None, SAMPLE_ROWS)), batches)


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def workbook_tables(source: Source) -> Iterator[Table]:
    """A table for each sheet that has one."""
    import openpyxl

    content = io.BytesIO(b"".join(source.blocks(2**24)))
    try:
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(content, read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise UnreadableError(f"is a damaged workbook ({error})") from None
    for sheet in workbook.worksheets:
        name = f"{source.name} [{sheet.title}]" if len(workbook.worksheets) > 1 else source.name
        # Many programs write a wrong size into the sheet.
        sheet.reset_dimensions()
        if start := list(islice(_rows(name, sheet), SAMPLE_ROWS)):
            yield _sheet_table(name, sheet, start)


def _sheet_table(name: str, sheet: Any, start: list[list[str]]) -> Table:
    top = header_row(start)
    names = column_names(start[top])

    def batches(columns: Sequence[str]) -> Iterator[pa.Table]:
        remaining = islice(_rows(name, sheet), top + 1, None)
        while rows := list(islice(remaining, 50_000)):
            yield table_of_rows(rows, names).select(columns)

    return Table(name, table_of_rows(start[top + 1 :], names), batches)


def _rows(name: str, sheet: Any) -> Iterator[list[str]]:
    try:
        for row in sheet.iter_rows(values_only=True):
            if any(cells := [_cell_text(cell) for cell in row]):
                yield cells
    except Exception as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again.") from None


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell).strip()
