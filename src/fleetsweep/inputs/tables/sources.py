"""Opens a path or URL, and unpacks the files in it from gzip, bzip2, xz and zip."""

import bz2
import copy
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import MAX_IN_MEMORY_BYTES, allowed_bytes, check_count, check_expansion

MAX_ZIP_DEPTH = 3
_TIMEOUT_SECONDS = 30
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError)


@dataclass
class DiskFile:
    """The file that the user named. Everything that is packed in it shares its limit on rows."""

    size: int = 0
    rows: int = 0


@dataclass
class Source:
    """The unpacked bytes of one file, which can be read any number of times."""

    name: str
    stream: IO[bytes]
    """It stays open until the next source is asked for."""
    max_bytes: int
    disk: DiskFile = field(default_factory=DiskFile)
    _rows: int = 0
    _records: int = 0

    def count_rows(self, rows: int) -> None:
        """Record that this source has at least so many rows, and refuse it if that is too many."""
        if rows > self._rows:
            self.disk.rows += rows - self._rows
            self._rows = rows
            check_count(self.name, self.disk.rows, "rows", self.disk.size)

    def count_records(self, records: int) -> None:
        """Count one more JSON document's records as rows."""
        self._records += records
        self.count_rows(self._records)

    def start(self, size: int) -> bytes:
        self.stream.seek(0)
        with self.reading():
            return self.stream.read(size)

    def blocks(self, size: int) -> Iterator[bytes]:
        """Yield the bytes from the beginning, and refuse a file that expands past its limit."""
        self.stream.seek(0)
        total = 0
        with self.reading():
            while block := self.stream.read(size):
                total += len(block)
                check_expansion(self.name, total, self.max_bytes)
                yield block

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn the errors of a damaged archive into an `InputError`."""
        try:
            yield
        except _DAMAGE as error:
            raise InputError(
                f"{self.name} is damaged or cut short ({error}). Download or export it again."
            ) from None


def is_web_url(place: object) -> bool:
    return isinstance(place, str) and place.lower().startswith(("http://", "https://"))


def public_name(place: Path | str) -> str:
    """Return the name to show for a path or URL.

    A URL's query and user part are left out, because they may hold a key that must not reach
    messages or stores.
    """
    if not is_web_url(place):
        return str(place)
    parts = urlsplit(str(place))
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def open_sources(place: Path | str) -> Iterator[Source]:
    """Yield each file that a path or URL holds. Formats are told by content and not by name."""
    name = public_name(place)
    try:
        stream = io.BytesIO(_download(str(place))) if is_web_url(place) else Path(place).open("rb")  # noqa: SIM115
        size = stream.seek(0, io.SEEK_END)
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {name}: {cause}. Check the path or address.") from None
    with stream:
        yield from _unpacked(Source(name, stream, allowed_bytes(size), DiskFile(size)), depth=0)


def _download(url: str) -> bytes:
    request = Request(url, headers={"User-Agent": "fleetsweep"})
    with urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
        content: bytes = response.read(MAX_IN_MEMORY_BYTES + 1)
    if len(content) > MAX_IN_MEMORY_BYTES:
        raise ValueError(f"it is larger than {MAX_IN_MEMORY_BYTES >> 20:,} MB")
    return content


def _unpacked(source: Source, depth: int) -> Iterator[Source]:
    start = source.start(8)
    decompress = next((d for magic, d in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    if not decompress and not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield source
        return
    if depth > MAX_ZIP_DEPTH:
        raise InputError(f"{source.name} is packed more than {MAX_ZIP_DEPTH} deep. Unpack it.")
    source.stream.seek(0)
    with source.reading():
        if decompress:
            with decompress(source.stream) as stream:
                inner = Source(source.name, stream, source.max_bytes, source.disk)
                yield from _unpacked(inner, depth + 1)
        else:
            yield from _members(source, depth)


def _members(source: Source, depth: int) -> Iterator[Source]:
    with zipfile.ZipFile(source.stream) as archive:
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        total = sum(member.file_size for member in members)
        check_expansion(source.name, total, source.max_bytes)
        for member in members:
            _check_declared_size(source.name, archive, member)
        if "xl/workbook.xml" in archive.namelist():
            yield source
            return
        for member in members:
            parts = PurePosixPath(member.filename).parts
            if member.is_dir() or "__MACOSX" in parts or parts[-1].startswith("."):
                continue
            name = f"{source.name}/{member.filename}"
            if member.flag_bits & 1:
                raise InputError(f"{name} is protected by a password. Unpack it first.")
            # Members share the allowance, so that nesting cannot multiply it.
            share = source.max_bytes * member.file_size // max(total, 1)
            with archive.open(member) as stream:
                yield from _unpacked(Source(name, stream, share, source.disk), depth + 1)


def _check_declared_size(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Refuse a bzip2 or LZMA member that holds more than the archive's directory declares.

    `zipfile` unpacks these two with no bound on memory, and only then cuts them to that size.
    """
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA) or member.flag_bits & 1:
        return
    raw = copy.copy(member)
    raw.compress_type, raw.file_size = zipfile.ZIP_STORED, member.compress_size
    del raw.CRC
    data = archive.read(raw)
    decompress: Callable[[IO[bytes]], Any] = bz2.open
    if member.compress_type == zipfile.ZIP_LZMA:
        # A .lzma file starts with the same five bytes of properties, and then "size unknown".
        decompress, data = lzma.open, data[4:9] + b"\xff" * 8 + data[9:]
    # In a zip, LZMA data need not have an end marker, and then a few stray bytes can follow.
    with decompress(io.BytesIO(data)) as stream, suppress(EOFError):
        if stream.seek(member.file_size + 1024) >= member.file_size + 1024:
            raise InputError(
                f"{name}/{member.filename} expands past its declared size of "
                f"{member.file_size:,} bytes, which is the limit. Download or export it again."
            )
