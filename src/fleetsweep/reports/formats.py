"""Tables, JSON and CSV on standard output. Whatever users wrote stays text in all three."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any

Row = Mapping[Any, Any]
"""Column name to value. The names are text, but pandas does not type them so."""

# C0 and C1 controls, and the marks that reorder text.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA_STARTS = ("=", "+", "-", "@")


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def printable(text: str, *, keep_newlines: bool = False) -> str:
    """Text with its control characters spelled out, so that a terminal does not obey them."""
    if keep_newlines:
        return "\n".join(printable(line) for line in text.split("\n"))
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def plain(value: Any) -> Any:
    """The value in JSON's types. NaN and infinities become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def number(value: float) -> str:
    """A figure for people: four significant digits or so, and thousands separated."""
    if value == 0 or abs(value) >= 1000:
        return f"{value + 0:,.0f}"
    return f"{value:.4g}"


def cell(value: Any) -> str:
    """A value as a table shows it."""
    value = plain(value)
    if value is None:
        return ""
    if isinstance(value, bool | list | dict):
        return printable(json.dumps(value, ensure_ascii=False))
    if isinstance(value, int):
        return f"{value:,}"
    return number(value) if isinstance(value, float) else printable(value)


def exact(value: Any) -> str:
    """Write a setting's value as `cell` does, but with no number rounded."""
    return str(value) if type(value) in (int, float) else cell(value)


def tail_share(alpha: float) -> str:
    """Write the share of scenarios in the bad tail, such as "5%" for an alpha of 0.95."""
    return f"{100 * (1 - alpha):.6g}%"


def print_text(text: str) -> None:
    _write(printable(text, keep_newlines=True) + "\n")


def print_message(text: str) -> None:
    """Tell the user something that is not the result, on standard error."""
    print(printable(text, keep_newlines=True), file=sys.stderr)


def print_json(value: Any) -> None:
    # ASCII escapes keep control characters inert, whatever the terminal's encoding.
    _write(json.dumps(plain(value), indent=2, allow_nan=False) + "\n")


def print_csv(rows: Iterable[Row], columns: Sequence[str] | None = None) -> None:
    rows = list(rows)
    columns = columns or _columns(rows)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_csv_cell(column) for column in columns)
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)


def print_table(
    rows: Iterable[Row],
    columns: Sequence[str] | None = None,
    title: str | None = None,
    width: int = 100_000,
) -> None:
    """Numbers align right. Nothing is cut short: past `width`, text continues on the next line."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    columns = columns or _columns(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        numeric = all(_looks_numeric(row.get(column)) for row in rows)
        heading = Text(printable(column))
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell(row.get(column))) for column in columns))
    if title:
        print_text(title)
    console = Console(width=width, highlight=False)
    with console.capture() as captured:
        console.print(table)
    _write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()))


def print_data(format: Format, document: Any, rows: Iterable[Row]) -> None:
    """Print a result for programs: `document` as JSON, or else its flat `rows` as CSV."""
    if format is Format.JSON:
        print_json(document)
    else:
        print_csv(rows)


def print_rows(rows: Iterable[Row], format: Format, columns: Sequence[str] | None = None) -> None:
    """Print flat rows in the format that the user chose."""
    if format is Format.JSON:
        print_json(list(rows))
    else:
        (print_csv if format is Format.CSV else print_table)(rows, columns)


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _looks_numeric(value: Any) -> bool:
    value = plain(value)
    if isinstance(value, str):
        return re.fullmatch(r"[-+±\d.,% e]*", value) is not None
    return value is None or isinstance(value, int | float)


def _csv_cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    text = printable(value)
    # A spreadsheet would run such a cell as a formula. The apostrophe makes it text.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _write(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
