"""The prices of progressive hedging, in the Frank-Wolfe form of Boland and others (2018).

The quadratic penalty for straying from the consensus is applied here, to mixtures of the solutions
that each bundle has found. The bundles' own problems stay linear, so any MIP solver serves, and
every one of them gives a bound.
"""

import numpy as np

from fleetsweep._core.arrays import Floats

_PENALTY = 2.0
_UPDATES_PER_ROUND = 3
_MIXING_STEPS = 30


class Consensus:
    """Points are [bundle, column]. Inside, columns are scaled so that the penalty is 1."""

    def __init__(
        self, chances: Floats, points: Floats, values: Floats, prices: Floats, stake: float
    ) -> None:
        """The penalty is set so that the first points' disagreement costs about `stake`."""
        self._chances = chances / chances.sum()
        center = self._mean(points)
        spread = np.sqrt(self._mean((points - center) ** 2))
        disputed = spread > 1e-9 * (1 + np.abs(center))
        spread = np.where(disputed, spread, spread[disputed].mean() if disputed.any() else 1.0)
        self._scale = np.sqrt(_PENALTY * stake / max(disputed.sum(), 1)) / spread
        self._points = (points * self._scale)[:, None, :]
        self._values = values[:, None]
        self._shares = np.ones_like(self._values)
        self._prices = prices / self._scale
        self._center = center * self._scale

    def compromise(self, turn: int) -> Floats:
        """A point worth trying as a plan, of another kind each turn.

        Whole numbers punish a small shortfall as much as a large one, so the center is often poor.
        """
        latest = self._points[:, -1]
        nearest = latest[np.argmin(((latest - self._center) ** 2).sum(axis=1))]
        lavish, sparing = np.quantile(latest, [0.8, 0.2], axis=0)
        kinds = (nearest, lavish, self._center, nearest, sparing)
        return np.asarray(kinds[turn % len(kinds)] / self._scale)

    def add(self, points: Floats, values: Floats) -> None:
        self._points = np.concatenate([self._points, (points * self._scale)[:, None]], axis=1)
        self._values = np.column_stack([self._values, values])
        self._shares = np.column_stack([self._shares, np.zeros(len(values))])

    def next_prices(self) -> Floats:
        """They average to zero, which is what makes the bound valid."""
        for _ in range(_UPDATES_PER_ROUND if self._values.shape[1] > 1 else 1):
            mixtures = self._best_mixtures()
            self._center = self._mean(mixtures)
            self._prices = self._prices + mixtures - self._center
        return np.asarray((self._prices - self._mean(self._prices)) * self._scale)

    def _best_mixtures(self) -> Floats:
        """Each step moves a bundle's weight from its worst point in use to its best point."""
        bundles = np.arange(len(self._values))
        mixtures: Floats = np.einsum("bk,bkc->bc", self._shares, self._points)
        for _ in range(_MIXING_STEPS):
            slopes = self._prices + mixtures - self._center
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
        return np.asarray((self._chances[:, None] * rows).sum(axis=0))
