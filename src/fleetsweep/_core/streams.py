"""Random streams. A scenario is a pure function of (seed, stream, index)."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Stored results depend on these numbers, so they never change."""

    TRAIN = 0
    TEST = 1
    TREE = 2
    POLICY = 3
    REPLICATION = 1000
    """Replication r of a certificate uses `REPLICATION + r`."""


def scenario_rng(seed: int, stream: int, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), index)))
