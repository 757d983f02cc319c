"""Progressive hedging (Rockafellar and Wets 1991), for integer recourse under any first stage.

Each bundle of scenarios chooses its own first stage, and pays Lagrange multipliers for it. They
average to zero, so the bundles' optima add up to a bound. Larger bundles close whatever duality gap
is left.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.core.workers import ResidentCache
from fleetsweep.solvers.backends import NoOptimumError, load_model
from fleetsweep.solvers.general.consensus import Consensus
from fleetsweep.solvers.general.extensive import ExtensiveForm, solve_extensive
from fleetsweep.solvers.general.incumbent import Incumbent
from fleetsweep.solvers.general.scenario_bounds import value_range
from fleetsweep.solvers.linear import LinearProgram
from fleetsweep.solvers.risk import value_at_risk, weighted_sum
from fleetsweep.solvers.task import SolveTask
from fleetsweep.solvers.two_stage import Deadline, TwoStage

_BUNDLE_GROWTH = 4
_MOST_ROUNDS = 20
_STALL_ROUNDS = 4
# The rounds go on while the last `_STALL_ROUNDS` of them closed this share of the gap.
_USEFUL_SHARE = 0.15
_BUNDLE_NODES = 2000
_FAR_POINT_SCALE = 100
_LARGEST_PENALTY_SHARE = 0.01


def progressive_hedging(task: SolveTask, incumbent: Incumbent) -> None:
    """Run rounds with ever larger bundles, up to the extensive form, until the gap is met."""
    incumbent.ensure_solution()
    multipliers: Floats | None = None
    bundles = len(task.scenarios)
    while bundles > 1 and not incumbent.should_stop:
        multipliers = _HedgingRounds(task, incumbent, bundles).run(multipliers)
        bundles //= _BUNDLE_GROWTH
    if not incumbent.should_stop:
        solve_extensive(task, incumbent)


class _HedgingRounds:
    """The rounds with one number of bundles. Scenario s is in bundle `s % bundles`."""

    def __init__(self, task: SolveTask, incumbent: Incumbent, bundles: int) -> None:
        self._task, self._incumbent = task, incumbent
        self._bundle_of = np.array(task.scenarios) % bundles
        self._probabilities = np.bincount(self._bundle_of, task.problem.probabilities).astype(float)
        self._job = _BundleJob(
            task.problem,
            bundles,
            task.risk,
            _level_range(task, incumbent.objective),
            task.settings.solver,
            task.gap / 4,
            task.deadline,
        )

    def run(self, by_scenario: Floats | None) -> Floats:
        """Iterate until progress stalls, and return the multipliers that gave the best bound.

        The multipliers are taken and returned by scenario, so that they carry over to other
        bundles.
        """
        incumbent, multipliers = self._incumbent, self._bundle_multipliers(by_scenario)
        best, best_multipliers = np.inf, multipliers
        consensus: Consensus | None = None
        gaps: list[float] = []
        while not incumbent.should_stop and not _has_stalled(gaps):
            bound, points, values = self._solve_bundles(multipliers)
            if bound < best:
                best, best_multipliers = bound, multipliers
            incumbent.tighten_bound(bound)
            if not np.isfinite(values).all() or incumbent.should_stop:
                break
            if consensus is None:
                consensus = Consensus(
                    self._probabilities, points, values, multipliers, self._penalty_size(values)
                )
            else:
                consensus.add(points, values)
            incumbent.evaluate_near(
                consensus.trial_point(len(gaps))[: len(self._task.problem.links)]
            )
            multipliers = consensus.next_multipliers()
            gaps.append(best - incumbent.objective)
        self._task.context.workers.release(self._job)
        return np.asarray(best_multipliers[self._bundle_of])

    def _bundle_multipliers(self, by_scenario: Floats | None) -> Floats:
        """Return each bundle's mean of its scenarios' multipliers, or zeros at the start."""
        width = len(self._task.problem.links) + (self._task.risk.weight > 0)
        totals = np.zeros((len(self._probabilities), width))
        if by_scenario is not None:
            weighted = self._task.problem.probabilities[:, None] * by_scenario
            np.add.at(totals, self._bundle_of, weighted)
        return np.asarray(
            totals / np.where(self._probabilities > 0, self._probabilities, 1)[:, None]
        )

    def _solve_bundles(self, multipliers: Floats) -> tuple[float, Floats, Floats]:
        """Return the Lagrangian bound, and each bundle's solution and its value."""
        blocks = range(len(self._probabilities))
        answers = self._task.context.workers.map(self._job, blocks, {"prices": multipliers})
        bounds, points, values = (
            np.array([answer[name] for answer in answers]) for name in ("bound", "point", "value")
        )
        if bounds.min() == -np.inf:
            raise NoOptimumError("infeasible")
        bound = weighted_sum(bounds, self._probabilities) if np.isfinite(bounds).all() else np.inf
        return bound, points, values

    def _penalty_size(self, values: Floats) -> float:
        """Estimate what the bundles' disagreement costs. A low guess does less harm than a high."""
        size = weighted_sum(np.abs(values), self._probabilities) or 1.0
        gap = self._incumbent.bound - self._incumbent.objective
        return float(np.clip(gap / 4, 1e-6 * size, _LARGEST_PENALTY_SHARE * size))


def _has_stalled(gaps: list[float]) -> bool:
    if len(gaps) <= _STALL_ROUNDS + 1:
        return False
    is_closing = gaps[-1] < (1 - _USEFUL_SHARE) * gaps[-1 - _STALL_ROUNDS]
    return len(gaps) >= _MOST_ROUNDS or not is_closing


def _level_range(task: SolveTask, reached: float) -> tuple[float, float]:
    """Return the range of the value-at-risk of any plan whose objective beats `reached`."""
    risk, probabilities = task.risk, task.problem.probabilities
    if risk.weight == 0:
        return -np.inf, np.inf
    _, highest = value_range(task)
    if not np.isfinite(highest).all():
        return -np.inf, np.inf
    ceiling = value_at_risk(highest, probabilities, risk.alpha)
    floor = (reached - (1 - risk.weight) * weighted_sum(highest, probabilities)) / risk.weight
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
    """Solves one bundle's Lagrangian subproblem under the requested multipliers."""

    problem: TwoStage
    bundles: int
    risk: RiskSettings
    level_range: tuple[float, float]
    solver: str
    gap: float
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        if self.deadline.passed:
            return _answer(np.inf, request["prices"][block], -np.inf)
        bundle = residents.fetch(block, lambda: self._bundle(block))
        program, shared = bundle.program, bundle.shared
        model = load_model(program, self.solver)
        model.set_profit(shared, program.profit[shared] - request["prices"][block])
        found = model.search(self.gap, self.deadline.left, nodes=_BUNDLE_NODES)
        bound = found.bound
        if found.outcome == "unbounded":
            # These multipliers give no bound, but a distant point shows how to correct them.
            start = self.problem.start
            far = _FAR_POINT_SCALE * (1 + (0 if start is None else np.abs(start).max()))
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
