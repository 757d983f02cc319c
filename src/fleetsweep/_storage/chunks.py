"""A block of scenarios as Zarr chunks.

Workers encode these by the thousand, so this goes straight to the codec: the Zarr library's own
bookkeeping costs far more per chunk, and a worker would have to import it first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numcodecs import Zstd

from fleetsweep._core.arrays import Floats
from fleetsweep._storage.objects import Blobs, Objects, StorageError

PROBABILITY = "probability"

_CODEC = Zstd(level=1, checksum=True)


def compress(data: bytes) -> bytes:
    return bytes(_CODEC.encode(data))


def decompress(blob: bytes) -> bytes:
    return bytes(_CODEC.decode(blob))


def encode_chunk(values: Floats) -> bytes:
    return compress(np.asarray(values, dtype="<f8").tobytes())


def read_chunks(objects: Objects, keys: list[str], shape: tuple[int, ...]) -> Iterator[Floats]:
    """A chunk that is not there is all NaN."""
    for key, blob in zip(keys, objects.read_many(keys), strict=True):
        try:
            data = None if blob is None else np.frombuffer(decompress(blob), "<f8").reshape(shape)
        except (RuntimeError, ValueError) as error:
            raise StorageError(
                f"{objects.name}/{key} is damaged. Delete that file and run the study again, "
                "which computes only what is missing."
            ) from error
        yield np.full(shape, np.nan) if data is None else data


@dataclass(frozen=True)
class Cell:
    """Where one case's values lie in the arrays [swept key..., policy, scenario]."""

    name: str
    """Names the case's groups."""
    index: tuple[int, ...]
    policies: tuple[int, ...]
    """The places of the case's policies on the store's axis, which has every case's."""
    policy_chunk: int
    block_size: int

    def blocks(self, scenarios: int) -> int:
        return -(-scenarios // self.block_size)

    def scenarios(self, block: int, total: int) -> range:
        return range(block * self.block_size, min((block + 1) * self.block_size, total))

    def keys(self, metric: str, block: int) -> list[str]:
        return [self._key(metric, band, block) for band in self._bands()]

    def probability_key(self, block: int) -> str:
        return "/".join(map(str, (PROBABILITY, "c", *self.index, block)))

    def encode(self, metric: str, block: int, values: Floats) -> Blobs:
        """`values` is [policy, scenario]. A short last block is filled up with NaN."""
        bands = self._bands()
        padded = np.full(((bands[-1] + 1) * self.policy_chunk, self.block_size), np.nan)
        padded[self.policies, : values.shape[1]] = values
        stacked = padded.reshape(-1, self.policy_chunk, self.block_size)
        return {self._key(metric, band, block): encode_chunk(stacked[band]) for band in bands}

    def read(self, objects: Objects, metric: str, blocks: list[int]) -> Floats:
        """These blocks side by side, as [policy, scenario]."""
        bands = self._bands()
        shape = (self.policy_chunk, self.block_size)
        values = np.empty((bands[-1] + 1, self.policy_chunk, len(blocks), self.block_size))
        for band in bands:
            keys = [self._key(metric, band, block) for block in blocks]
            for place, chunk in enumerate(read_chunks(objects, keys, shape)):
                values[band, :, place] = chunk
        return values.reshape(len(values) * self.policy_chunk, -1)[list(self.policies)]

    def _bands(self) -> list[int]:
        """One chunk spans all policies, unless an extension of the store brought new ones."""
        return sorted({place // self.policy_chunk for place in self.policies})

    def _key(self, metric: str, band: int, block: int) -> str:
        return "/".join(map(str, (metric, "c", *self.index, band, block)))
