"""A folder or a bucket prefix, seen as named blobs of bytes.

A write is whole and durable, or did not happen. A store may come from a stranger, so no key can
lead outside the store, and no link inside it is followed.
"""

import errno
import os
import stat
import threading
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate, islice
from pathlib import Path, PurePath
from typing import Any, TypeVar
from urllib.parse import urlsplit

from fleetsweep.core.errors import InputError
from fleetsweep.storage.checks import (
    DECODING_ERRORS,
    RUN_AGAIN,
    DamagedError,
    MemberError,
    StorageError,
    check_key,
    memory_limit,
)

Blobs = dict[str, bytes]
_Value = TypeVar("_Value")

DRAFTS = "run/drafts"
"""Where a local file is written before it is moved into place."""

_S3_KEYS_PER_DELETE = 1000
# S3 gives these the status 400, though they report a fault in transit.
_S3_TRANSIENT_CODES = ("RequestTimeout", "IncompleteBody", "BadDigest")


class Objects(ABC):
    """The files of one store, by keys such as `run/ledger.json`."""

    location: str
    """An absolute path or a URL."""
    name: str
    """The location as messages give it, with no password."""
    patience = 0.0
    """Seconds for which to keep trying while a storage server is away."""

    def __init__(self) -> None:
        self._closing = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        return open_objects, (self.location,)

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """Return each key's content, or None where there is no such file.

        A link, or anything else but a regular file, reads as empty, and so counts as damaged.
        """
        return self._attempt("read", keys, lambda: self._read(keys)) if keys else []

    def read_folder(self, folder: str) -> Blobs:
        """Return the blobs at any depth under a folder, with keys relative to it."""
        names = [name.rstrip("/") for name in self.find(folder)]
        found = zip(names, self.read_many([f"{folder}/{name}" for name in names]), strict=True)
        return {name: blob for name, blob in found if blob is not None}

    def write(self, blobs: Mapping[str, bytes]) -> None:
        if blobs:
            self._attempt("write to", list(blobs), lambda: self._write(blobs))

    def commit(self, blobs: Mapping[str, bytes]) -> None:
        """Write the last blob only once the others are durable."""
        *others, last = blobs
        self.write({key: blobs[key] for key in others})
        self.write({last: blobs[last]})

    def children(self, folder: str = "") -> list[str]:
        return sorted(self._attempt("read", [folder], lambda: self._children(folder)))

    def find(self, folder: str) -> list[str]:
        """Return the keys of the files and links at any depth under a folder, relative to it.

        The key of a link to a folder ends in a slash, so that it is never taken for a chunk.
        """
        return sorted(self._attempt("read", [folder], lambda: self._find(folder)))

    def delete(self, *keys: str, up_to: str | None = None) -> None:
        """Remove these files, and the folders within `up_to` that this leaves empty."""
        if keys:
            self._attempt("write to", keys, lambda: self._delete(keys, up_to))

    def link_on(self, key: str) -> str | None:
        """Return the first symbolic link on the way to a key, the key itself included."""
        return None

    def refuse_link(self, key: str) -> None:
        if link := self.link_on(key):
            raise StorageError(
                f"{self.name}/{link} is a link, and links in a store are never followed. "
                "Remove it, or put what it points to in its place."
            )

    def damage(self, key: str, remedy: str = RUN_AGAIN) -> DamagedError:
        """Return the error that says what is wrong with a file that could not be decoded."""
        if link := self.link_on(key):
            return DamagedError(f"{self.name}/{link} is a link, which is not followed. {remedy}")
        state = "missing" if self.read(key) is None else "damaged"
        return DamagedError(f"{self.name}/{key} is {state}. {remedy}")

    @contextmanager
    def decoding(self, key: str, remedy: str = RUN_AGAIN) -> Iterator[None]:
        """Report a failure to decode a file, or the group that it describes, by the file's name."""
        try:
            yield
        except MemberError as error:
            raise self.damage(f"{key.rpartition('/')[0]}/{error}", remedy) from error
        except DECODING_ERRORS as error:
            raise self.damage(key, remedy) from error
        except MemoryError as error:
            cause = str(error) or "there is not enough memory"
            raise StorageError(f"Cannot read {self.name}/{key}: {cause}.") from error

    def stop_waiting(self) -> None:
        """Make every failure final from now on, also in threads that wait for the server."""
        self._closing.set()

    def _attempt(self, verb: str, keys: Sequence[str], action: Callable[[], _Value]) -> _Value:
        """Do the action, and retry with exponential backoff while the server may come back."""
        deadline, pause = time.monotonic() + self.patience, 0.25
        try:
            for key in filter(None, keys):
                check_key(key)
        except ValueError as error:
            raise DamagedError(f"Cannot {verb} {self.name}: {error}.") from error
        while True:
            try:
                return action()
            except StorageError:
                raise
            except Exception as error:
                message = f"Cannot {verb} {self.name}: {self._cause(error)}"
                if time.monotonic() >= deadline or self._closing.is_set() or _is_permanent(error):
                    raise StorageError(message) from error
                self._note_outage(message)
            self._closing.wait(pause)
            pause = min(2 * pause, 10.0)

    def _note_outage(self, message: str) -> None:
        """Tell the user about the wait. Only remote stores wait."""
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
    def _delete(self, keys: Sequence[str], up_to: str | None) -> None: ...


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
        top = f"{self._root}/{folder}".rstrip("/") + "/"
        # Some tools mark a folder with an empty object whose name ends in a slash.
        paths = [path for path in self._fs.find(top) if not path.endswith("/")]
        return [path.removeprefix(top) for path in paths if path.startswith(top)]

    def _delete(self, keys: Sequence[str], up_to: str | None) -> None:
        paths = [f"{self._root}/{key}" for key in keys]
        # fsspec's `rm` would read brackets and stars in the store's name as a pattern.
        for batch in batched(paths, _S3_KEYS_PER_DELETE):
            in_bulk = is_s3(self.location) and len(batch) > 1
            for path in self._delete_in_bulk(batch) if in_bulk else batch:
                with suppress(FileNotFoundError):
                    self._fs.rm_file(path)

    def _delete_in_bulk(self, paths: list[str]) -> list[str]:
        """Delete with one request, and return the paths that must be tried singly."""
        bucket = paths[0].partition("/")[0]
        listed = {"Objects": [{"Key": path.partition("/")[2]} for path in paths], "Quiet": True}
        try:
            answer = self._fs.call_s3("delete_objects", Bucket=bucket, Delete=listed)
        except OSError as error:
            if not _is_permanent(error):
                raise
            # Not every server that speaks S3 has this request.
            return paths
        return [f"{bucket}/{each['Key']}" for each in answer.get("Errors", ())]

    def _note_outage(self, message: str) -> None:
        if time.monotonic() - self._warned_at > 60:
            self._warned_at = time.monotonic()
            warnings.warn(f"{message} Trying for {self.patience:.0f} seconds.", stacklevel=1)


def batched(items: Iterable[_Value], size: int) -> Iterator[list[_Value]]:
    """Yield lists of up to `size` items, like `itertools.batched` of Python 3.12."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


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
    """Return the URL without its user, password and query."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}" if rest else url


def server_variables(location: str) -> dict[str, str]:
    """Return the environment variables that locate the store's server, without any secret."""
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


def _is_permanent(error: BaseException) -> bool:
    """Return whether the server refused the request itself, so that waiting cannot help."""
    response = getattr(error.__cause__ or error, "response", None)
    if not isinstance(response, dict):
        return isinstance(error, PermissionError)
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 500)
    is_refusal = status == 501 or (400 <= status < 500 and status not in (408, 409, 429))
    return is_refusal and response.get("Error", {}).get("Code") not in _S3_TRANSIENT_CODES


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
