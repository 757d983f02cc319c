"""A search from start to finish: first on small samples, then on every scenario."""

from contextlib import suppress

from fleetsweep._core.arrays import Floats
from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context
from fleetsweep._solvers.backends import NoOptimumError
from fleetsweep._solvers.benders.objectives import CvarObjective, MeanObjective
from fleetsweep._solvers.benders.search import Search
from fleetsweep._solvers.two_stage import Deadline, TwoStage

_SMALLEST_SAMPLE = 40
_SAMPLE_GROWTH = 5
_SAMPLE_GAP = 5e-4


def solve_concave(
    problem: TwoStage,
    risk: RiskSettings,
    settings: SolveSettings,
    context: Context,
    deadline: Deadline,
) -> Search:
    """Optimise the mean and CVaR."""
    search = warmed_up(problem, risk, settings, context, deadline)
    _finish(search)
    search.oracle.release()
    return search


def warmed_up(
    problem: TwoStage,
    risk: RiskSettings,
    settings: SolveSettings,
    context: Context,
    deadline: Deadline,
) -> Search:
    """A search begun where ever larger samples led, so that few passes touch all scenarios."""
    objective = CvarObjective if risk.weight > 0 else MeanObjective
    risk = risk.model_copy(update={"measure": "cvar"})
    start, radius = problem.start, 1.0
    for scenarios in _samples(problem.probabilities):
        search = Search(problem, scenarios, objective, risk, settings, context, deadline)
        search.region.radius = radius
        search.begin(start)
        if scenarios.step > 1:
            # A sample can be unbounded where the whole is not.
            with suppress(NoOptimumError):
                search.climb(_SAMPLE_GAP)
                assert search.center is not None
                start, radius = search.center.solution, search.region.radius
            search.oracle.release()
    return search


def _finish(search: Search) -> None:
    search.converge()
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
