"""Maximises a blend of the mean and the value-at-risk by decomposition.

This objective is not concave, because it depends on which scenarios are excluded, that is, allowed
to fall below the level. With that choice fixed it is concave, so a local search excludes the worst
scenarios of the best plan so far. With few scenarios, an integer master then makes the choice
exactly. With many, the bound is a quantile of single-scenario bounds.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.core.workers import Progress, ResidentCache
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.benders.master import Master
from fleetsweep.solvers.benders.objectives import MeanObjective
from fleetsweep.solvers.benders.oracle import Evaluation, Oracle
from fleetsweep.solvers.benders.phases import solve_concave
from fleetsweep.solvers.benders.search import BendersSearch
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.solvers.risk import value_at_risk
from fleetsweep.solvers.risk_program import add_tail_budget
from fleetsweep.solvers.task import SolveTask
from fleetsweep.solvers.two_stage import Recourse, TwoStage, TwoStageResult

MOST_SCENARIOS_FOR_EXACT = 100
_CUTS_NEAR_THE_LEVEL = 30
_BOUNDS_PER_ROUND = 32
_WARM_UP_GAP = 5e-4


def solve_value_at_risk(task: SolveTask) -> TwoStageResult:
    """Start from the plan that is best for CVaR, improve it locally, and bound the optimum."""
    problem, settings = task.problem, task.settings
    loose_gap = max(settings.gap, _WARM_UP_GAP)
    loose = replace(task, settings=settings.model_copy(update={"gap": loose_gap}))
    for_cvar = solve_concave(loose).result()
    search = BendersSearch(task, task.scenarios, _VarObjective)
    assert isinstance(search.objective, _VarObjective)
    lowest, highest = _link_range(problem, settings.solver)
    search.objective.link_range = lowest, highest
    search.initialize(for_cvar.solution)
    is_bounded = bool(np.isfinite(highest - lowest).all())
    is_small = is_bounded and len(task.scenarios) <= MOST_SCENARIOS_FOR_EXACT
    if not is_small and not task.deadline.passed:
        from_here = replace(problem, start=for_cvar.solution)
        neutral = solve_concave(replace(loose, problem=from_here, risk=RiskSettings()))
        search.bound = _quantile_bound(task, neutral)
        search.try_solution(neutral.result().solution)
    search.improve_locally(max(search.gap / 8, 1e-6))
    search.find_integer_solution()
    if is_bounded:
        search.objective.free_exclusions(search.master)
        search.update_bound()
    if is_small:
        search.solve_integer_master()
    search.oracle.release()
    return search.result()


class _VarObjective(MeanObjective):
    """The value-at-risk as a level below the cuts of every scenario that is not excluded.

    Each scenario has a binary column, which switches its cuts off through a big-M term.
    """

    link_range: tuple[Floats, Floats]

    def __init__(self, builder: ProgramBuilder, oracle: Oracle, risk: RiskSettings) -> None:
        super().__init__(builder, oracle, risk)
        count = len(oracle.probabilities)
        self._level = builder.columns(1, risk.weight, upper=0)
        self._excluded = builder.columns(count, upper=0, integer=True)
        add_tail_budget(builder, self._excluded, oracle.probabilities, risk.alpha)
        self._ceiling: float | None = None
        self._fixed_exclusions: Bools | None = np.zeros(count, bool)
        """Which scenarios may fall below the level, or None once the master chooses them."""

    def add_cuts(self, master: Master, at: Evaluation) -> None:
        super().add_cuts(master, at)
        scenarios = self._scenarios_to_cut(at)
        planes = self._oracle.scenario_cuts(at, scenarios)
        # With an unbounded link the master never chooses the scenarios, so any wide range will do.
        far = 1e3 * (1 + np.abs(at.point))
        lowest = np.where(np.isfinite(self.link_range[0]), self.link_range[0], -far)
        highest = np.where(np.isfinite(self.link_range[1]), self.link_range[1], far)
        ends = np.stack([planes[:, 1:] * lowest, planes[:, 1:] * highest])
        if self._ceiling is None:
            tops = np.full(len(at.values), np.inf)
            tops[scenarios] = planes[:, 0] + ends.max(axis=0).sum(axis=1)
            self._ceiling = value_at_risk(tops, self._oracle.probabilities, self._risk.alpha)
            master.model.set_bounds(self._level, -np.inf, self._ceiling)
        big_m = np.maximum(self._ceiling - planes[:, 0] - ends.min(axis=0).sum(axis=1), 0)
        master.add_cuts(planes, [(self._level, 1.0), (self._excluded[scenarios], -big_m)])

    def recenter(self, master: Master, at: Evaluation) -> None:
        if self._fixed_exclusions is not None:
            self._fixed_exclusions = at.values < self._level_at(at)
            master.model.set_bounds(self._excluded, self._fixed_exclusions, self._fixed_exclusions)

    def free_exclusions(self, master: Master) -> None:
        """Let the master choose which scenarios to exclude, so that its optimum is a bound."""
        self._fixed_exclusions = None
        master.model.set_bounds(self._excluded, 0, 1)

    def _level_at(self, at: Evaluation) -> float:
        return value_at_risk(at.values, self._oracle.probabilities, self._risk.alpha)

    def _scenarios_to_cut(self, at: Evaluation) -> Ints:
        """Return the scenarios that set the level, ranked at this point or at the center."""
        order = np.argsort(at.values, kind="stable")
        below = int((at.values < self._level_at(at)).sum())
        if self._ceiling is None or self._fixed_exclusions is None:
            return np.sort(order[: below + _CUTS_NEAR_THE_LEVEL + MOST_SCENARIOS_FOR_EXACT])
        kept = order[~self._fixed_exclusions[order]]
        return np.union1d(order[below:][:_CUTS_NEAR_THE_LEVEL], kept[:_CUTS_NEAR_THE_LEVEL])


def _link_range(problem: TwoStage, solver: str) -> tuple[Floats, Floats]:
    """Return the links' bounds. Infinite ones are tightened by an LP over the first stage."""
    first = problem.first
    limits = first.lower[problem.links], first.upper[problem.links]
    for direction, ends in zip((-1, 1), limits, strict=True):
        for link in np.flatnonzero(np.isinf(ends)):
            profit = np.zeros(first.columns)
            profit[problem.links[link]] = direction
            extreme = load_model(replace(first, profit=profit, offset=0.0), solver).relax()
            ends[link] = direction * extreme.bound
    return limits


