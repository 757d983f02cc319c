"""A folder or a bucket prefix as named blobs. A write is whole and durable, or did not happen."""

import errno
import os
import shutil
import threading
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from fleetsweep._core.errors import FleetsweepError, InputError

Blobs = dict[str, bytes]
_Value = TypeVar("_Value")

DRAFTS = "run/drafts"
"""Where a local file is written before it is moved into place."""


class StorageError(FleetsweepError):
    """The store cannot be read or written."""


class Objects(ABC):
    location: str
    """An absolute path or a URL."""
    name: str
    """The location as messages give it, with no password."""
    patience = 0.0
    """Seconds for which to keep trying while a storage server is away."""

    def __init__(self) -> None:
        self._closing = threading.Event()

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        return self._attempt("read", lambda: self._read(keys)) if keys else []

    def read_folder(self, folder: str) -> Blobs:
        """All that is under a folder, named from there."""
        names = self.find(folder)
        found = zip(names, self.read_many([f"{folder}/{name}" for name in names]), strict=True)
        return {name: blob for name, blob in found if blob is not None}

    def write(self, blobs: Mapping[str, bytes]) -> None:
        if blobs:
            self._attempt("write to", lambda: self._write(blobs))

    def commit(self, blobs: Mapping[str, bytes]) -> None:
        """Write the last blob only once the others are durable."""
        *others, last = blobs
        self.write({key: blobs[key] for key in others})
        self.write({last: blobs[last]})

    def children(self, folder: str = "") -> list[str]:
        return sorted(self._attempt("read", lambda: self._children(folder)))

    def find(self, folder: str) -> list[str]:
        """The blobs at any depth under a folder, named from there."""
        return sorted(self._attempt("read", lambda: self._find(folder)))

    def delete(self, key: str) -> None:
        """Remove a blob or a whole folder, if it is there."""
        self._attempt("write to", lambda: self._delete(key))

    def stop_waiting(self) -> None:
        """From now on a failure is final, also for those who are waiting for the server."""
        self._closing.set()

    def _attempt(self, verb: str, action: Callable[[], _Value]) -> _Value:
        deadline, pause = time.monotonic() + self.patience, 0.25
        while True:
            try:
                return action()
            except Exception as error:
                message = f"Cannot {verb} {self.name}: {self._cause(error)}"
                if time.monotonic() >= deadline or self._closing.is_set():
                    raise StorageError(message) from error
                self._note_outage(message)
            self._closing.wait(pause)
            pause = min(2 * pause, 10.0)

    def _note_outage(self, message: str) -> None:
        """Subclasses that wait say so."""
        return

    def _cause(self, error: Exception) -> str:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return "the disk is full. Free some space and run the same command again to resume."
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        return f"{str(cause).replace(self.location, self.name).rstrip('.')}."

    @abstractmethod
    def _read(self, keys: Sequence[str]) -> list[bytes | None]: ...
    @abstractmethod
    def _write(self, blobs: Mapping[str, bytes]) -> None: ...
    @abstractmethod
    def _children(self, folder: str) -> list[str]: ...
    @abstractmethod
    def _find(self, folder: str) -> list[str]: ...
    @abstractmethod
    def _delete(self, key: str) -> None: ...


class LocalObjects(Objects):
    def __init__(self, path: str) -> None:
        super().__init__()
        self._root = Path(path).expanduser().absolute()
        self.location, self.name = str(self._root), path

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        return [_read_file(self._root / key) for key in keys]

    def _write(self, blobs: Mapping[str, bytes]) -> None:
        changed: set[Path] = set()
        _make_folder(self._root / DRAFTS, changed)
        for key, blob in blobs.items():
            target = self._root / key
            _make_folder(target.parent, changed)
            _replace(target, blob, draft=self._root / DRAFTS / uuid.uuid4().hex)
            changed.add(target.parent)
        for folder in changed:
            _sync_folder(folder)

    def _children(self, folder: str) -> list[str]:
        try:
            return [child.name for child in (self._root / folder).iterdir()]
        except FileNotFoundError:
            return []

    def _find(self, folder: str) -> list[str]:
        top = str(self._root / folder)
        return [
            f"{parent}/{name}"[len(top) + 1 :]
            for parent, _, names in os.walk(top)
            for name in names
        ]

    def _delete(self, key: str) -> None:
        target = self._root / key
        with suppress(FileNotFoundError):
            if target.is_dir() and not target.is_symlink():
                shutil.rmtree(target)
            else:
                target.unlink()


