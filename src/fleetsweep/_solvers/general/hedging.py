"""Progressive hedging with a Lagrangian bound, for integer second stages under any first stage.

Each bundle of scenarios makes its own first stage, and pays prices for it that average to zero, so
the bundles' optima add up to a bound. Whatever gap the prices leave is closed by larger bundles.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats, Ints
from fleetsweep._core.settings import RiskSettings
from fleetsweep._core.workers import Residents
from fleetsweep._solvers.backends import NoOptimumError, load_model
from fleetsweep._solvers.general.consensus import Consensus
from fleetsweep._solvers.general.extensive import ExtensiveForm, solve_extensive
from fleetsweep._solvers.general.incumbent import Plans
from fleetsweep._solvers.general.scenario_bounds import value_range
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._solvers.risk import value_at_risk, weighted_sum
from fleetsweep._solvers.task import Task
from fleetsweep._solvers.two_stage import Deadline, TwoStage

_GROWTH = 4
_MOST_ROUNDS = 20
_PATIENCE = 4
# Rounds go on while every few of them close this share of the gap.
_USEFUL_SHARE = 0.15
_BUNDLE_NODES = 2000
_BOX = 100
_LARGEST_STAKE = 0.01


def hedge(task: Task, plans: Plans) -> None:
    plans.settle_for_the_start()
    prices: Floats | None = None
    bundles = len(task.scenarios)
    while bundles > 1 and not plans.should_stop:
        prices = _Hedging(task, plans, bundles).run(prices)
        bundles //= _GROWTH
    if not plans.should_stop:
        solve_extensive(task, plans)


class _Hedging:
    """The rounds with one number of bundles. Scenario s is in bundle `s % bundles`."""

    def __init__(self, task: Task, plans: Plans, bundles: int) -> None:
        self._task, self._plans = task, plans
        self._bundle_of = np.array(task.scenarios) % bundles
        self._chances = np.bincount(self._bundle_of, task.problem.probabilities).astype(float)
        self._job = _BundleJob(
            task.problem,
            bundles,
            task.risk,
            _level_range(task, plans.objective),
            task.settings.solver,
            task.gap / 4,
            task.deadline,
        )

    def run(self, scenario_prices: Floats | None) -> Floats:
        """Takes and returns the best prices by scenario, which carry over to other bundles."""
        plans, prices = self._plans, self._bundle_prices(scenario_prices)
        best, best_prices = np.inf, prices
        consensus: Consensus | None = None
        gaps: list[float] = []
        while not plans.should_stop and not _has_stalled(gaps):
            bound, points, values = self._solve_bundles(prices)
            if bound < best:
                best, best_prices = bound, prices
            plans.tighten(bound)
            if not np.isfinite(values).all() or plans.should_stop:
                break
            if consensus is None:
                consensus = Consensus(self._chances, points, values, prices, self._stake(values))
            else:
                consensus.add(points, values)
            plans.consider_near(consensus.compromise(len(gaps))[: len(self._task.problem.links)])
            prices = consensus.next_prices()
            gaps.append(best - plans.objective)
        self._task.context.workers.release(self._job)
        return np.asarray(best_prices[self._bundle_of])

    def _bundle_prices(self, scenario_prices: Floats | None) -> Floats:
        width = len(self._task.problem.links) + (self._task.risk.weight > 0)
        totals = np.zeros((len(self._chances), width))
        if scenario_prices is not None:
            weighted = self._task.problem.probabilities[:, None] * scenario_prices
            np.add.at(totals, self._bundle_of, weighted)
        return np.asarray(totals / np.where(self._chances > 0, self._chances, 1)[:, None])

    def _solve_bundles(self, prices: Floats) -> tuple[float, Floats, Floats]:
        blocks = range(len(self._chances))
        answers = self._task.context.workers.map(self._job, blocks, {"prices": prices})
        bounds, points, values = (
            np.array([answer[name] for answer in answers]) for name in ("bound", "point", "value")
        )
        if bounds.min() == -np.inf:
            raise NoOptimumError("infeasible")
        bound = weighted_sum(bounds, self._chances) if np.isfinite(bounds).all() else np.inf
        return bound, points, values

    def _stake(self, values: Floats) -> float:
        """About what the bundles' disagreement is worth. Too low a guess does less harm."""
        size = weighted_sum(np.abs(values), self._chances) or 1.0
        gap = self._plans.bound - self._plans.objective
        return float(np.clip(gap / 4, 1e-6 * size, _LARGEST_STAKE * size))


def _has_stalled(gaps: list[float]) -> bool:
    if len(gaps) <= _PATIENCE + 1:
        return False
    is_closing = gaps[-1] < (1 - _USEFUL_SHARE) * gaps[-1 - _PATIENCE]
    return len(gaps) >= _MOST_ROUNDS or not is_closing


def _level_range(task: Task, reached: float) -> tuple[float, float]:
    """Where the value-at-risk of a plan that beats `reached` lies."""
    risk, chances = task.risk, task.problem.probabilities
    if risk.weight == 0:
        return -np.inf, np.inf
    _, highest = value_range(task)
    if not np.isfinite(highest).all():
        return -np.inf, np.inf
    ceiling = value_at_risk(highest, chances, risk.alpha)
    floor = (reached - (1 - risk.weight) * weighted_sum(highest, chances)) / risk.weight
    return min(floor, ceiling), ceiling


@dataclass(frozen=True)
class _Bundle:
    program: LinearProgram
    shared: Ints
    """The columns that all bundles must agree on: the links, and any level of risk."""

    @property
    def nbytes(self) -> int:
        return self.program.nbytes


@dataclass(frozen=True)
class _BundleJob:
    problem: TwoStage
    bundles: int
    risk: RiskSettings
    level_range: tuple[float, float]
    solver: str
    gap: float
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        if self.deadline.passed:
            return _answer(np.inf, request["prices"][block], -np.inf)
        bundle = residents.fetch(block, lambda: self._bundle(block))
        program, shared = bundle.program, bundle.shared
        model = load_model(program, self.solver)
        model.set_profit(shared, program.profit[shared] - request["prices"][block])
        found = model.search(self.gap, self.deadline.left, nodes=_BUNDLE_NODES)
        bound = found.bound
        if found.outcome == "unbounded":
            # These prices prove nothing, but a far point shows the way to correct them.
            start = self.problem.start
            far = _BOX * (1 + (0 if start is None else np.abs(start).max()))
            lower, upper = program.lower[shared], program.upper[shared]
            model.set_bounds(
                shared, np.where(lower > -np.inf, lower, -far), np.where(upper < np.inf, upper, far)
            )
            found = model.search(self.gap, self.deadline.left, nodes=_BUNDLE_NODES)
        if found.values is None:
            return _answer(bound, request["prices"][block], -np.inf)
        return _answer(bound, found.values[shared], program.value(found.values))

    def _bundle(self, block: int) -> _Bundle:
        members = range(block, len(self.problem.probabilities), self.bundles)
        form = ExtensiveForm.of(self.problem, members)
        program = form.with_risk(self.risk)
        if self.risk.weight == 0:
            return _Bundle(program, self.problem.links)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[form.level_column], upper[form.level_column] = self.level_range
        shared = np.append(self.problem.links, form.level_column)
        return _Bundle(replace(program, lower=lower, upper=upper), shared)


def _answer(bound: float, point: Floats, value: float) -> Arrays:
    return {"bound": np.array(bound), "point": point, "value": np.array(value)}
