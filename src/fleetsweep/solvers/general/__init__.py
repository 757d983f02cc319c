"""Solves any two-stage program, with the algorithm that its integer variables call for."""

from fleetsweep.solvers.general.incumbent import plan_values
from fleetsweep.solvers.general.selection import solve_general

__all__ = ["plan_values", "solve_general"]