class RemoteObjects(Objects):
    """Any fsspec URL. Object stores make each write whole and durable by themselves."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        import fsspec

        super().__init__()
        self.location, self.name = url, without_secrets(url)
        self._warned_at = -float("inf")
        try:
            self._fs, root = fsspec.url_to_fs(url, **_defaults(url), **options)
        except ImportError as error:
            fix = "Install it with `pip install s3fs` (the extra `s3`)." if is_s3(url) else error
            raise InputError(f"{self.name} needs a package that is missing. {fix}") from error
        except (ValueError, OSError) as error:
            raise InputError(f"Cannot open {self.name}: {self._cause(error)}") from error
        self._root = root.rstrip("/")

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        paths = [f"{self._root}/{key}" for key in keys]
        found = self._fs.cat_ranges(paths, [None] * len(keys), [None] * len(keys))
        for each in found:
            if isinstance(each, Exception) and not isinstance(each, FileNotFoundError):
                raise each
        return [None if isinstance(each, Exception) else each for each in found]

    def _write(self, blobs: Mapping[str, bytes]) -> None:
        paths = {f"{self._root}/{key}": blob for key, blob in blobs.items()}
        # Object stores have no folders, and s3fs would take this as leave to create the bucket.
        if not self._fs.async_impl:
            for folder in {path.rpartition("/")[0] for path in paths}:
                self._fs.makedirs(folder, exist_ok=True)
        self._fs.pipe(paths)

    def _children(self, folder: str) -> list[str]:
        top = f"{self._root}/{folder}".rstrip("/")
        try:
            paths = [path.rstrip("/") for path in self._fs.ls(top, detail=False)]
        except FileNotFoundError:
            return []
        if paths == [top] and self._fs.isfile(top):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        return [path.rpartition("/")[2] for path in paths if path != top]

    def _find(self, folder: str) -> list[str]:
        top = f"{self._root}/{folder}/"
        return [path.removeprefix(top) for path in self._fs.find(top) if path.startswith(top)]

    def _delete(self, key: str) -> None:
        top = f"{self._root}/{key}"
        # One by one: `rm` would read brackets and stars in the store's name as a pattern.
        for path in [f"{top}/{name}" for name in self._find(key)] or [top]:
            with suppress(FileNotFoundError):
                self._fs.rm_file(path)

    def _note_outage(self, message: str) -> None:
        if time.monotonic() - self._warned_at > 60:
            self._warned_at = time.monotonic()
            warnings.warn(f"{message} Trying for {self.patience:.0f} seconds.", stacklevel=1)


def is_url(location: str) -> bool:
    return "://" in location and not location.startswith("file://")


def open_objects(
    location: str | os.PathLike[str], options: Mapping[str, Any] | None = None
) -> Objects:
    location = os.fspath(location)
    if not location:
        raise InputError("The store's path is empty. Name a folder, such as results.zarr.")
    if is_url(location):
        return RemoteObjects(location, options or {})
    return LocalObjects(location.removeprefix("file://"))


def without_secrets(url: str) -> str:
    """The URL less its user, password and query."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}" if rest else url


def server_variables(location: str) -> dict[str, str]:
    """The variables of this environment that say where the store's server is. None is a secret."""
    names = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "FSSPEC_S3_ENDPOINT_URL")
    found = {name: without_secrets(os.environ[name]) for name in names if os.environ.get(name)}
    return found if is_s3(location) else {}


def is_s3(url: str) -> bool:
    return urlsplit(url).scheme in ("s3", "s3a")


def _defaults(url: str) -> dict[str, Any]:
    import fsspec

    # Other processes write to the store, so a remembered listing would be wrong.
    options: dict[str, Any] = {"use_listings_cache": False}
    if is_s3(url) and "config_kwargs" not in fsspec.config.conf.get("s3", {}):
        # `_attempt` does the waiting, and can be interrupted.
        options["config_kwargs"] = {"retries": {"max_attempts": 1}}
    return options


def _read_file(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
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
