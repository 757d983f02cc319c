"""Finds the routes of each policy.

`optimized` alternates between two steps. Workers compute the stations' curves around the best
plan so far, on blocks of training scenarios that add up. Then they search for routes against the
mean of the curves so far (the method of successive averages). The simulator, not the curves,
decides which of the plans is kept.
"""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.results import Status
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, Progress, Workers
from fleetsweep.scenarios.city import NO_LIMIT
from fleetsweep.solvers.risk import risk_adjusted, scenario_weights
from fleetsweep.solvers.routing.problem import Route, plan_value
from fleetsweep.solvers.two_stage import Deadline, relative_gap
from fleetsweep.studies.routes.curves import concave
from fleetsweep.studies.routes.jobs import BoundJob, ScenarioJob, SearchJob
from fleetsweep.studies.routes.problem import Night, VanPlan, pack_routes, unpack_routes

_SHARES_OF_ITERATIONS = (0.1, 0.2, 0.5, 0.2)
"""One for each round. The early curves are drawn around a poor plan, and deserve little effort."""
_SHARE_OF_TIME_TO_SEARCH = 0.7
_HALF_FULL_SHARE_OF_ITERATIONS = 0.1
_HALF_FULL_UNIT_IN_MINUTES = 20
"""The rule drives this long to lower the sum of squares by 1, so that cost only breaks ties."""
_BLOCKS_AT_ONCE = 64
_MOST_LEVELS = 2000


@dataclass(frozen=True)
class SolvedNight:
    plan: VanPlan
    status: Status
    objective: float
    """The plan's simulated, risk-adjusted profit on the training scenarios."""
    bound: float
    baseline: float
    """The objective of moving nothing."""


@dataclass(frozen=True)
class _Candidate:
    plan: VanPlan
    profits: Floats
    objective: float


def plan_optimized(night: Night, context: Context, deadline: Deadline) -> SolvedNight:
    with ExitStack() as stack:
        planner = _Planner(night, context.workers, deadline, stack)
        best = baseline = planner.judge([[]])[0]
        history: list[Floats] = []
        for number, share in enumerate(_SHARES_OF_ITERATIONS):
            stage = f"searching for routes, round {number + 1} of {len(_SHARES_OF_ITERATIONS)}"
            context.report(Progress(stage, best.objective))
            history.append(planner.curves(best))
            # The first curves are drawn around no moves, which is far from any good plan.
            marginal = planner.concave(np.mean(history[1:] or history, axis=0))
            share_of_time = _SHARE_OF_TIME_TO_SEARCH * share / sum(_SHARES_OF_ITERATIONS[number:])
            found = planner.search(marginal, best.plan.routes, number, share, share_of_time)
            best = max([best, *planner.judge(found)], key=lambda each: each.objective)
            if planner.is_cut_short and deadline.passed:
                break
        context.report(Progress("proving a bound", best.objective))
        bound = planner.bound(best)
    is_proven = relative_gap(best.objective - baseline.objective, bound - baseline.objective)
    status: Status = "optimal" if is_proven <= night.solve.gap else "feasible"
    status = "time_limit" if planner.is_cut_short and status != "optimal" else status
    return SolvedNight(best.plan, status, best.objective, bound, baseline.objective)


def plan_half_full(night: Night, context: Context, deadline: Deadline) -> VanPlan:
    """Return routes that minimise the stations' squared distances from half full.

    Each type's target is its share of the fleet. Zones with no known docks are left alone.
    """
    docks, fleet = night.simulator.network.docks, night.stock.sum(axis=0)
    is_known = docks < NO_LIMIT
    target = docks[:, None] / 2 * fleet / max(fleet.sum(), 1)
    vehicles_before = np.arange(min(docks[is_known].max(initial=1), _MOST_LEVELS) + 1)
    marginal = 2 * (target[..., None] - vehicles_before) - 1
    unit = _HALF_FULL_UNIT_IN_MINUTES * max(night.crew.cost_per_hour, 1) / 60
    marginal = np.where(is_known[:, None, None], unit * marginal, 0)
    alone = night.leaving_alone(~is_known)
    with ExitStack() as stack:
        planner = _Planner(alone, context.workers, deadline, stack)
        found = planner.search(marginal, [], 0, _HALF_FULL_SHARE_OF_ITERATIONS, 1.0)
    problem = alone.routing(marginal)
    return VanPlan.of(night.routing(), max(found, key=lambda routes: plan_value(problem, routes)))


