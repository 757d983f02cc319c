"""The blobs that hold one evaluated block of a case."""

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.results import Layout, Outcome
from fleetsweep._storage.chunks import Cell, encode_chunk
from fleetsweep._storage.objects import Blobs


def encode_block(cell: Cell, layout: Layout, block: int, outcome: Outcome) -> Blobs:
    """Scenarios that failed are NaN in the outcome, and left out of its sums."""
    blobs: Blobs = {}
    for metric in layout.metrics:
        blobs |= cell.encode(metric.name, block, outcome.metrics[metric.name])
    valid = np.isfinite(outcome.metrics[layout.metrics[0].name][0])
    weights = np.ones(len(valid))
    if layout.probabilities is not None:
        weights = layout.probabilities[block * cell.block_size :][: len(valid)]
    folder = f"cases/{cell.name}/profiles"
    for profile in layout.profiles:
        values = outcome.profiles[profile.name]
        if profile.per_scenario:
            blobs[f"{folder}/{profile.name}/c/0/{block}/0"] = encode_chunk(_fill(values, cell))
        else:
            blobs[f"{folder}/{profile.name}/c/{block}/0/0"] = encode_chunk(values)
    if layout.profiles:
        blobs[f"{folder}/weight/c/{block}"] = encode_chunk(weights[valid].sum(keepdims=True))
    return blobs


def encode_probabilities(cell: Cell, probabilities: Floats) -> Blobs:
    padded = np.full((cell.blocks(len(probabilities)), cell.block_size), np.nan)
    padded.flat[: len(probabilities)] = probabilities
    return {cell.probability_key(block): encode_chunk(row) for block, row in enumerate(padded)}


def _fill(values: Floats, cell: Cell) -> Floats:
    lacking = cell.block_size - values.shape[1]
    return np.pad(values, ((0, 0), (0, lacking), (0, 0)), constant_values=np.nan)
