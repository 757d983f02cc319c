"""Solves a Pyomo model on either back end."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import pyomo.environ  # noqa: F401  (registers the solvers)
from pyomo.contrib.solver.common.factory import SolverFactory

from fleetsweep.core.settings import SolveSettings
from fleetsweep.solvers.backends.highs import MIP_OPTIONS, fresh_scheduler
from fleetsweep.solvers.backends.interrupts import interruptible


def solve_pyomo(model: Any, settings: SolveSettings, seconds: float) -> tuple[float | None, float]:
    """Maximise a Pyomo model, load its solution, and return the objective and the bound.

    The objective is None if no solution was found.
    """
    with ExitStack() as guards:
        if settings.solver == "gurobi":
            from fleetsweep.solvers.backends.gurobi import explained_errors

            guards.enter_context(explained_errors())
            solver, options = SolverFactory("gurobi_persistent"), {"IntFeasTol": 1e-7}
        else:
            guards.enter_context(fresh_scheduler())
            solver, options = SolverFactory("highs"), MIP_OPTIONS
            solver.set_instance(model)
            # Pyomo has no public way to its HiGHS instance.
            if (highs := getattr(solver, "_solver_model", None)) is not None:
                guards.enter_context(interruptible(highs))
        results = solver.solve(
            model,
            threads=1,
            rel_gap=settings.gap,
            time_limit=seconds if np.isfinite(seconds) else None,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    bound = results.objective_bound
    if results.incumbent_objective is None or bound is None or not np.isfinite(bound):
        bound = np.inf
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return results.incumbent_objective, float(bound)
