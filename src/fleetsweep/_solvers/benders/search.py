"""The search: a trust region on the relaxation, then rounding, then an integer master."""

import hashlib
import itertools
from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context, Progress
from fleetsweep._solvers.backends import NoOptimumError, Solution, SolverError
from fleetsweep._solvers.benders.master import Master
from fleetsweep._solvers.benders.objectives import MeanObjective
from fleetsweep._solvers.benders.oracle import Evaluation, Oracle
from fleetsweep._solvers.benders.trust_region import Region
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._solvers.linear_recourse import unsolvable, with_links_fixed
from fleetsweep._solvers.risk import risk_adjusted
from fleetsweep._solvers.two_stage import (
    SMALLEST_GAP,
    Deadline,
    Solved,
    TwoStage,
    relative_gap,
    status_of,
)

# With the relaxation this near its optimum, as a share of the gap, an integer master takes over.
_RELAXATION_SHARE = 0.1
_ROUNDING_TURNS = 3
_OUTWARDS = 0.15
_DIVES = 3
_HUGE_LINK = 1e12
_IDLE_TURNS = 100


@dataclass(frozen=True)
class Trial:
    """A first-stage solution that has been evaluated."""

    solution: Floats
    objective: float
    evaluation: Evaluation


class Search:
    """The state of a decomposition over some of a problem's scenarios."""

    def __init__(
        self,
        problem: TwoStage,
        scenarios: range,
        objective: type[MeanObjective],
        risk: RiskSettings,
        settings: SolveSettings,
        context: Context,
        deadline: Deadline,
    ) -> None:
        self.problem, self.deadline = problem, deadline
        self.gap = max(settings.gap, SMALLEST_GAP)
        self._risk, self._context = risk, context
        self._is_sample = len(scenarios) < len(problem.probabilities)
        self._scenarios = scenarios
        self.oracle = Oracle(problem, scenarios, context.workers)
        builder = ProgramBuilder()
        builder.include(problem.first)
        self.objective = objective(builder, self.oracle, risk)
        self.master = Master(problem, builder, settings.solver)
        self.region = Region(problem)
        self.bound = np.inf
        self.center: Trial | None = None
        """The best solution, whole or not."""
        self.best: Trial | None = None
        """The best whole solution."""
        self._tried: set[bytes] = set()
        self._history: list[tuple[float, float]] = []
        self._last_infeasible: Evaluation | None = None

    @property
    def is_done(self) -> bool:
        return self.best is not None and relative_gap(self.best.objective, self.bound) <= self.gap

    def try_solution(self, values: Floats) -> Trial:
        """Evaluate a solution, learn its cuts, and keep it if it is the best."""
        first = self.problem.first
        solution = np.clip(values[: first.columns], first.lower, first.upper)
        nearest = np.round(solution)
        solution = np.where(first.integer & (np.abs(solution - nearest) < 1e-7), nearest, solution)
        evaluation = self.oracle.evaluate(solution[self.problem.links])
        if not evaluation.feasible:
            self.master.add_cuts(evaluation.barriers, [], lasting=True)
            self._last_infeasible = evaluation
            return Trial(solution, -np.inf, evaluation)
        self.objective.learn(self.master, evaluation)
        later = risk_adjusted(evaluation.values, self.oracle.probabilities, self._risk)
        trial = Trial(solution, first.value(solution) + later, evaluation)
        if self.center is None or trial.objective > self.center.objective:
            self.center = trial
            self.objective.focus(self.master, evaluation)
        is_whole = (solution == nearest)[first.integer].all()
        if is_whole and (self.best is None or trial.objective > self.best.objective):
            self.best = trial
        self._history.append((self.best.objective if self.best else -np.inf, self.bound))
        self._report()
        return trial

    def begin(self, start: Floats | None) -> None:
        """Evaluate a first solution, and move on from it until every scenario is feasible."""
        if start is None:
            start = self._any_solution()
        while self.try_solution(start).objective == -np.inf:
            start = self._require_feasible(self._step_from(start))

    def climb(self, gap: float) -> None:
        """Step within the trust region, until it promises less than `gap`."""
        while not self.deadline.passed and not self.is_done and self._step(gap):
            pass

    def converge(self) -> None:
        """Improve the solution and the bound together, until only rounding keeps them apart."""
        reached, reached_at = (-np.inf, np.inf), 0
        for turn in itertools.count(1):
            assert self.center is not None
            outside = self.master.relax()
            self._tighten(outside.bound)
            left = relative_gap(self.center.objective, self.bound)
            is_tight = left <= max(self.gap * _RELAXATION_SHARE, SMALLEST_GAP)
            if (self.center.objective, self.bound) != reached:
                reached, reached_at = (self.center.objective, self.bound), turn
            # A gap as small as the solver's tolerances may never close.
            is_stuck = turn - reached_at > _IDLE_TURNS + len(self.problem.links)
            if self.deadline.passed or self.is_done or is_tight or is_stuck:
                return
            # Values bend at whole numbers, so a rounded center is often the better one.
            if (turn % _ROUNDING_TURNS == 0 or left <= self.gap) and self._round_once():
                continue
            if self._step(min(self.gap, left) / 2):
                continue
            if outside.values is None:
                self.region.widen(2.0)
                continue
            # The box is used up, and only cuts from beyond it can lower the bound.
            inside = self.center.solution
            between = inside + _OUTWARDS * (outside.values[: len(inside)] - inside)
            if self.try_solution(between) is self.center:
                self.region.recover()

    def round(self) -> None:
        """Look for a whole solution next to the center. It tries once even with no time left."""
        for _ in range(_DIVES):
            if self.is_done or (self.best and self.deadline.passed) or not self._round_once():
                return

    def close_gap(self) -> None:
        """Solve the master in whole numbers, until its bound meets the best solution."""
        # The cuts of earlier whole solutions may have been dropped. From here on none are.
        self._tried.clear()
        while not self.is_done and not self.deadline.passed:
            found = self.master.model.search(self.gap / 2, self.deadline.left)
            if found.outcome == "infeasible" and self.best is None:
                self._require_feasible(found)
            if found.outcome != "infeasible":
                self._tighten(found.bound)
            if found.values is None or self.is_done:
                return
            if not self._try_if_new(found.values):
                return

    def update_bound(self) -> None:
        self._tighten(self.master.relax().bound)

    def result(self) -> Solved:
        if self.best is None:
            raise SolverError("Time ran out before any plan was found. Raise solve.time_limit.")
        objective, solution = self.best.objective, self.best.solution
        bound = max(self.bound, objective)
        return Solved(
            status_of(objective, bound, self.gap, self.deadline),
            solution,
            objective,
            bound,
            self.problem.first.value(solution) + self.best.evaluation.values,
            [*self._history, (objective, bound)],
        )

    def _tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self._report()

    def _step(self, least_promise: float) -> bool:
        center = self.center
        assert center is not None
        step = self._step_from(center.solution)
        if step.outcome == "unbounded" or np.abs(center.evaluation.point).max() > _HUGE_LINK:
            raise NoOptimumError(
                "unbounded",
                "The objective grows without limit as the first-stage variables grow. "
                "Look for a missing bound, or a cost with the wrong sign.",
            )
        if relative_gap(center.objective, step.objective) <= least_promise:
            return False
        self._adapt(center, self.try_solution(step.require("The master problem")), step.objective)
        return True

    def _round_once(self) -> bool:
        assert self.center is not None
        if not self.problem.first.integer.any():
            return False
        values = self.master.dive(self.center.solution)
        return values is not None and self._try_if_new(values)

    def _try_if_new(self, whole: Floats) -> bool:
        key = (whole[: self.problem.first.columns].round(9) + 0.0).tobytes()
        digest = hashlib.sha256(key).digest()
        if digest in self._tried:
            return False
        self._tried.add(digest)
        self.try_solution(whole)
        return True

    def _any_solution(self) -> Floats:
        first = self.problem.first
        origin = np.clip(np.zeros(first.columns), first.lower, first.upper)
        return self._require_feasible(self._step_from(origin))

    def _step_from(self, solution: Floats) -> Solution:
        """The master's best solution in the box, which grows until it holds a feasible one."""
        step = self.master.relax_within(solution[self.problem.links], self.region.reach)
        if step.outcome != "infeasible":
            return step
        anywhere = self.master.relax()
        if anywhere.outcome == "infeasible" or self.region.is_boundless:
            return anywhere
        self.region.widen(4.0)
        return self._step_from(solution)

    def _adapt(self, center: Trial, trial: Trial, promised: float) -> None:
        kept = (trial.objective - center.objective) / (promised - center.objective)
        if kept > 0:
            self.master.drop_idle_cuts()
        self.region.adapt(kept)

    def _require_feasible(self, found: Solution) -> Floats:
        at = self._last_infeasible
        if found.outcome != "infeasible" or at is None:
            return found.require("The first stage")
        scenario = self._scenarios[int(np.argmin(at.values))]
        program = with_links_fixed(self.problem.recourse.program(scenario), at.point)
        raise unsolvable(scenario, "infeasible", program)

    def _report(self) -> None:
        if self._is_sample or self.center is None:
            self._context.report(Progress(f"warming up on {len(self._scenarios):,} scenarios"))
            return
        objective = self.center.objective
        if not np.isfinite(self.bound):
            self._context.report(Progress("solving", objective))
            return
        objective = self.best.objective if self.best else objective
        gap = relative_gap(objective, self.bound)
        self._context.report(Progress("solving", objective, self.bound, gap))
