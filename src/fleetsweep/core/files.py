"""Finds a study's input files, and records which of them were used."""

import codecs
import glob
import os
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

from fleetsweep.core.errors import InputError

_Value = TypeVar("_Value")

Location = str | os.PathLike[str]
"""A path, or for a store also an fsspec URL."""

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class InputFiles:
    """Resolves the paths in a study's settings.

    All the cases of a run get the same instance, so that they can share what was read. `folder` is
    where relative paths start.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        """Relative paths start here: the study file's folder."""
        self.used: dict[Path, None] = {}
        """The files handed out, in order. The store keeps their hashes."""
        self._shared: dict[Hashable, Any] = {}

    def one(self, path: str, setting: str) -> Path:
        """Return the file that a setting names, and record it as used.

        Args:
            path: The file's path, absolute or relative to the study file.
            setting: The setting's key, which an error message names.

        Returns:
            The path, joined to the study file's folder.

        Raises:
            InputError: There is no such file.
        """
        found = self.folder / Path(path).expanduser()
        if not found.is_file():
            problem = "is a folder, not a file" if found.is_dir() else "does not exist"
            raise InputError(f"{setting}: {found} {problem}. Check the path.")
        self.used[found] = None
        return found

    def expand(self, patterns: Iterable[str], setting: str) -> list[Path]:
        """Return the files that paths, folders and glob patterns name, and record them as used.

        Args:
            patterns: Paths or glob patterns, absolute or relative to the study file. A folder
                stands for all the files below it that are not hidden.
            setting: The setting's key, which an error message names.

        Returns:
            Each file once, in the order of the patterns and then of the names.

        Raises:
            InputError: A pattern matches no file.
        """
        found: dict[Path, Path] = {}
        for pattern in patterns:
            matches = self._matches(Path(pattern).expanduser())
            if not matches:
                raise InputError(f"{setting}: no such file: {self.folder / pattern}")
            for match in matches:
                found.setdefault(match.resolve(), match)
        self.used.update(dict.fromkeys(found.values()))
        return list(found.values())

    def shared(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Compute once in a run what several of its cases need.

        Args:
            key: Identifies the value. It must hold everything that the value depends on.
            compute: Returns the value. It is called only the first time that `key` is seen.

        Returns:
            The value. Cases get the same object, so they must not change it.
        """
        if key not in self._shared:
            self._shared[key] = compute()
        return cast(_Value, self._shared[key])

    def _matches(self, pattern: Path) -> list[Path]:
        if (self.folder / pattern).exists():
            paths = [self.folder / pattern]
        else:
            # Path.glob refuses absolute patterns.
            names = glob.glob(str(pattern), root_dir=self.folder, recursive=True)  # noqa: PTH207
            paths = [self.folder / name for name in sorted(names)]
        return [file for path in paths for file in _files_under(path)]


def marked_encoding(data: bytes) -> str | None:
    """Return `utf-16` or `utf-32` if the data starts with that byte-order mark."""
    return next((name for name, marks in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)


def unicode_encoding(data: bytes) -> str | None:
    """Like `marked_encoding`, but also tell unmarked UTF-16 by a first letter that is ASCII."""
    if (marked := marked_encoding(data)) or b"\0" not in data[:2]:
        return marked
    return "utf-16-be" if data[0] == 0 else "utf-16-le"


def _files_under(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    visible = (child for child in sorted(path.iterdir()) if not child.name.startswith("."))
    return [file for child in visible for file in _files_under(child)]
