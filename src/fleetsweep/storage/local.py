"""A store in a folder. Each file is written to a draft, synced and renamed into place."""

import os
import stat
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path, PurePath

from fleetsweep.storage.checks import (
    memory_limit,
)
from fleetsweep.storage.objects import DRAFTS, Objects


class LocalObjects(Objects):
    def __init__(self, path: str) -> None:
        super().__init__()
        self._root = Path(path).expanduser().absolute()
        self.location, self.name = str(self._root), path

    def link_on(self, key: str) -> str | None:
        steps = accumulate(key.split("/"), "{}/{}".format) if key else ()
        # Path objects would double the time that it takes to read a chunk.
        return next((s for s in steps if os.path.islink(f"{self.location}/{s}")), None)  # noqa: PTH114

    def _path(self, folder: str) -> Path:
        self.refuse_link(folder)
        return self._root / folder

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        return [b"" if self.link_on(key) else _read_file(self._root / key) for key in keys]

    def _write(self, blobs: Mapping[str, bytes]) -> None:
        changed: set[Path] = set()
        _make_folder(drafts := self._path(DRAFTS), changed)
        for key, blob in blobs.items():
            _make_folder(folder := self._path(key.rpartition("/")[0]), changed)
            # A rename replaces a link, where a write would go through it.
            _replace(self._root / key, blob, draft=drafts / uuid.uuid4().hex)
            changed.add(folder)
        for folder in changed:
            _sync_folder(folder)

    def _children(self, folder: str) -> list[str]:
        try:
            return [child.name for child in self._path(folder).iterdir()]
        except FileNotFoundError:
            return []

    def _find(self, folder: str) -> list[str]:
        top = str(self._path(folder))
        return [
            f"{parent}/{name}"[len(top) + 1 :]
            for parent, folders, files in os.walk(top)
            for name in files + [f"{each}/" for each in folders if Path(parent, each).is_symlink()]
        ]

    def _delete(self, keys: Sequence[str], up_to: str | None) -> None:
        for key in keys:
            self.refuse_link(key.rpartition("/")[0])
            (self._root / key).unlink(missing_ok=True)
        if up_to is not None:
            parents = {parent for key in keys for parent in PurePath(key).parents[:-1]}
            for folder in sorted(parents, reverse=True):
                if folder.is_relative_to(up_to):
                    with suppress(OSError):
                        (self._root / folder).rmdir()


def _read_file(path: Path) -> bytes | None:
    try:
        found = path.stat()
        # Reading a named pipe would never end.
        is_plain = stat.S_ISREG(found.st_mode) and found.st_size <= memory_limit()
        return path.read_bytes() if is_plain else b""
    except (FileNotFoundError, NotADirectoryError):
        return None


def _make_folder(folder: Path, changed: set[Path]) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent, changed)
        folder.mkdir(exist_ok=True)
        changed.add(folder.parent)


def _replace(target: Path, blob: bytes, draft: Path) -> None:
    try:
        with draft.open("wb") as file:
            file.write(blob)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def _sync_folder(folder: Path) -> None:
    # Some network file systems cannot sync a folder, and need not.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