def _quantile_bound(task: SolveTask, neutral: BendersSearch) -> float:
    """Return an upper bound on the objective, from one LP for each scenario near the tail.

    The objective is a quantile over scenarios of `(1 - weight) * mean + weight * value`. Each
    scenario's term is at most its own maximum over all plans, and so the objective is at most the
    same quantile of those maxima. Only scenarios near the tail can set it.
    """
    problem, risk, context, solved = neutral.problem, task.risk, task.context, neutral.result()
    mean = _mean_model(neutral, 1 - risk.weight)
    job = _BestCaseJob(mean, problem.links, problem.recourse, risk.weight, task.settings.solver)
    floors = (1 - risk.weight) * solved.objective + risk.weight * solved.values
    order = np.argsort(floors, kind="stable")
    in_tail = int((floors <= value_at_risk(floors, problem.probabilities, risk.alpha)).sum())
    maxima = np.full(len(floors), np.inf)
    bound = np.inf
    for first in range(0, min(2 * in_tail, len(order)), _BOUNDS_PER_ROUND):
        if neutral.deadline.passed or floors[order[first]] >= bound:
            break
        context.report(Progress("bounding the value-at-risk"))
        batch = order[first : first + _BOUNDS_PER_ROUND]
        answers = context.workers.map(job, batch.tolist(), {})
        maxima[batch] = [answer["bound"] for answer in answers]
        bound = value_at_risk(maxima, problem.probabilities, risk.alpha)
    context.workers.release(job)
    return bound


def _mean_model(neutral: BendersSearch, weight: float) -> LinearProgram:
    """Return the first stage plus `weight` times the risk-neutral cuts' estimate of the mean."""
    builder = ProgramBuilder()
    links = builder.include(neutral.problem.first)[neutral.problem.links]
    probabilities = neutral.oracle.group_probabilities
    means = builder.columns(len(probabilities), weight * probabilities, lower=-np.inf)
    for planes in neutral.objective.mean_planes if weight else []:
        rows = builder.rows(len(planes), upper=planes[:, 0])
        builder.entries(rows, means)
        builder.entries(rows[:, None], links, -planes[:, 1:])
    return builder.build()


@dataclass(frozen=True)
class _BestCaseJob:
    """Maximises one scenario's term of the quantile bound over all plans."""

    mean: LinearProgram
    links: Ints
    recourse: Recourse
    weight: float
    solver: str

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        builder = ProgramBuilder()
        builder.include(self.mean)
        builder.include(self.recourse.program(block), self.weight, shared=self.links)
        return {"bound": np.array(load_model(builder.build(), self.solver).relax().bound)}
