"""A study's way to its input files, which notes each file that it hands out."""

import glob
import os
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

from fleetsweep._core.errors import InputError

_Value = TypeVar("_Value")

Location = str | os.PathLike[str]
"""A path, or for a store also an fsspec URL."""


class InputFiles:
    """One serves all the cases of a run, so that they share what was read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        """Relative paths start here: the study file's folder."""
        self.used: dict[Path, None] = {}
        """The files handed out, in order. The store keeps their hashes."""
        self._shared: dict[Hashable, Any] = {}

    def one(self, path: str, setting: str) -> Path:
        found = self.folder / Path(path).expanduser()
        if not found.is_file():
            problem = "is a folder, not a file" if found.is_dir() else "does not exist"
            raise InputError(f"{setting}: {found} {problem}. Check the path.")
        self.used[found] = None
        return found

    def expand(self, patterns: Iterable[str], setting: str) -> list[Path]:
        """The files that paths, folders and glob patterns name, each once, in a fixed order."""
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
        """Compute once per run what several cases need."""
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


def _files_under(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    visible = (child for child in sorted(path.iterdir()) if not child.name.startswith("."))
    return [file for child in visible for file in _files_under(child)]
