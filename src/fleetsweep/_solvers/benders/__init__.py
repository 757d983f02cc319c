"""Multi-cut Benders decomposition with a trust region."""

from fleetsweep._core.arrays import Floats
from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context, Workers
from fleetsweep._solvers.benders.oracle import Oracle
from fleetsweep._solvers.benders.phases import solve_concave
from fleetsweep._solvers.benders.value_at_risk import solve_value_at_risk
from fleetsweep._solvers.two_stage import Deadline, Solved, TwoStage


def evaluate(problem: TwoStage, solution: Floats, workers: Workers) -> Floats:
    """Each scenario's value under a first-stage solution, or minus infinity if infeasible."""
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
) -> Solved:
    """Solve a two-stage program whose second stage is continuous.

    When time runs out, one whole solution is still evaluated on every scenario.
    """
    deadline = deadline or Deadline(settings.time_limit)
    if risk.weight > 0 and risk.measure == "var":
        return solve_value_at_risk(problem, risk, settings, context, deadline)
    return solve_concave(problem, risk, settings, context, deadline).result()
