"""A block of scenarios as Zarr chunks.

Workers encode these by the thousand, so this goes straight to the codec: the Zarr library's own
bookkeeping costs far more per chunk, and a worker would have to import it first.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numcodecs import Zstd

from fleetsweep.core.arrays import Floats
from fleetsweep.storage.checks import check_size
from fleetsweep.storage.objects import Blobs, Objects, batched

PROBABILITY = "probability"

_CODEC = Zstd(level=1, checksum=True)
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_CHUNKS_PER_READ = 512
# With more than this gone at once, the ledger does not describe the store at all.
_MOST_CHUNKS_SKIPPED = 100


def compress(data: bytes) -> bytes:
    return bytes(_CODEC.encode(data))


def declared_size(blob: bytes) -> int:
    """Return the size that a Zstandard frame gives for its content (RFC 8878, 3.1.1.1).

    Raises:
        ValueError: The frame lacks the size or the checksum, both of which we always write.
    """
    flags = blob[4] if len(blob) > 4 and blob.startswith(_ZSTD_MAGIC) else 0
    is_single_segment, has_checksum, has_dictionary = flags >> 5 & 1, flags & 4, flags & 3
    start, width = 6 - is_single_segment, (is_single_segment, 2, 4, 8)[flags >> 6]
    if not (width and has_checksum) or has_dictionary:
        raise ValueError("not a frame that fleetsweep writes")
    return int.from_bytes(blob[start : start + width], "little") + 256 * (width == 2)


def decompress(blob: bytes) -> bytearray:
    """Decompress into a buffer of the declared size, which no further frame can outgrow."""
    check_size(size := declared_size(blob))
    _CODEC.decode(blob, data := bytearray(size))
    return data


def encode_chunk(values: Floats) -> bytes:
    return compress(np.asarray(values, dtype="<f8").tobytes())


def decode_chunk(objects: Objects, key: str, blob: bytes | None, shape: tuple[int, ...]) -> Floats:
    """Return a chunk's values, or raise `DamagedError` unless it is whole and has this shape."""
    with objects.decoding(key):
        if blob is None or declared_size(blob) != 8 * math.prod(shape):
            raise ValueError("the chunk has another size")
        return np.frombuffer(decompress(blob), "<f8").reshape(shape)


def read_chunks(
    objects: Objects, keys: Iterable[str], shape: tuple[int, ...], *, skip_missing: bool = False
) -> Iterator[Floats]:
    """Yield each chunk's values. With `skip_missing`, a missing chunk is NaN, with a warning."""
    for batch in batched(keys, _CHUNKS_PER_READ):
        blobs = objects.read_many(batch)
        skips = skip_missing and 0 < blobs.count(None) <= _MOST_CHUNKS_SKIPPED
        if skips:
            warnings.warn(str(objects.damage(batch[blobs.index(None)])), stacklevel=1)
        for key, blob in zip(batch, blobs, strict=True):
            is_skipped = skips and blob is None
            yield np.full(shape, np.nan) if is_skipped else decode_chunk(objects, key, blob, shape)


@dataclass(frozen=True)
class Cell:
    """Where one case's values lie in the arrays [swept key..., policy, scenario]."""

    name: str
    """The case's positions on the swept axes, such as `2-0`, which names its folders."""
    index: tuple[int, ...]
    policies: tuple[int, ...]
    """The positions of the case's policies on the store's axis, which lists those of all cases."""
    policy_chunk: int
    block_size: int

    @property
    def folder(self) -> str:
        return f"cases/{self.name}"

    def blocks(self, scenarios: int) -> int:
        return -(-scenarios // self.block_size)

    def blocks_of(self, scenarios: range) -> range:
        return range(scenarios.start // self.block_size, self.blocks(scenarios.stop))

    def scenarios(self, block: int, total: int) -> range:
        return range(block * self.block_size, min((block + 1) * self.block_size, total))

    def keys(self, metric: str, block: int) -> list[str]:
        return [self._key(metric, band, block) for band in self.bands]

    def probability_key(self, block: int) -> str:
        return "/".join(map(str, (PROBABILITY, "c", *self.index, block)))

    def encode(self, metric: str, block: int, values: Floats) -> Blobs:
        """Return the chunks of [policy, scenario] values. A short last block is padded with NaN."""
        bands = self.bands
        padded = np.full(((bands[-1] + 1) * self.policy_chunk, self.block_size), np.nan)
        padded[self.policies, : values.shape[1]] = values
        stacked = padded.reshape(-1, self.policy_chunk, self.block_size)
        return {self._key(metric, band, block): encode_chunk(stacked[band]) for band in bands}

    def read(self, objects: Objects, metric: str, blocks: list[int]) -> Floats:
        """Return the values of these blocks as one [policy, scenario] array."""
        bands = self.bands
        shape = (self.policy_chunk, self.block_size)
        whole = (bands[-1] + 1, self.policy_chunk, len(blocks), self.block_size)
        with objects.decoding(self._key(metric, bands[0], blocks[0])):
            check_size(8 * math.prod(whole))
            values = np.empty(whole)
        for band in bands:
            keys = [self._key(metric, band, block) for block in blocks]
            for place, chunk in enumerate(read_chunks(objects, keys, shape, skip_missing=True)):
                values[band, :, place] = chunk
        return values.reshape(len(values) * self.policy_chunk, -1)[list(self.policies)]

    @property
    def bands(self) -> list[int]:
        """The chunks along the policy axis that the case uses. Only an extension adds a second."""
        return sorted({place // self.policy_chunk for place in self.policies})

    def _key(self, metric: str, band: int, block: int) -> str:
        return "/".join(map(str, (metric, "c", *self.index, band, block)))
