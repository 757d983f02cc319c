"""Scenario reduction by k-medoids. The well-kept packages for it are GPL or unmaintained."""

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Floats, Ints


def distances(first: sparse.csr_array, second: sparse.csr_array) -> Floats:
    """Return Euclidean distances between the rows of two tables. Whole counts keep sums exact."""
    lengths = [np.asarray(table.multiply(table).sum(axis=1)) for table in (first, second)]
    squared = lengths[0][:, None] + lengths[1] - 2 * (first @ second.T).toarray()
    between: Floats = np.sqrt(np.maximum(squared, 0))
    return between


def reduce_scenarios(
    features: sparse.csr_array, probabilities: Floats, count: int
) -> tuple[Ints, Floats]:
    """Choose `count` typical scenarios, and give each the probability of those nearest to it.

    Returns:
        The indices of the scenarios that are kept, and their probabilities.
    """
    if count >= len(probabilities):
        return np.arange(len(probabilities)), probabilities
    between = distances(features, features)
    medoids = np.sort(_medoids(between, probabilities, count))
    summed = np.bincount(between[medoids].argmin(axis=0), probabilities, len(medoids))
    return medoids[summed > 0], summed[summed > 0].astype(np.float64)


def _medoids(between: Floats, weights: Floats, count: int) -> list[int]:
    """Partition around medoids (Kaufman and Rousseeuw): add greedily, then swap while it helps."""

    def costs_with(others: list[int]) -> Floats:
        nearest = between[others].min(axis=0, initial=np.inf)
        costs: Floats = (np.minimum(between, nearest) * weights).sum(axis=1)
        costs[others] = np.inf
        return costs

    medoids: list[int] = []
    while len(medoids) < count:
        medoids.append(int(costs_with(medoids).argmin()))
    unchanged = 0
    while unchanged < count:
        leaving = medoids.pop(0)
        costs = costs_with(medoids)
        improves = costs.min() < costs[leaving] * (1 - 1e-12)
        medoids.append(int(costs.argmin()) if improves else leaving)
        unchanged = 1 if improves else unchanged + 1
    return medoids
