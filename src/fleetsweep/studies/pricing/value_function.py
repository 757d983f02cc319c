"""Approximates what vehicles earn in the rest of the day, as a function of where they stand."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

from fleetsweep.core.arrays import Arrays, Floats
from fleetsweep.core.streams import Stream, scenario_rng
from fleetsweep.core.workers import ResidentCache
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.pricing.fluid import run_day
from fleetsweep.studies.pricing.problem import PricingProblem

# The stocks add up to the fleet, and few samples reach the last pieces, so columns coincide.
_RIDGE = 1e-9


@dataclass(frozen=True)
class StockValue:
    """A sum over zones of concave piecewise-linear functions."""

    slopes: Floats
    """By zone and piece. They fall from piece to piece, and are not negative."""
    width: float
    """The vehicles in each piece but the last, which takes all the rest."""

    @property
    def widths(self) -> Floats:
        return np.append(np.full(self.slopes.shape[1] - 1, self.width), np.inf)

    def filled(self, stock: Floats) -> Floats:
        """Return, by zone and piece, how many of the vehicles fall in that piece."""
        starts = self.width * np.arange(self.slopes.shape[1])
        return np.clip(stock[:, None] - starts, 0, self.widths)

    def of(self, stock: Floats) -> float:
        """Return the value of this stock."""
        return float((self.slopes * self.filled(stock)).sum())


@dataclass(frozen=True)
class ValueFittingJob:
    """The job that fits the value function of each period, with one period to a block.

    It splits the fleet over the zones at random, plays the rest of the mean day at the base price,
    and fits the profits. Once the deadline has passed, its answer is empty.
    """

    problem: PricingProblem
    deadline: Deadline

    @property
    def width(self) -> float:
        return float(self.problem.market.initial.mean())

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        if self.deadline.passed:
            return {}
        market, model = self.problem.market, self.problem.model
        periods, zones = market.shape
        rng = scenario_rng(self.problem.seed, Stream.POLICY, block)
        stocks = market.initial.sum() * rng.dirichlet(np.ones(zones), model.samples)
        rest, prices = market.mean_day.during(block, periods), market.uniform()[block:]
        profits = np.array([run_day(rest, prices, stock).profit for stock in stocks])
        return {"slopes": fit_value(stocks, profits, model.pieces, self.width).slopes}


def fit_value(stocks: Floats, profits: Floats, pieces: int, width: float) -> StockValue:
    """Fit a value function to sampled profits, by the paper's constrained least squares.

    The unknowns here are the drops between a zone's slopes. These only have to be at least 0, so
    non-negative least squares applies. The fitted constant is dropped, as no decision needs it.
    """
    samples, zones = stocks.shape
    ends = np.append(np.arange(1, pieces), np.inf)
    features = np.ones((samples, zones * pieces + 1))
    features[:, :-1] = np.minimum(stocks[..., None] / width, ends).reshape(samples, -1)
    # Threads would change the last bits, and with them the prices that tie.
    with threadpool_limits(1, "blas"):
        gram = features.T @ features + _RIDGE * samples * np.eye(features.shape[1])
        factor = linalg.cholesky(gram)
        target = linalg.solve_triangular(factor, features.T @ profits, trans="T")
        solution, _ = optimize.nnls(factor, target, maxiter=100 * len(target))
    drops = solution[:-1].reshape(zones, pieces) / width
    return StockValue(drops[:, ::-1].cumsum(axis=1)[:, ::-1].copy(), width)
