"""The trust region: how far a step may go from the best point so far."""

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._solvers.sifting import SiftedModel
from fleetsweep._solvers.two_stage import TwoStage

# Shares of the radius at which the price of going further rises.
_EDGES = np.array([0, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
_HUGE_RADIUS = 1e12


class Region:
    """A box whose size follows Linderoth and Wright's rules."""

    def __init__(self, problem: TwoStage) -> None:
        self.radius = 1.0
        self._step = np.ones(len(problem.links)) if problem.step is None else problem.step

    @property
    def reach(self) -> Floats:
        return self.radius * self._step

    @property
    def is_boundless(self) -> bool:
        return self.radius == _HUGE_RADIUS

    def adapt(self, kept: float) -> None:
        """`kept` is the share of its promise that a step gained."""
        if kept > 0.6:
            self.widen(2.0)
        elif -np.inf < kept < -0.25:
            self.radius /= min(1.5 - kept / 2, 4.0)

    def widen(self, factor: float) -> None:
        self.radius = min(self.radius * factor, _HUGE_RADIUS)

    def recover(self) -> None:
        """A point beyond the box was better, so it had shrunk too far."""
        self.radius = min(2 * self.radius, max(self.radius, 1.0))


class Toll:
    """A price on each link's distance from the center, rising to `price` a unit at the radius.

    In a plain box every link runs to an edge, however little it gains. With this convex toll it
    moves in proportion to its gain, as in a proximal bundle method, and the master stays linear.
    The innermost stretch is free, so a step that promises nothing still proves optimality.
    """

    def __init__(self, builder: ProgramBuilder, links: Ints, price: float) -> None:
        prices = price * np.append(0, (_EDGES[1:-1] + _EDGES[2:]) / 2)
        self._center = builder.columns(len(links), lower=-np.inf)
        self._stretches = builder.columns((2, len(links), len(prices)), -prices, upper=0)
        self._prices = prices
        rows = builder.rows(len(links), 0, 0)
        builder.entries(rows, links, -1)
        builder.entries(rows, self._center)
        builder.entries(rows[:, None], self._stretches, np.array([1, -1])[:, None, None])

    def levy(self, model: SiftedModel, center: Floats, radius: Floats) -> None:
        model.set_bounds(self._center, center, center)
        widths = np.outer(radius, np.diff(_EDGES)).ravel()
        model.set_bounds(self._stretches.ravel(), 0, np.tile(widths, 2))

    def paid(self, values: Floats) -> float:
        return float((values[self._stretches] * self._prices).sum())

    def lift(self, model: SiftedModel) -> None:
        model.set_bounds(self._center, -np.inf, np.inf)
        model.set_bounds(self._stretches.ravel(), 0, 0)
