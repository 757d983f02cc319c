"""Lazy xarray datasets over a store's chunks.

xarray never sees the store's own metadata, which could name any codec or shape. It is given
documents that we build in memory, and each chunk is checked before Zarr decodes it.
"""

import asyncio
import json
from collections.abc import Callable
from typing import Any

import xarray as xr
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from fleetsweep.storage.chunks import decode_chunk
from fleetsweep.storage.groups import METADATA
from fleetsweep.storage.objects import Blobs, Objects

IsWritten = Callable[[str, tuple[int, ...]], bool]
"""Says whether the chunk of an array at these indices must be there. All others are NaN."""


def open_view(objects: Objects, prefix: str, documents: Blobs, is_written: IsWritten) -> xr.Dataset:
    """Return the group that `documents` describe, with its chunks read from under `prefix`."""
    store = _CheckedStore(objects, prefix, documents, is_written)
    dataset: xr.Dataset = xr.open_zarr(store, chunks=None, zarr_format=3)
    dataset.encoding["source"] = f"{objects.location}/{prefix}".rstrip("/")
    return dataset


class _CheckedStore(MemoryStore):
    def __init__(
        self, objects: Objects, prefix: str, documents: Blobs, is_written: IsWritten
    ) -> None:
        held: dict[str, Any] = {key: Buffer.from_bytes(blob) for key, blob in documents.items()}
        super().__init__(held, read_only=True)
        self._objects, self._prefix = objects, prefix
        self._documents, self._is_written = documents, is_written

    async def get(self, key: str, *arguments: Any, **options: Any) -> Buffer | None:
        # On a thread, so that Zarr can wait for many chunks of a remote store at once.
        return await asyncio.to_thread(self.get_sync, key)

    def get_sync(self, key: str, **options: Any) -> Buffer | None:
        if key in self._documents:
            return Buffer.from_bytes(self._documents[key])
        array, _, indices = key.partition("/c/")
        if not indices or not self._is_written(array, tuple(map(int, indices.split("/")))):
            return None
        grid = json.loads(self._documents[f"{array}/{METADATA}"])["chunk_grid"]["configuration"]
        blob = self._objects.read(self._prefix + key)
        decode_chunk(self._objects, self._prefix + key, blob, tuple(grid["chunk_shape"]))
        return Buffer.from_bytes(blob or b"")
