"""Approximate dynamic programming with separable, concave, piecewise-linear value functions.

There is one function for each period, vehicle type and zone, stored as its slopes. Each pass
simulates days under the current rule, updates the slopes backwards in time, and makes them concave
again.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, Progress, ResidentCache, map_once
from fleetsweep.scenarios.demand import DailyRequests, ListedDemand, draw_days
from fleetsweep.solvers.risk import weighted_sum
from fleetsweep.solvers.two_stage import Deadline, status_of
from fleetsweep.studies.relocation.foresight import wait_and_see_values
from fleetsweep.studies.relocation.planning import RelocationPlan, RelocationTask
from fleetsweep.studies.relocation.policy.backup import PeriodRecord, Prices, add_period
from fleetsweep.studies.relocation.policy.rule import TonightModel, ValueRule
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.simulator import RelocationSimulation

_BLOCKS_PER_PASS = 8
_DAYS_PER_BLOCK = 24
_SCORING_BLOCK = 100
_LEARNING_SHARE_OF_TIME = 0.5
# With types that compete, each day's wait-and-see bound is a large linear program and not a flow.
_MAX_BOUND_PROGRAMS = 300


def plan_policy(task: RelocationTask, context: Context, deadline: Deadline) -> RelocationPlan:
    """Learn the rule. The objective is its simulated profit, and the bound is wait-and-see."""
    state = _learn(task, context, Deadline(_LEARNING_SHARE_OF_TIME * deadline.left))
    if task.problem.types_compete and not isinstance(task.problem.demand, ListedDemand):
        task = replace(task, scenarios=min(task.scenarios, _MAX_BOUND_PROGRAMS))
    job = _ScoringJob(task)
    answers = map_once(context.workers, job, task.blocks(_SCORING_BLOCK), state)
    objective = weighted_sum(np.concatenate([a["profit"] for a in answers]), task.probabilities)
    _, bounds = wait_and_see_values(task, context, deadline, integer=False)
    bound = max(weighted_sum(bounds, task.probabilities), objective)
    status = status_of(objective, bound, task.solve.gap, deadline)
    figures = {"wait_and_see": bound, "scenarios": task.scenarios}
    return RelocationPlan(status, objective, bound, state, figures)


def _learn(task: RelocationTask, context: Context, deadline: Deadline) -> Arrays:
    problem, passes = task.problem, task.model.passes
    zone_slots = _zone_slots(problem)
    tonight = TonightModel(problem, zone_slots)
    worth = np.zeros((problem.periods, problem.types, zone_slots[-1]))
    state = {"worth": worth, "zone_slots": zone_slots, "tonight": tonight.moves(worth)}
    job = _PassJob(task)
    for number in range(passes):
        context.report(Progress(f"learning, pass {number + 1} of {passes}"))
        request = {**state, "pass": np.array(number), "step": np.array(_step(number, passes))}
        answers = context.workers.map(job, range(_BLOCKS_PER_PASS), request)
        mean = np.array([answer["worth"] for answer in answers], np.float64).mean(axis=0)
        worth = _project_concave(mean, zone_slots)
        state |= {"worth": worth, "tonight": tonight.moves(worth)}
        if deadline.passed:
            break
    context.workers.release(job)
    return state


def _step(number: int, passes: int) -> float:
    """Return a pass's step size: constant while the rule changes, then falling to average noise."""
    if number == 0:
        return 1.0
    return 1 / (3 + max(number - passes // 2, 0))


def _zone_slots(problem: RelocationProblem) -> Ints:
    """Return where each zone's slopes start. A zone has more than it can use on a busy day."""
    busy_day = 2 * problem.departures().sum(axis=0) + 6
    slots = np.minimum(busy_day.astype(np.int64), problem.fleet.max() + 1)
    return np.append(0, slots.cumsum())


def _project_concave(worth: Floats, zone_slots: Ints) -> Floats:
    """Make each zone's slopes non-increasing by isotonic regression, in place."""
    rises = np.diff(worth, axis=2, append=-np.inf) > 0
    rises[:, :, zone_slots[1:] - 1] = False
    for first, end in pairwise(zone_slots):
        for period, vehicle in np.argwhere(rises[:, :, first:end].any(axis=2)):
            slots = worth[period, vehicle, first:end]
            slots[:] = isotonic_regression(slots, increasing=False).x
    return worth


@dataclass(frozen=True)
class _PassJob:
    """Simulates fresh days forwards under the rule, then updates the values backwards."""

    task: RelocationTask

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        problem = self.task.problem
        rule = ValueRule.of(problem, request)
        days = self._days(int(request["pass"]) * _BLOCKS_PER_PASS + block)
        simulation = RelocationSimulation(problem, days)
        starts, ends = [], []
        for period in range(problem.periods):
            if period in rule.periods:
                simulation.move(rule)
            starts.append(simulation.stock.copy())
            simulation.serve_until(period + 1)
            ends.append(simulation.stock.copy())
        starts.append(ends[-1])

        cells, step = problem.demand.cells, float(request["step"])
        prices = Prices(
            problem.trip_profit, problem.parking_cost, problem.move_cost, problem.substitution
        )
        columns = [c[days.requests] for c in (cells.origin, cells.destination, cells.vehicle)]
        edges = [
            days.starts[day] + np.searchsorted(cells.period[requests], range(problem.periods + 1))
            for day, requests in enumerate(days)
        ]
        worth = np.concatenate([rule.worth, np.zeros_like(rule.worth[:1])])
        for period in reversed(range(problem.periods)):
            worth[period] *= 1 - step
            for day in range(len(days)):
                span = slice(*edges[day][period : period + 2])
                origin, destination, wanted = (column[span] for column in columns)
                served_by, start, end = simulation.served_by[span], starts[period], ends[period]
                add_period(
                    worth[period],
                    step / len(days),
                    PeriodRecord(origin, destination, wanted, served_by, start[day], end[day]),
                    prices,
                    worth[period + 1],
                    rule.zone_slots,
                    starts[period + 1][day],
                    period + 1 in rule.periods,
                )
        return {"worth": worth[:-1].astype(np.float32)}

    def _days(self, number: int) -> DailyRequests:
        demand = self.task.problem.demand
        if isinstance(demand, ListedDemand):
            demand = replace(demand, at_random=True)
        indices = range(number * _DAYS_PER_BLOCK, (number + 1) * _DAYS_PER_BLOCK)
        return draw_days(demand, self.task.seed, Stream.POLICY, indices)


@dataclass(frozen=True)
class _ScoringJob:
    task: RelocationTask

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        problem, days = self.task.problem, self.task.days(self.task.block(block, _SCORING_BLOCK))
        return {
            "profit": RelocationSimulation(problem, days).run(ValueRule.of(problem, request)).profit
        }
