"""The search: a trust region on the relaxation, then rounding, then an integer master."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.errors import FleetsweepError
from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context, Progress
from fleetsweep._solvers.backends import Solution, SolverError
from fleetsweep._solvers.benders.master import Master
from fleetsweep._solvers.benders.objectives import CvarObjective, MeanObjective
from fleetsweep._solvers.benders.oracle import Evaluation, Oracle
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

_SMALLEST_SAMPLE = 40
_SAMPLE_GROWTH = 5
_SAMPLE_GAP = 1e-3
# The relaxation may use this share of the gap. The rest is left for rounding.
_RELAXATION_SHARE = 0.6
_DIVES = 3
_HUGE_RADIUS = 1e15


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
        self.master = Master(problem, builder.build(), settings.solver)
        self.radius = 1.0
        self.bound = np.inf
        self.center: Trial | None = None
        """The best solution, whole or not."""
        self.best: Trial | None = None
        """The best whole solution."""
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

    def improve_relaxation(self, gap: float) -> None:
        """Linderoth and Wright's box trust region, until the center is within `gap` of the bound.

        An objective that is not concave has no bound here, and stops when the box promises little.
        """
        while not self.deadline.passed and not self.is_done:
            assert self.center is not None
            center = self.center
            step = self._step_from(center.solution)
            if relative_gap(center.objective, step.objective) <= gap / 2:
                if not self.objective.is_concave or self._is_sample:
                    return
                if relative_gap(center.objective, self.update_bound()) <= gap:
                    return
                self._widen(2.0)
                continue
            trial = self.try_solution(step.require("The master problem"))
            self._adapt(center, trial, step.objective)

    def round(self) -> None:
        """Look for a whole solution next to the center. It tries once even with no time left."""
        for attempt in range(_DIVES):
            if self.is_done or (attempt and self.deadline.passed):
                return
            assert self.center is not None
            values = self.master.dive(self.center.solution)
            if values is None or not self._promises_more(values):
                return
            self.try_solution(values)

    def close_gap(self) -> None:
        """Solve the master in whole numbers, until its bound meets the best solution."""
        tried: set[bytes] = set()
        while not self.is_done and not self.deadline.passed:
            found = self.master.model.search(self.gap / 2, self.deadline.left)
            if found.outcome == "infeasible" and self.best is None:
                self._require_feasible(found)
            if found.outcome != "infeasible":
                self.bound = min(self.bound, found.bound)
            if found.values is None or self.is_done:
                return
            links = found.values[self.problem.links].tobytes()
            if links in tried:
                return
            tried.add(links)
            self.try_solution(found.values)

    def update_bound(self) -> float:
        self.bound = min(self.bound, self.master.relax().bound)
        self._report()
        return self.bound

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

    def _promises_more(self, values: Floats) -> bool:
        if self.best is None:
            return True
        links = self.problem.links
        return not np.array_equal(values[links], self.best.solution[links])

    def _any_solution(self) -> Floats:
        first = self.problem.first
        origin = np.clip(np.zeros(first.columns), first.lower, first.upper)
        return self._require_feasible(self._step_from(origin))

    def _step_from(self, solution: Floats) -> Solution:
        """The master's best solution in the box, which grows until it holds a feasible one."""
        links = solution[self.problem.links]
        scale = np.ones(len(links)) if self.problem.step is None else self.problem.step
        step = self.master.relax_within(links, self.radius * scale)
        if step.outcome == "infeasible" and self.master.relax().outcome != "infeasible":
            self._widen(4.0)
            return self._step_from(solution)
        return step

    def _adapt(self, center: Trial, trial: Trial, promised: float) -> None:
        kept = (trial.objective - center.objective) / (promised - center.objective)
        if kept > 0:
            self.master.drop_idle_cuts()
        if kept > 0.6:
            self._widen(2.0)
        elif -np.inf < kept < -0.25:
            self.radius /= min(1.5 - kept / 2, 4.0)

    def _widen(self, factor: float) -> None:
        self.radius *= factor
        if self.radius > _HUGE_RADIUS:
            raise FleetsweepError(
                "The objective grows without limit as the first-stage variables grow. "
                "Look for a missing bound, or a cost with the wrong sign."
            )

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


def solve_concave(
    problem: TwoStage,
    risk: RiskSettings,
    settings: SolveSettings,
    context: Context,
    deadline: Deadline,
) -> Search:
    """Optimise the mean and CVaR, on ever larger samples so that few passes touch all scenarios."""
    objective = CvarObjective if risk.weight > 0 else MeanObjective
    risk = risk.model_copy(update={"measure": "cvar"})
    start, radius = problem.start, 1.0
    for scenarios in _samples(problem.probabilities):
        search = Search(problem, scenarios, objective, risk, settings, context, deadline)
        search.radius = radius
        search.begin(start)
        if scenarios.step > 1:
            search.improve_relaxation(_SAMPLE_GAP)
            assert search.center is not None
            start, radius = search.center.solution, search.radius
        else:
            _finish(search)
        search.oracle.release()
    return search


def _finish(search: Search) -> None:
    search.improve_relaxation(_RELAXATION_SHARE * search.gap)
    search.round()
    if not search.is_done:
        # The relaxation is cheap to tighten, next to an integer master.
        search.improve_relaxation(search.gap / 10)
        search.round()
    search.close_gap()
    if search.best is None and search.problem.start is not None:
        search.try_solution(search.problem.start)
    if not search.is_done:
        search.update_bound()


def _samples(probabilities: Floats) -> list[range]:
    """Evenly spaced samples of rising size, ending with every scenario."""
    samples = [range(len(probabilities))]
    while len(smaller := samples[0][::_SAMPLE_GROWTH]) >= _SMALLEST_SAMPLE:
        if not probabilities[:: smaller.step].any():
            break
        samples.insert(0, smaller)
    return samples
