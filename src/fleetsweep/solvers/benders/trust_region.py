"""Keeps the master's steps near the best point so far, which stabilises the decomposition."""

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.sifting import SiftedModel
from fleetsweep.solvers.two_stage import TwoStage

# The shares of the radius at which the penalty's slope rises.
_BREAKPOINTS = np.array([0, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
_HUGE_RADIUS = 1e12


class TrustRegion:
    """A box around the center, which grows and shrinks after Linderoth and Wright (2003)."""

    def __init__(self, problem: TwoStage) -> None:
        self.radius = 1.0
        self._step = np.ones(len(problem.links)) if problem.step is None else problem.step

    @property
    def half_widths(self) -> Floats:
        """How far each link may move from the center."""
        return self.radius * self._step

    @property
    def is_at_maximum(self) -> bool:
        return self.radius == _HUGE_RADIUS

    def update(self, ratio: float) -> None:
        """Resize the box after a step. `ratio` is its actual gain over the predicted one."""
        if ratio > 0.6:
            self.widen(2.0)
        elif -np.inf < ratio < -0.25:
            self.radius /= min(1.5 - ratio / 2, 4.0)

    def widen(self, factor: float) -> None:
        self.radius = min(self.radius * factor, _HUGE_RADIUS)

    def regrow(self) -> None:
        """Double a box that has shrunk, up to its first size, when a better point lay outside."""
        self.radius = min(2 * self.radius, max(self.radius, 1.0))


class ProximalPenalty:
    """A convex, piecewise linear penalty on each link's distance from the center.

    In a plain box every link runs to an edge, however little it gains. With this penalty it moves
    in proportion to its gain, as in a proximal bundle method (Kiwiel 1990), and the master stays
    linear. The penalty's slope rises to about `price` at the edge of the box. The innermost segment
    is free, so a step that predicts no gain still proves optimality.
    """

    def __init__(self, builder: ProgramBuilder, links: Ints, price: float) -> None:
        prices = price * np.append(0, (_BREAKPOINTS[1:-1] + _BREAKPOINTS[2:]) / 2)
        self._center = builder.columns(len(links), lower=-np.inf)
        self._segments = builder.columns((2, len(links), len(prices)), -prices, upper=0)
        self._prices = prices
        rows = builder.rows(len(links), 0, 0)
        builder.entries(rows, links, -1)
        builder.entries(rows, self._center)
        builder.entries(rows[:, None], self._segments, np.array([1, -1])[:, None, None])

    def apply(self, model: SiftedModel, center: Floats, radius: Floats) -> None:
        """Penalise distance from `center`, and allow no link to go further than `radius`."""
        model.set_bounds(self._center, center, center)
        widths = np.outer(radius, np.diff(_BREAKPOINTS)).ravel()
        model.set_bounds(self._segments.ravel(), 0, np.tile(widths, 2))

    def value(self, values: Floats) -> float:
        """Return the penalty that a solution of the master has incurred."""
        return float((values[self._segments] * self._prices).sum())

    def remove(self, model: SiftedModel) -> None:
        """Let the links move freely again."""
        model.set_bounds(self._center, -np.inf, np.inf)
        model.set_bounds(self._segments.ravel(), 0, 0)
