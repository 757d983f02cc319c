"""Random streams. A scenario is a pure function of (seed, stream, index)."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Stored results depend on these numbers, so they never change."""

    TRAIN = 0
    TEST = 1
    TREE = 2
    POLICY = 3
    WALKS = 4
    REPLICATION = 1000
    """Replication r of a certificate uses `REPLICATION + r`."""


def scenario_rng(seed: int, stream: int, index: int) -> np.random.Generator:
    if max(seed, stream, index) < 2**32:
        # The same words that a spawn key gives, without NumPy's slow way of assembling them.
        key = np.random.SeedSequence(np.array([seed, 0, 0, 0, stream, index], np.uint32))
    else:
        key = np.random.SeedSequence(seed, spawn_key=(int(stream), index))
    return np.random.Generator(np.random.PCG64(key))
