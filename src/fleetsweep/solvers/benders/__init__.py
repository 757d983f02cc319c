"""Benders decomposition for two-stage programs, also called the L-shaped method.

The method is Van Slyke and Wets's (1969). This version adds one cut per group of scenarios, after
the multi-cut method of Birge and Louveaux (1988), and keeps its steps in a trust region, after
Linderoth and Wright (2003).
"""

from fleetsweep.core.arrays import Floats
from fleetsweep.core.settings import RiskSettings, SolveSettings
from fleetsweep.core.workers import Context, Workers
from fleetsweep.solvers.benders.oracle import Oracle
from fleetsweep.solvers.benders.phases import solve_concave
from fleetsweep.solvers.benders.value_at_risk import solve_value_at_risk
from fleetsweep.solvers.task import SolveTask
from fleetsweep.solvers.two_stage import Deadline, TwoStage, TwoStageResult


def evaluate(problem: TwoStage, solution: Floats, workers: Workers) -> Floats:
    """Return each scenario's value under a first-stage solution, or -inf where infeasible."""
    oracle = Oracle(problem, range(len(problem.probabilities)), workers)
    values = oracle.evaluate(solution[problem.links]).values
    oracle.release()
    return problem.first.value(solution) + values


def decompose(
    problem: TwoStage,
    risk: RiskSettings,
    settings: SolveSettings,
    context: Context,
    deadline: Deadline | None = None,
) -> TwoStageResult:
    """Solve a two-stage program whose second stage is continuous.

    Even when time runs out, one integer solution is still evaluated on every scenario.
    """
    task = SolveTask(problem, risk, settings, context, deadline or Deadline(settings.time_limit))
    return solve_value_at_risk(task) if task.uses_value_at_risk else solve_concave(task).result()
