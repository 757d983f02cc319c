"""Opens the files of a store by its path or URL."""

import os
from collections.abc import Mapping
from typing import Any

from fleetsweep.core.errors import InputError
from fleetsweep.storage.local import LocalObjects
from fleetsweep.storage.objects import Objects
from fleetsweep.storage.remote import RemoteObjects


def is_url(location: str) -> bool:
    return "://" in location and not location.startswith("file://")


def open_objects(
    location: str | os.PathLike[str], options: Mapping[str, Any] | None = None
) -> Objects:
    location = os.fspath(location)
    if not location:
        raise InputError("The store's path is empty. Name a folder, such as results.zarr.")
    if is_url(location):
        return RemoteObjects(location, options)
    return LocalObjects(location.removeprefix("file://"))
