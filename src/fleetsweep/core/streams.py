"""Random streams. A scenario is a pure function of (seed, stream, index)."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The independent sets of scenarios. Stored results depend on the numbers, so they stay."""

    TRAIN = 0
    TEST = 1
    TREE = 2
    POLICY = 3
    WALKS = 4
    VALIDATION = 5
    HIDDEN_REQUESTS = 6
    REPLICATION = 1000
    """Replication r of a certificate uses `REPLICATION + r`."""


def scenario_rng(seed: int, stream: int, index: int) -> np.random.Generator:
    """Return the random generator of one scenario, which is the same in every process.

    Args:
        seed: The study's `seed`.
        stream: `Stream.TRAIN` for the scenarios to plan on, or `Stream.TEST` for those to judge on.
        index: The scenario's number within the stream.

    Returns:
        A new generator, independent of that of any other seed, stream or index.

    Raises:
        OverflowError: An argument is negative.

    Example:
        >>> from fleetsweep.studies import Stream, scenario_rng
        >>> scenario_rng(1, Stream.TEST, 7).random() == scenario_rng(1, Stream.TEST, 7).random()
        True
    """
    if max(seed, stream, index) < 2**32:
        # The same words that a spawn key gives, without NumPy's slow way of assembling them.
        key = np.random.SeedSequence(np.array([seed, 0, 0, 0, stream, index], np.uint32))
    else:
        key = np.random.SeedSequence(seed, spawn_key=(int(stream), index))
    return np.random.Generator(np.random.PCG64(key))
