"""Solves a Pyomo model on either back end."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import pyomo.environ  # noqa: F401  (registers the solvers)
from pyomo.contrib.solver.common.factory import SolverFactory

from fleetsweep._core.settings import SolveSettings


def solve_pyomo(model: Any, settings: SolveSettings, seconds: float) -> tuple[float | None, float]:
    """Maximise, and load the solution if there is one. Returns its objective, and the bound."""
    explained: Any = nullcontext
    name, options = "highs", {"mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-7}
    if settings.solver == "gurobi":
        from fleetsweep._solvers.backends.gurobi import explained_errors

        name, options, explained = "gurobi_persistent", {"IntFeasTol": 1e-7}, explained_errors
    with explained():
        results = SolverFactory(name).solve(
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
