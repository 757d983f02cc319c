"""Opens files as tables. The format is told from the content and not from the name."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pyarrow as pa

from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables.binary import parquet_table, workbook_tables
from fleetsweep.inputs.tables.delimited import delimited_table
from fleetsweep.inputs.tables.documents import json_tables
from fleetsweep.inputs.tables.headings import meanings, same_heading
from fleetsweep.inputs.tables.profile import same_kinds
from fleetsweep.inputs.tables.sources import Source, open_sources
from fleetsweep.inputs.tables.table import InputTable, UnreadableError
from fleetsweep.inputs.tables.text import text_blocks

_START_BYTES = 2**20
_KEPT_ROWS = 200
_KEPT_HEADERS = 100
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old or locked Excel file; save it as .xlsx or CSV",
    b"%PDF": "is a PDF, not a table",
    b"version https://git-lfs": "is a Git LFS pointer; fetch the data with `git lfs pull`",
}


class TableOpener:
    """Opens files as tables, and remembers which files it skipped and why."""

    def __init__(self, remarks: Remarks, code_page: str | None = None) -> None:
        self.remarks = remarks
        self.code_page = code_page
        self.skipped: dict[str, str] = {}
        """Files that were passed over, each with the rest of a sentence that says why."""
        self.unreadable: list[str] = []
        """Those of them that are not tables at all."""
        self.headings: dict[str, None] = {}
        """The headings of all the tables that were opened."""
        self._headed: dict[tuple[str, ...], tuple[str, pa.Table]] = {}
        """For each header met, the last file that had it and that file's first rows."""

    def tables(self, places: Iterable[Path | str]) -> Iterator[InputTable]:
        """Yield the tables in these files. Each can be read until the next one is asked for.

        Tables with no header row come last, with the headings of another whose cells are alike.
        """
        postponed: dict[Path, set[str]] = {}
        for place in places:
            for table in self._tables_at(place):
                self.headings |= dict.fromkeys(table.columns)
                if table.has_header:
                    self._remember(table)
                    yield table
                elif isinstance(place, Path):
                    postponed.setdefault(place, set()).add(table.name)
                else:
                    yield self._with_headings(table)
        for path, names in postponed.items():
            yield from (self._with_headings(t) for t in self._tables_at(path) if t.name in names)

    def skip(self, table: InputTable, reason: str) -> None:
        """Record that a table lacks the columns that `reason` asks for."""
        self.skipped[table.name] = f"{reason} {table.column_listing}"

    def check_named(self, wanted: Mapping[str, str], prefix: str, where: str) -> None:
        """Raise `InputError` if no table has a column that `trips.columns` names."""
        for role, name in wanted.items():
            if name and self.headings and not any(same_heading(name, h) for h in self.headings):
                raise InputError(
                    f"trips.columns.{prefix}{role}: there is no column '{name}' in {where}. "
                    + suggestion(name, self.headings)
                )

    def reasons(self) -> str:
        """Return sentences that say why the first few skipped files were skipped."""
        sentences = [f"{name} {reason}." for name, reason in self.skipped.items()]
        more = f" And {len(sentences) - 3:,} more files." if len(sentences) > 3 else ""
        return " ".join(sentences[:3]) + more

    def _tables_at(self, place: Path | str) -> Iterator[InputTable]:
        for source in open_sources(place):
            try:
                yield from self._tables_in(source)
            except UnreadableError as error:
                self.skipped[source.name] = str(error)
                self.unreadable.append(source.name)

    def _remember(self, table: InputTable) -> None:
        if len(table.sample) and not table.records_key and len(self._headed) < _KEPT_HEADERS:
            self._headed[tuple(table.columns)] = table.name, table.sample[:_KEPT_ROWS]

    def _with_headings(self, table: InputTable) -> InputTable:
        fitting = {
            headings: name
            for headings, (name, sample) in self._headed.items()
            if same_kinds(sample, table.sample)
        }
        if not fitting:
            return table
        earlier = [headings for headings, name in fitting.items() if name < table.name]
        chosen = max(earlier, key=fitting.__getitem__) if earlier else next(iter(fitting))
        table.take_headings(chosen)
        taken = f"{table.name} has no header row, and was given that of {fitting[chosen]}."
        if len({tuple(map(meanings, headings)) for headings in fitting}) == 1:
            self.remarks.note(taken)
        else:
            self.remarks.warn(
                f"{taken} Other headers fit it too. If it is wrong, add the right one."
            )
        return table

    def _tables_in(self, source: Source) -> Iterator[InputTable]:
        magic = source.start(32)
        for mark, reason in _OTHER_FORMATS.items():
            if magic.startswith(mark):
                raise UnreadableError(reason)
        if magic.startswith(b"PAR1"):
            yield parquet_table(source)
        elif magic.startswith(b"PK\x03\x04"):
            yield from workbook_tables(source)
        else:
            yield from self._text_tables(source)

    def _text_tables(self, source: Source) -> Iterator[InputTable]:
        def blocks() -> Iterator[str]:
            return text_blocks(source, self.code_page, self.remarks)

        start = next(text_blocks(source, self.code_page, Remarks(), _START_BYTES), "")
        opening = "".join(start[:4096].split())
        if opening.startswith(("{", "[{", "[]")):
            yield from json_tables(source, start, blocks)
        elif opening.lower().startswith(("<!doctype", "<html", "<?xml")):
            raise UnreadableError("is a web page or XML, not a table")
        else:
            yield delimited_table(source.name, start, blocks)
