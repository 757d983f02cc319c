"""Solves any two-stage program, with the algorithm that its integer variables call for."""

from fleetsweep._solvers.general.incumbent import plan_values
from fleetsweep._solvers.general.selection import solve_general
from fleetsweep._solvers.task import GeneralProblem

__all__ = ["GeneralProblem", "plan_values", "solve_general"]
