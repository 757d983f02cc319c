"""The store's errors, and the checks that make a stranger's store safe to read."""

import json
import os
from functools import cache
from pathlib import PurePath

from fleetsweep.core.errors import FleetsweepError
from fleetsweep.core.limits import MAX_STORED_DEPTH, json_text

RUN_AGAIN = "Run the study again into this store, which computes only what is lost."
DECODING_ERRORS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)
"""What parsing a file raises when its content is not as expected."""


class StorageError(FleetsweepError):
    """The store cannot be read or written."""


class DamagedError(StorageError):
    """A file of the store is missing, or does not hold what fleetsweep wrote."""


class MemberError(ValueError):
    """A file of a group cannot be decoded. The argument is its key within the group."""


def check_size(size: int) -> None:
    """Raise `MemoryError` if a file asks for so many bytes that reading it would be unsafe."""
    if size > memory_limit():
        raise MemoryError(
            f"it needs {size / 1e9:,.1f} GB, and the limit is half of this machine's memory"
        )


def checked_json(blob: bytes | None) -> str:
    """Return the text of a store's JSON file, ready to be parsed.

    Raises:
        InputError: The text passes a limit on JSON. This is one of `DECODING_ERRORS`.
    """
    blob = blob or b""
    return json_text("it", [blob.decode(json.detect_encoding(blob))], len(blob), MAX_STORED_DEPTH)


def check_key(key: str) -> str:
    """Return the key, or raise `ValueError` if it could name something outside the store."""
    parts = key.replace(os.sep, "/").split("/")
    if {"", ".", ".."} & set(parts) or "\0" in key or (os.sep != "/" and PurePath(key).drive):
        raise ValueError(f"{key!r} is not a path inside the store")
    return key


@cache
def memory_limit() -> int:
    """Return the most bytes that one file of a store may take once it is decoded."""
    import psutil

    return int(psutil.virtual_memory().total) // 2
