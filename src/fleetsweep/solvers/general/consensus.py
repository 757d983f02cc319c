"""Updates the multipliers of progressive hedging, in the Frank-Wolfe form of Boland et al. (2018).

The quadratic penalty for straying from the consensus is applied here, to convex combinations of the
solutions that each bundle has found. The bundles' own problems stay linear, so any MIP solver can
solve them, and every round gives a bound.
"""

import numpy as np

from fleetsweep.core.arrays import Floats

_PENALTY = 2.0
_UPDATES_PER_ROUND = 3
_MIXING_STEPS = 30


class Consensus:
    """The solutions that each bundle has found, their weighted mean, and the multipliers.

    Points are indexed by [bundle, column]. Inside, the columns are scaled so that the penalty
    parameter is 1.
    """

    def __init__(
        self,
        probabilities: Floats,
        points: Floats,
        values: Floats,
        multipliers: Floats,
        penalty_size: float,
    ) -> None:
        """Set the penalty so that the first points' disagreement costs about `penalty_size`."""
        self._probabilities = probabilities / probabilities.sum()
        center = self._mean(points)
        spread = np.sqrt(self._mean((points - center) ** 2))
        differs = spread > 1e-9 * (1 + np.abs(center))
        spread = np.where(differs, spread, spread[differs].mean() if differs.any() else 1.0)
        self._scale = np.sqrt(_PENALTY * penalty_size / max(differs.sum(), 1)) / spread
        self._points = (points * self._scale)[:, None, :]
        self._values = values[:, None]
        self._shares = np.ones_like(self._values)
        self._multipliers = multipliers / self._scale
        self._center = center * self._scale

    def trial_point(self, iteration: int) -> Floats:
        """Return a point to try as a plan, of another kind on each iteration.

        With integer recourse a small shortfall can cost as much as a large one, so the mean is
        often poor. The bundle nearest to the mean, and high and low quantiles of the bundles, are
        tried too.
        """
        latest = self._points[:, -1]
        nearest = latest[np.argmin(((latest - self._center) ** 2).sum(axis=1))]
        high, low = np.quantile(latest, [0.8, 0.2], axis=0)
        kinds = (nearest, high, self._center, nearest, low)
        return np.asarray(kinds[iteration % len(kinds)] / self._scale)

    def add(self, points: Floats, values: Floats) -> None:
        """Record each bundle's latest solution and its value."""
        self._points = np.concatenate([self._points, (points * self._scale)[:, None]], axis=1)
        self._values = np.column_stack([self._values, values])
        self._shares = np.column_stack([self._shares, np.zeros(len(values))])

    def next_multipliers(self) -> Floats:
        """Return the next multipliers. They average to zero, which makes the bound valid."""
        for _ in range(_UPDATES_PER_ROUND if self._values.shape[1] > 1 else 1):
            mixtures = self._best_mixtures()
            self._center = self._mean(mixtures)
            self._multipliers = self._multipliers + mixtures - self._center
        return np.asarray((self._multipliers - self._mean(self._multipliers)) * self._scale)

    def _best_mixtures(self) -> Floats:
        """Return each bundle's best convex combination of its points, under the penalty.

        Each pairwise Frank-Wolfe step moves weight from the worst point in use to the best point.
        """
        bundles = np.arange(len(self._values))
        mixtures: Floats = np.einsum("bk,bkc->bc", self._shares, self._points)
        for _ in range(_MIXING_STEPS):
            slopes = self._multipliers + mixtures - self._center
            gains = self._values - np.einsum("bkc,bc->bk", self._points, slopes)
            best = gains.argmax(axis=1)
            worst = np.where(self._shares > 0, gains, np.inf).argmin(axis=1)
            direction = self._points[bundles, best] - self._points[bundles, worst]
            curvature = np.maximum((direction**2).sum(axis=1), 1e-100)
            rise = gains[bundles, best] - gains[bundles, worst]
            moved = np.minimum(rise / curvature, self._shares[bundles, worst])
            self._shares[bundles, best] += moved
            self._shares[bundles, worst] -= moved
            mixtures = mixtures + moved[:, None] * direction
        return mixtures

    def _mean(self, rows: Floats) -> Floats:
        return np.asarray((self._probabilities[:, None] * rows).sum(axis=0))
