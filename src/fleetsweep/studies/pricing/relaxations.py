"""The two relaxed models of the paper's Appendix H.

In them the operator may refuse trips and pick their destinations. Only their prices are kept, and
those are evaluated on days where it may do neither.
"""

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.workers import Progress
from fleetsweep.solvers.backends import Solution, load_model
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.two_stage import is_within_gap, relative_gap
from fleetsweep.studies.pricing.market import PricingMarket
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem, SolveBudget

_TOLERANCE = 1e-6


class RelaxedProgram:
    """A relaxed model, in which each group of routes shares a price.

    With `by_trip` each route is its own group. Otherwise a group is all routes from one zone in one
    period.
    """

    def __init__(self, market: PricingMarket, *, by_trip: bool) -> None:
        self._market, tariff = market, market.tariff
        period, origin, destination = route = np.nonzero(market.rates)
        self._place = np.ravel_multi_index((period, origin), market.shape)
        groups, self._group = np.unique(
            np.arange(len(period)) if by_trip else self._place, return_inverse=True
        )
        self._customers = market.rates[route][:, None] * tariff.demand_factors
        margin = tariff.fare + market.route_minutes[route][:, None] * tariff.margin_per_minute

        builder = ProgramBuilder()
        self._rentals = builder.columns(margin.shape, margin)
        self.chosen = builder.columns((len(groups), margin.shape[1]), upper=1, integer=True)
        builder.entries(builder.rows(len(groups), 1, 1)[:, None], self.chosen)
        demand = builder.rows(margin.shape, upper=0)
        builder.entries(demand, self._rentals)
        builder.entries(demand, self.chosen[self._group], -self._customers)

        stock = builder.columns((market.shape[0] + 1, market.shape[1]))
        builder.entries(builder.rows(market.shape[1], market.initial, market.initial), stock[0])
        supply, balance = builder.rows(market.shape, upper=0), builder.rows(market.shape, 0, 0)
        builder.entries(supply[period, origin, None], self._rentals)
        builder.entries(supply, stock[:-1], -market.mean_day.slope[..., tariff.base])
        builder.entries(balance, stock[1:], -1)
        builder.entries(balance, stock[:-1])
        builder.entries(balance[period, origin, None], self._rentals, -1)
        builder.entries(balance[period, destination, None], self._rentals)
        self.program = builder.build()

    def highest_prices(self, solution: Floats) -> Ints:
        """Return each group's highest price that leaves enough demand for its rentals."""
        rented = solution[self._rentals].sum(axis=1, keepdims=True)
        by_route = (self._customers[:, 1:] >= rented * (1 - _TOLERANCE)).sum(axis=1)
        prices = np.full(len(self.chosen), self._customers.shape[1] - 1)
        np.minimum.at(prices, self._group, by_route)
        return prices

    def table(self, solution: Floats) -> Ints:
        """Return the table with the price nearest to the plain mean over each zone's routes."""
        fares, prices = self._market.tariff.fare_per_minute, self._market.uniform()
        by_route = fares[self.highest_prices(solution)[self._group]]
        places, place = np.unique(self._place, return_inverse=True)
        means = np.bincount(place, by_route) / np.bincount(place)
        prices.flat[places] = np.abs(means[:, None] - fares).round(12).argmin(axis=1)
        return prices


def plan_relaxed(policy: str, problem: PricingProblem, budget: SolveBudget) -> PricePlan:
    """Solve a relaxed model and return its table, or the base price if it found none in time."""
    budget.report(Progress(policy))
    relaxed = RelaxedProgram(problem.market, by_trip=policy == "relaxed-trip")
    found = solve_relaxed(relaxed, problem, budget)
    late = found.outcome == "stopped" and budget.deadline.passed
    if found.values is None:
        stop = f"solve.time_limit stopped '{policy}' before any table, so it has the base price."
        return PricePlan(problem.market.uniform(), out_of_time=True, stops=(stop,))
    limit = "solve.time_limit" if late else "pricing.max_nodes"
    gap = relative_gap(found.objective, found.bound)
    stops = (f"{limit} stopped the model of '{policy}' with a gap of {gap:.2%}.",)
    prices = relaxed.table(found.values)
    return PricePlan(prices, out_of_time=late, stops=stops if found.outcome == "stopped" else ())


def solve_relaxed(
    relaxed: RelaxedProgram, problem: PricingProblem, budget: SolveBudget
) -> Solution:
    """Round the linear relaxation, and branch only if that leaves too wide a gap."""
    model, chosen = load_model(relaxed.program, problem.solve.solver), relaxed.chosen
    root = model.relax(budget.deadline.left)
    if root.values is None:
        return root
    fixed = np.eye(chosen.shape[1])[relaxed.highest_prices(root.values)].ravel()
    model.set_bounds(chosen.ravel(), fixed, fixed)
    rounded = model.relax(budget.deadline.left)
    if rounded.values is None:
        return rounded
    if is_within_gap(rounded.objective, root.bound, problem.solve.gap):
        return Solution("optimal", rounded.values, rounded.objective, root.bound)
    model.set_bounds(chosen.ravel(), 0, 1)
    found = model.search(
        problem.solve.gap, budget.deadline.left, rounded.values, problem.model.max_nodes
    )
    best = max(found, rounded, key=lambda each: each.objective)
    return Solution(found.outcome, best.values, best.objective, min(found.bound, root.bound))
