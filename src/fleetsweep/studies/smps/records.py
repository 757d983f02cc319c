"""The lines of an SMPS file, as sections of records that know where they came from."""

import gzip
import re
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

import numpy as np

from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.core.files import unicode_encoding
from fleetsweep.core.limits import allowed_bytes, check_count, check_expansion
from fleetsweep.studies.programs.source import INFINITE_BOUND, LARGEST_COEFFICIENT

_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.A)
_TRAILING_COMMENT = re.compile(r"\s[$*](\s.*)?$")


class FormatError(InputError):
    def __init__(self, file: str, line: int, cause: str) -> None:
        super().__init__(file, line, cause)
        self.line = line

    def __str__(self) -> str:
        return "{}, line {}: {}".format(*self.args)


@dataclass(frozen=True, slots=True)
class SmpsRecord:
    """The fields of one line, with its place in the file for error messages."""

    file: str
    line: int
    fields: list[str]

    def error(self, cause: str) -> FormatError:
        return FormatError(self.file, self.line, cause)

    def require(self, counts: Collection[int], form: str) -> None:
        """Refuse a line whose number of fields is not in `counts`, and show the expected `form`."""
        if len(self.fields) not in counts:
            raise self.error(f"expected `{form}`, but found `{' '.join(self.fields)[:80]}`.")

    def limit(self, position: int) -> float:
        """Return a field as a number, which is infinite from 1e20 up."""
        text = self.fields[position]
        if not is_number(text):
            raise self.error(f"'{text[:40]}' is not a number. Write it like -1234.5 or 1.2e3.")
        value = float(text.lower().replace("d", "e"))
        return value * float("inf") if abs(value) >= INFINITE_BOUND else value

    def number(self, position: int) -> float:
        """Return a field as a finite number that a solver accepts."""
        value = self.limit(position)
        if abs(value) >= LARGEST_COEFFICIENT:
            raise self.error(
                f"{self.fields[position][:40]} is too large for a solver. "
                f"Rescale the model so that it is below {LARGEST_COEFFICIENT:g}."
            )
        return value


@dataclass(frozen=True)
class SmpsSection:
    header: SmpsRecord
    records: list[SmpsRecord] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.header.fields[0].upper()

    @property
    def options(self) -> list[str]:
        return [word.upper() for word in self.header.fields[1:]]


@dataclass(frozen=True)
class SmpsText:
    """The decoded lines of one file."""

    file: str
    lines: list[str]

    @classmethod
    def read(cls, path: Path) -> "SmpsText":
        """Read a file, which may be gzipped."""
        try:
            data = path.read_bytes()
            return cls.decode(str(path), _unzipped(str(path), data))
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise FormatError(str(path), 1, f"the file cannot be read: {cause}.") from None

    @classmethod
    def decode(cls, file: str, data: bytes) -> "SmpsText":
        """Decode UTF-8, UTF-16, UTF-32 or a one-byte code page, with any line ending."""
        encoding = unicode_encoding(data)
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            # Names only have to match each other, which they do in any one-byte code page.
            text = data.decode(encoding or "latin-1", errors="replace")
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        return cls(file, re.split(r"\r*\n|\r", text))

    def sections(self, known: Collection[str], fixed: bool) -> list[SmpsSection]:
        """Return the sections up to ENDATA, with fields split at blanks or at fixed columns."""
        sections: list[SmpsSection] = []
        for number, line in self._content():
            words = line.split()
            if words[0].upper() in ("ENDATA", "ENDDATA") and len(words) == 1:
                return sections or [SmpsSection(SmpsRecord(self.file, number, words))]
            if _is_header(line, words, known, is_first=not sections):
                sections.append(SmpsSection(SmpsRecord(self.file, number, words)))
            elif not sections or (len(words) == 1 and _is_stray(line, sections[-1])):
                hint = suggestion(words[0].upper(), known)
                raise FormatError(self.file, number, f"'{words[0][:40]}' is not a section. {hint}")
            else:
                fields = _fixed_fields(line) if fixed else words
                sections[-1].records.append(SmpsRecord(self.file, number, fields or words))
        cause = "the file ends without ENDATA, so it may be cut short. If it is whole, add that."
        raise FormatError(self.file, len(self.lines), cause if sections else "the file is empty.")

    def _content(self) -> Iterator[tuple[int, str]]:
        """Yield the number and text of each line that holds more than a comment."""
        for number, line in enumerate(self.lines, start=1):
            if "$" in line or "*" in line:
                line = "" if line[0] == "*" else _TRAILING_COMMENT.sub("", line)
            if line.strip():
                yield number, line


def _unzipped(file: str, data: bytes) -> bytes:
    """Expand gzipped data, unless it holds far more than a real file of its size could."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit, text = allowed_bytes(len(data)), bytearray()
    lines = fields = 0
    with gzip.open(BytesIO(data)) as stream:
        while block := stream.read(2**20):
            text += block
            is_blank = np.frombuffer(block, np.uint8) <= ord(" ")
            fields += int(np.count_nonzero(is_blank[:-1] > is_blank[1:]))
            lines += max(block.count(b"\n"), block.count(b"\r"))
            check_expansion(file, len(text), limit)
            check_count(file, max(lines, fields), "lines or fields", len(data))
    return bytes(text)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def unquoted(text: str) -> str:
    return text.strip("'\"")


def _is_header(line: str, words: list[str], known: Collection[str], is_first: bool) -> bool:
    if words[0].upper() not in known:
        return False
    # Free-format records may start in the first column too, with a name such as RHS.
    is_record = len(words) > 2 and is_number(words[-1])
    return is_first or len(words) == 1 or not (line[0].isspace() or is_record)


def _is_stray(line: str, section: SmpsSection) -> bool:
    """Return whether a lone word stands where only a section's header could."""
    return not line[0].isspace() and section.name not in ("OBJSENSE", "OBJNAME", "PERIODS")


def _fixed_fields(line: str) -> list[str]:
    return [text for start, end in _FIXED_FIELDS if (text := line[start:end].strip())]