class _Planner:
    """The steps of a solve. Each is a question to the workers, so that a run can resume."""

    def __init__(
        self, night: Night, workers: Workers, deadline: Deadline, stack: ExitStack
    ) -> None:
        self._night, self._workers, self._unpriced = night, workers, night.routing()
        self._scenarios = ScenarioJob(
            night.simulator, Stream.TRAIN, night.scenarios, _levels(night)
        )
        self._searches, self._bound = SearchJob(night, deadline), BoundJob(night, deadline)
        for job in (self._scenarios, self._searches, self._bound):
            stack.callback(workers.release, job)
        self._chances = np.full(night.scenarios, 1 / night.scenarios)
        self._ceiling = np.inf
        self._last_curves: tuple[_Candidate, Floats] | None = None
        self.is_cut_short = False

    def judge(self, found: list[list[Route]]) -> list[_Candidate]:
        plans = [VanPlan.of(self._unpriced, routes) for routes in found]
        ceiling, earnings = self._scenarios.earnings(self._workers, plans)
        self._ceiling = self._objective(ceiling)
        return [
            _Candidate(plan, earned - plan.cost, self._objective(earned - plan.cost))
            for plan, earned in zip(plans, earnings, strict=True)
        ]

    def curves(self, around: _Candidate) -> Floats:
        if self._last_curves and self._last_curves[0] is around:
            return self._last_curves[1]
        weights = scenario_weights(around.profits, self._chances, self._night.risk)
        request = {"stocks": around.plan.morning[None], "weights": weights}
        blocks, total = self._scenarios.blocks, np.zeros(())
        # A few blocks at a time, so that the driver's memory does not grow with the scenarios.
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            some = blocks[first : first + _BLOCKS_AT_ONCE]
            for answer in self._workers.map(self._scenarios, some, request):
                total = total + answer["marginal"]
        self._last_curves = around, total
        return total

    def concave(self, marginal: Floats) -> Floats:
        return concave(marginal, self._night.simulator.network.docks)

    def search(
        self, marginal: Floats, start: list[Route], number: int, share: float, share_of_time: float
    ) -> list[list[Route]]:
        request = pack_routes(start) | {
            "marginal": marginal,
            "round": np.array([number]),
            "iterations": np.array([max(round(share * self._night.iterations), 1)]),
            "share_of_time": np.array([share_of_time]),
        }
        searches = range(self._night.simulator.model.searches)
        answers = self._workers.map(self._searches, searches, request)
        self.is_cut_short |= any(answer["is_cut_short"][0] for answer in answers)
        return [unpack_routes(answer) for answer in answers]

    def bound(self, best: _Candidate) -> float:
        """Return a bound for the model that values any other plan by the curves around this one."""
        risk = self._night.risk
        if risk.weight > 0 and risk.measure == "var":
            # VaR is not concave, so the curves bound nothing. Serving every rider free does.
            return self._ceiling
        marginal = self.concave(self.curves(best))
        (answer,) = self._workers.map(self._bound, [0], {"marginal": marginal})
        self.is_cut_short |= bool(answer["is_cut_short"][0])
        slack = answer["bound"][0] - plan_value(self._night.routing(marginal), best.plan.routes)
        return float(min(best.objective + max(slack, 0), self._ceiling))

    def _objective(self, profits: Floats) -> float:
        return risk_adjusted(profits, self._chances, self._night.risk)


def _levels(night: Night) -> int:
    """Return how many vehicles of each zone get a value of their own."""
    simulator = night.simulator
    demand = simulator.demand.demand
    departures = np.bincount(demand.cells.origin, demand.rates, night.zones)
    # Where nothing limits the stock, a vehicle far beyond the zone's requests is worth nothing.
    useful = np.minimum(3 * departures * simulator.model.days_ahead + 10, night.stock.sum() + 1)
    docks = simulator.network.docks
    return int(np.clip(np.where(docks < NO_LIMIT, docks, useful).max(), 1, _MOST_LEVELS))
