"""Chooses the algorithm, gives it a start, and explains a problem that has no optimum."""

from dataclasses import replace

import numpy as np

from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context
from fleetsweep._solvers.backends import NoOptimumError, load_model
from fleetsweep._solvers.benders import decompose
from fleetsweep._solvers.general.diagnosis import diagnosis
from fleetsweep._solvers.general.extensive import ExtensiveForm, solve_extensive
from fleetsweep._solvers.general.hedging import hedge
from fleetsweep._solvers.general.incumbent import Plans
from fleetsweep._solvers.general.integer_l_shaped import integer_l_shaped
from fleetsweep._solvers.general.scenario_bounds import value_range
from fleetsweep._solvers.linear_recourse import InfeasibleScenarioError
from fleetsweep._solvers.risk import value_at_risk
from fleetsweep._solvers.task import GeneralProblem, Task
from fleetsweep._solvers.two_stage import Deadline, Solved

MOST_INTEGERS_TOGETHER = 10_000
"""An extensive form with no more second-stage integer columns than this counts as small."""
_FEW_SCENARIOS = 10
_PLANS_BEFORE_EXTENSIVE = 30
_OPENING_SCENARIOS = 10
_OPENING_ENTRIES = 50_000
_STEP_SHARE = 0.1


def solve_general(
    problem: GeneralProblem,
    risk: RiskSettings,
    settings: SolveSettings,
    context: Context,
    deadline: Deadline | None = None,
) -> Solved:
    """An infeasible or unbounded problem raises a `ScenarioError`."""
    task = Task(problem, risk, settings, context, deadline or Deadline(settings.time_limit))
    try:
        return _solve(replace(task, problem=_with_opening(task)))
    except NoOptimumError as error:
        raise diagnosis(task, error.outcome) from None
    except InfeasibleScenarioError:
        raise diagnosis(task, "infeasible") from None


def _solve(task: Task) -> Solved:
    problem = task.problem
    is_together = task.settings.method == "extensive" or len(task.scenarios) == 1
    if not problem.integer_columns and not is_together:
        return decompose(problem, task.risk, task.settings, task.context, task.deadline)
    is_small = problem.integer_columns <= MOST_INTEGERS_TOGETHER
    is_small |= len(task.scenarios) <= _FEW_SCENARIOS
    plans = Plans(task)
    if task.seeks_value_at_risk:
        _approach_value_at_risk(task, plans, with_bound=not is_together and not is_small)
    elif problem.has_binary_links and not is_together:
        # With a weak relaxation the method tries plans one by one, and a search does better.
        integer_l_shaped(task, plans, _PLANS_BEFORE_EXTENSIVE if is_small else np.inf)
    elif not is_together and not is_small:
        hedge(task, plans)
    if (is_together or is_small) and not plans.should_stop:
        solve_extensive(task, plans)
    plans.settle_for_the_start()
    return plans.result()


def _approach_value_at_risk(task: Task, plans: Plans, with_bound: bool) -> None:
    """Take the better of the plans for the mean and for the conditional value-at-risk.

    No plan has a better mean than the first, nor beats in any scenario that scenario's own optimum.
    """
    risk = task.risk
    neutral = _solve(replace(task, risk=RiskSettings(), deadline=Deadline(task.deadline.left / 3)))
    plans.offer(neutral.solution, neutral.values)
    mean = (1 - risk.weight) * neutral.bound if risk.weight < 1 else 0.0
    level = value_at_risk(value_range(task)[1], task.problem.probabilities, risk.alpha)
    plans.tighten(mean + risk.weight * level)
    if with_bound and not plans.should_stop:
        cautious = _solve(task.with_risk(risk.model_copy(update={"measure": "cvar"})))
        plans.offer(cautious.solution, cautious.values)


def _with_opening(task: Task) -> GeneralProblem:
    """The relaxed optimum of a few scenarios gives a start, and the scale of each link."""
    problem, count = task.problem, len(task.scenarios)
    start = problem.start
    if start is None:
        affordable = _OPENING_ENTRIES // (1 + problem.recourse.program(0).matrix.nnz)
        few = task.scenarios[:: -(-count // min(_OPENING_SCENARIOS, max(affordable, 1)))]
        found = load_model(ExtensiveForm.of(problem, few).program, task.settings.solver).relax()
        if found.outcome == "infeasible":
            raise NoOptimumError("infeasible")
        if found.values is None:
            return problem
        start = found.values[: problem.first.columns]
    sizes = np.abs(start[problem.links])
    typical = np.median(sizes[sizes > 1e-9]) if (sizes > 1e-9).any() else 1 / _STEP_SHARE
    widths = (problem.first.upper - problem.first.lower)[problem.links]
    step = _STEP_SHARE * np.minimum(np.maximum(sizes, typical), np.where(widths > 0, widths, 1))
    return replace(problem, start=start, step=step)
