"""A folder or a bucket prefix, seen as named blobs of bytes.

A write is whole and durable, or did not happen. A store may come from a stranger, so no key can
lead outside the store, and no link inside it is followed. `local.py` and `remote.py` implement
this interface, and `locations.py` chooses between them.
"""

import errno
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from fleetsweep.core.errors import InputError
from fleetsweep.storage.checks import (
    DECODING_ERRORS,
    RUN_AGAIN,
    DamagedError,
    MemberError,
    StorageError,
    check_key,
    checked_json,
)

Blobs = dict[str, bytes]
_Value = TypeVar("_Value")

DRAFTS = "run/drafts"
"""Where a local file is written before it is moved into place."""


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
        return type(self), (self.location,)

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
        blob = self.read(key)
        state = "missing" if blob is None else "damaged"
        if key.endswith(".json"):
            try:
                checked_json(blob)
            except InputError as error:
                # The rest of the message is advice for input files.
                state += f": {str(error).partition('. ')[0].rstrip('.')}"
            except UnicodeDecodeError:
                state += ": it is not text"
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
                is_late = time.monotonic() >= deadline or self._closing.is_set()
                if is_late or not self._may_pass(error):
                    raise StorageError(message) from error
                self._note_outage(message)
            self._closing.wait(pause)
            pause = min(2 * pause, 10.0)

    def _may_pass(self, error: Exception) -> bool:
        """Return whether waiting may help. It never does on a local disk."""
        return False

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


def batched(items: Iterable[_Value], size: int) -> Iterator[list[_Value]]:
    """Yield lists of up to `size` items, like `itertools.batched` of Python 3.12."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
