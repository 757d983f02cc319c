"""Appendix H's two models, in which the operator may refuse trips and pick their destinations.

Only their prices are kept, to be played on days where it may not.
"""

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.workers import Progress
from fleetsweep._solvers.backends import Solution, load_model
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._solvers.two_stage import SMALLEST_GAP, relative_gap
from fleetsweep._studies.pricing.market import Market
from fleetsweep._studies.pricing.problem import Effort, Plan, Task

_TOLERANCE = 1e-6


class RelaxedProgram:
    """The routes of a group share a price: each route alone, or all from one zone in a period."""

    def __init__(self, market: Market, *, by_trip: bool) -> None:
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
        """By group, the highest price that leaves the demand for these rentals."""
        rented = solution[self._rentals].sum(axis=1, keepdims=True)
        by_route = (self._customers[:, 1:] >= rented * (1 - _TOLERANCE)).sum(axis=1)
        prices = np.full(len(self.chosen), self._customers.shape[1] - 1)
        np.minimum.at(prices, self._group, by_route)
        return prices

    def table(self, solution: Floats) -> Ints:
        """The price nearest to the plain mean over the routes from each zone in each period."""
        fares, prices = self._market.tariff.fare_per_minute, self._market.uniform()
        by_route = fares[self.highest_prices(solution)[self._group]]
        places, place = np.unique(self._place, return_inverse=True)
        means = np.bincount(place, by_route) / np.bincount(place)
        prices.flat[places] = np.abs(means[:, None] - fares).round(12).argmin(axis=1)
        return prices


def plan_relaxed(policy: str, task: Task, effort: Effort, *, by_trip: bool) -> Plan:
    effort.report(Progress(policy))
    relaxed = RelaxedProgram(task.market, by_trip=by_trip)
    found = solve_relaxed(relaxed, task, effort)
    late = found.outcome == "stopped" and effort.deadline.passed
    if found.values is None:
        stop = f"solve.time_limit stopped '{policy}' before any table, so it has the base price."
        return Plan(task.market.uniform(), out_of_time=True, stops=(stop,))
    limit = "solve.time_limit" if late else "pricing.max_nodes"
    gap = relative_gap(found.objective, found.bound)
    stops = (f"{limit} stopped the model of '{policy}' with a gap of {gap:.2%}.",)
    prices = relaxed.table(found.values)
    return Plan(prices, out_of_time=late, stops=stops if found.outcome == "stopped" else ())


def solve_relaxed(relaxed: RelaxedProgram, task: Task, effort: Effort) -> Solution:
    """Round the linear relaxation, and search only if that leaves too wide a gap."""
    model, chosen = load_model(relaxed.program, task.solve.solver), relaxed.chosen
    root = model.relax(effort.deadline.left)
    if root.values is None:
        return root
    fixed = np.eye(chosen.shape[1])[relaxed.highest_prices(root.values)].ravel()
    model.set_bounds(chosen.ravel(), fixed, fixed)
    rounded = model.relax(effort.deadline.left)
    if rounded.values is None:
        return rounded
    if relative_gap(rounded.objective, root.bound) <= max(task.solve.gap, SMALLEST_GAP):
        return Solution("optimal", rounded.values, rounded.objective, root.bound)
    model.set_bounds(chosen.ravel(), 0, 1)
    found = model.search(task.solve.gap, effort.deadline.left, rounded.values, task.model.max_nodes)
    best = max(found, rounded, key=lambda each: each.objective)
    return Solution(found.outcome, best.values, best.objective, min(found.bound, root.bound))
