"""Reads a study file, applies --set and --sweep, and lists the cases."""

import itertools
import json
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fleetsweep.core.errors import InputError
from fleetsweep.core.files import unicode_encoding
from fleetsweep.core.limits import check_depth, parse_toml
from fleetsweep.runs.keys import as_plain, join_key, show, split_key, with_value

MAX_CASES = 10_000
MAX_STUDY_FILE_BYTES = 20_000_000

_SYNTAX_HINTS = (
    ("[\u201c\u201d\u2018\u2019]", 'Use straight quotes (").'),
    ("[\u00a0\u200b\u202f]", "The line has an invisible character. Type its spaces again."),
    (r'"[^"]*\\', "In a path, write / in place of \\, or put it in single quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", "Put text in quotes."),
)


@dataclass(frozen=True)
class StudyFile:
    """A study's settings before they are validated, and the values of each swept key."""

    name: str
    """What messages call it."""
    folder: Path
    settings: dict[str, Any]
    sweep: dict[str, list[Any]]

    def cases(self) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Yield the swept values and the full settings of each case."""
        for values in itertools.product(*self.sweep.values()):
            swept, settings = dict(zip(self.sweep, values, strict=True)), self.settings
            for key, value in swept.items():
                settings = with_value(settings, key, value)
            yield swept, settings


def read_study_file(
    path: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
) -> StudyFile:
    """Read a TOML study file, and apply `changes` (--set) and `sweep` (--sweep) to it."""
    name, file = os.fspath(path), Path(path).expanduser()
    content = _parse(name, _read_bytes(name, file))
    return assemble(name, file.absolute().parent, content, changes, sweep)


def assemble(
    name: str,
    folder: Path,
    content: Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
) -> StudyFile:
    """Apply `changes` and `sweep` to parsed settings. Both overrule the settings' own sweep."""
    for origin, given in ((name, content), ("--set", changes), ("--sweep", sweep)):
        check_depth(origin, given)
    settings = as_plain(content)
    in_file = settings.pop("sweep", {})
    if not isinstance(in_file, dict):
        raise InputError(f'{name}: sweep must be a table: [sweep], then "fleet.scale" = [1, 2].')
    axes, added = dict(_axes(in_file)), dict(_axes(as_plain(sweep or {})))
    for typed, value in as_plain(changes or {}).items():
        key = join_key(split_key(typed))
        if key in added:
            raise InputError(f"{key} is both set and swept. Keep one.")
        axes.pop(key, None)
        settings = with_value(settings, key, value)
    axes |= added
    _check_sweep(name, axes)
    return StudyFile(name, folder, settings, axes)


def _axes(table: Mapping[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield each swept key with its values. TOML reads an unquoted dotted key as nested tables."""
    for key, values in table.items():
        parts = (*above, *([key] if above else split_key(key)))
        if isinstance(values, dict) and values:
            yield from _axes(values, parts)
        else:
            yield join_key(parts), values


def _check_sweep(name: str, axes: Mapping[str, Any]) -> None:
    for key, values in axes.items():
        if key == "study":
            raise InputError(f"{name}: study cannot be swept. Run each study into its own store.")
        if not isinstance(values, list) or not values:
            raise InputError(
                f"{name}: the sweep of {key} is {show(values)}. Give a list of one value or more."
            )
        if inner := next((other for other in axes if other.startswith(f"{key}.")), None):
            raise InputError(f"{name}: the sweep has both {key} and {inner}. Keep one.")
        seen = set()
        for value in values:
            label = value if isinstance(value, int | float) else json.dumps(value, sort_keys=True)
            if (type(value) is bool, label) in seen:
                raise InputError(f"{name}: the sweep of {key} has {show(value)} twice. Keep one.")
            seen.add((type(value) is bool, label))
    if (cases := math.prod(map(len, axes.values()))) > MAX_CASES:
        raise InputError(
            f"{name}: the sweep has {cases:,} cases, and a store takes up to {MAX_CASES:,}. "
            "Shorten its lists, or split it over several stores."
        )


def _read_bytes(name: str, file: Path) -> bytes:
    try:
        with file.open("rb") as opened:
            data = opened.read(MAX_STUDY_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the study file {name}: {error.strerror}. "
            "Check the path, or write a study file with `fleetsweep init`."
        ) from error
    too_large = len(data) > MAX_STUDY_FILE_BYTES
    if too_large or data.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PAR1")):
        limit = f", which has at most {MAX_STUDY_FILE_BYTES // 10**6} MB" if too_large else ""
        raise InputError(
            f"{name} is not a study file{limit}. Make one from trips with `fleetsweep init`."
        )
    return data


def study_text(data: bytes) -> str:
    """Decode a study file's bytes, whatever their encoding and line ending."""
    encoding = unicode_encoding(data) or "utf-8"
    # An unknown code page does no harm in comments, so it is refused only in settings.
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    return re.sub("\r+\n?", "\n", text) if "\n" in text else text.replace("\r", "\n")


def _parse(name: str, data: bytes) -> dict[str, Any]:
    text = study_text(data)
    try:
        content = parse_toml(name, text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}.{_quote_line(text, error)}") from error
    if "\ufffd" in json.dumps(content, ensure_ascii=False, default=str):
        raise InputError(f"{name} has letters that are not in UTF-8. Save it again as UTF-8.")
    return content


def _quote_line(text: str, error: Exception) -> str:
    """Return the line that a TOML error is about, with a hint if the mistake is a common one."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
    return f"\n    {line[:200]}\n{hint}".rstrip()
