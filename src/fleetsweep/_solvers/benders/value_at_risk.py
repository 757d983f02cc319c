"""Value-at-risk by decomposition.

The objective is not concave: it depends on which scenarios are given up. With that choice fixed it
is concave, so a local search fixes it by the ranking at the best plan so far. On few scenarios an
integer master then makes the choice exactly. On many, a quantile of one-scenario bounds takes over.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep._core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context, Progress, Residents
from fleetsweep._solvers.backends import load_model
from fleetsweep._solvers.benders.master import Master
from fleetsweep._solvers.benders.objectives import MeanObjective
from fleetsweep._solvers.benders.oracle import Evaluation, Oracle
from fleetsweep._solvers.benders.phases import solve_concave
from fleetsweep._solvers.benders.search import Search
from fleetsweep._solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep._solvers.risk import value_at_risk
from fleetsweep._solvers.risk_program import add_tail_budget
from fleetsweep._solvers.two_stage import Deadline, Recourse, Solved, TwoStage

MOST_SCENARIOS_FOR_EXACT = 100
_CUTS_NEAR_THE_LEVEL = 30
_BOUNDS_PER_ROUND = 32
_WARM_UP_GAP = 5e-4


def solve_value_at_risk(
    problem: TwoStage,
    risk: RiskSettings,
    settings: SolveSettings,
    context: Context,
    deadline: Deadline,
) -> Solved:
    scenarios = range(len(problem.probabilities))
    loose = settings.model_copy(update={"gap": max(settings.gap, _WARM_UP_GAP)})
    cautious = solve_concave(problem, risk, loose, context, deadline).result()
    search = Search(problem, scenarios, _VarObjective, risk, settings, context, deadline)
    assert isinstance(search.objective, _VarObjective)
    lowest, highest = _link_range(problem, settings.solver)
    search.objective.link_range = lowest, highest
    search.begin(cautious.solution)
    is_bounded = bool(np.isfinite(highest - lowest).all())
    is_small = is_bounded and len(scenarios) <= MOST_SCENARIOS_FOR_EXACT
    if not is_small and not deadline.passed:
        from_here = replace(problem, start=cautious.solution)
        neutral = solve_concave(from_here, RiskSettings(), loose, context, deadline)
        search.bound = _quantile_bound(neutral, risk, settings.solver, context)
        search.try_solution(neutral.result().solution)
    search.climb(max(search.gap / 8, 1e-6))
    search.round()
    if is_bounded:
        search.objective.open_choice(search.master)
        search.update_bound()
    if is_small:
        search.close_gap()
    search.oracle.release()
    return search.result()


class _VarObjective(MeanObjective):
    """A level that lies under the cuts of every scenario but those given up."""

    link_range: tuple[Floats, Floats]

    def __init__(self, builder: ProgramBuilder, oracle: Oracle, risk: RiskSettings) -> None:
        super().__init__(builder, oracle, risk)
        count = len(oracle.probabilities)
        self._level = builder.columns(1, risk.weight, upper=0)
        self._given_up = builder.columns(count, upper=0, integer=True)
        add_tail_budget(builder, self._given_up, oracle.probabilities, risk.alpha)
        self._ceiling: float | None = None
        self._choice: Bools | None = np.zeros(count, bool)
        """The scenarios given up, or None once the master chooses."""

    def learn(self, master: Master, at: Evaluation) -> None:
        super().learn(master, at)
        scenarios = self._worth_cutting(at)
        planes = self._oracle.singles(at, scenarios)
        # Without finite limits the choice is never opened, and any wide range will do.
        far = 1e3 * (1 + np.abs(at.point))
        lowest = np.where(np.isfinite(self.link_range[0]), self.link_range[0], -far)
        highest = np.where(np.isfinite(self.link_range[1]), self.link_range[1], far)
        ends = np.stack([planes[:, 1:] * lowest, planes[:, 1:] * highest])
        if self._ceiling is None:
            tops = np.full(len(at.values), np.inf)
            tops[scenarios] = planes[:, 0] + ends.max(axis=0).sum(axis=1)
            self._ceiling = value_at_risk(tops, self._oracle.probabilities, self._risk.alpha)
            master.model.set_bounds(self._level, -np.inf, self._ceiling)
        relief = np.maximum(self._ceiling - planes[:, 0] - ends.min(axis=0).sum(axis=1), 0)
        master.add_cuts(planes, [(self._level, 1.0), (self._given_up[scenarios], -relief)])

    def focus(self, master: Master, at: Evaluation) -> None:
        if self._choice is not None:
            self._choice = at.values < self._level_at(at)
            master.model.set_bounds(self._given_up, self._choice, self._choice)

    def open_choice(self, master: Master) -> None:
        """Let the master choose what to give up, which makes its optimum a valid bound."""
        self._choice = None
        master.model.set_bounds(self._given_up, 0, 1)

    def _level_at(self, at: Evaluation) -> float:
        return value_at_risk(at.values, self._oracle.probabilities, self._risk.alpha)

    def _worth_cutting(self, at: Evaluation) -> Ints:
        """The scenarios that set the level, under this point's ranking or under the center's."""
        order = np.argsort(at.values, kind="stable")
        below = int((at.values < self._level_at(at)).sum())
        if self._ceiling is None or self._choice is None:
            return np.sort(order[: below + _CUTS_NEAR_THE_LEVEL + MOST_SCENARIOS_FOR_EXACT])
        kept = order[~self._choice[order]]
        return np.union1d(order[below:][:_CUTS_NEAR_THE_LEVEL], kept[:_CUTS_NEAR_THE_LEVEL])


def _link_range(problem: TwoStage, solver: str) -> tuple[Floats, Floats]:
    """The links' bounds, with those that are missing worked out from the first stage's rows."""
    first = problem.first
    limits = first.lower[problem.links], first.upper[problem.links]
    for direction, ends in zip((-1, 1), limits, strict=True):
        for link in np.flatnonzero(np.isinf(ends)):
            profit = np.zeros(first.columns)
            profit[problem.links[link]] = direction
            extreme = load_model(replace(first, profit=profit, offset=0.0), solver).relax()
            ends[link] = direction * extreme.bound
    return limits


def _quantile_bound(neutral: Search, risk: RiskSettings, solver: str, context: Context) -> float:
    """The objective is a quantile over scenarios of `(1 - weight) * mean + weight * value`.

    Each scenario's term is at most its own maximum over all plans, and so the objective is at most
    the same quantile of those maxima. Only scenarios near the tail can set it.
    """
    problem, solved = neutral.problem, neutral.result()
    mean = _mean_model(neutral, 1 - risk.weight)
    job = _BestCaseJob(mean, problem.links, problem.recourse, risk.weight, solver)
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


def _mean_model(neutral: Search, weight: float) -> LinearProgram:
    """The first stage, plus a weighted overestimate of the mean from the risk-neutral cuts."""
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
    mean: LinearProgram
    links: Ints
    recourse: Recourse
    weight: float
    solver: str

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        builder = ProgramBuilder()
        builder.include(self.mean)
        builder.include(self.recourse.program(block), self.weight, shared=self.links)
        return {"bound": np.array(load_model(builder.build(), self.solver).relax().bound)}
