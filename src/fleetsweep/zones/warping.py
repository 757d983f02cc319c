"""Dynamic time warping."""

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.compilation import compiled


@compiled
def dtw_distance(first: Floats, second: Floats) -> float:
    """Return the least sum of absolute differences over all monotone alignments of two series."""
    costs = np.full(len(second) + 1, np.inf)
    costs[0] = 0.0
    for row in range(len(first)):
        diagonal, costs[0] = costs[0], np.inf
        for column in range(len(second)):
            best = min(diagonal, costs[column], costs[column + 1])
            diagonal = costs[column + 1]
            costs[column + 1] = best + abs(first[row] - second[column])
    return float(costs[-1])
