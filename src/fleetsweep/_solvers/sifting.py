"""Linear programs with far more columns than will ever be used."""

from dataclasses import replace

import numpy as np

from fleetsweep._core.arrays import Bools
from fleetsweep._solvers.backends import Solution, load_model
from fleetsweep._solvers.linear import LinearProgram

_PRICING_TOLERANCE = 1e-7
_COLUMNS_PER_ROW = 0.5


def sift(program: LinearProgram, deferred: Bools, solver: str) -> Solution:
    """Solve the relaxation, bringing in the deferred columns only as they prove profitable.

    Deferred columns have lower bound 0, and the program is feasible without them.
    """
    matrix = program.matrix.tocsc()
    inside = np.flatnonzero(~deferred)
    fields = {name: getattr(program, name)[inside] for name in ("profit", "lower", "upper")}
    core = replace(program, matrix=matrix[:, inside].tocsr(), integer=deferred[inside], **fields)
    model = load_model(core, solver)
    waiting = deferred.copy()
    while (solution := model.relax()).values is not None:
        gains = program.profit - matrix.T @ model.row_prices()
        entering = np.flatnonzero(waiting & (gains > _PRICING_TOLERANCE))
        if not len(entering):
            values = np.zeros(program.columns)
            values[inside] = solution.values
            return replace(solution, values=values)
        best = np.argsort(-gains[entering], kind="stable")
        entering = entering[best[: 1 + int(_COLUMNS_PER_ROW * program.rows)]]
        model.add_columns(matrix[:, entering], program.profit[entering], program.upper[entering])
        inside = np.append(inside, entering)
        waiting[entering] = False
    return solution
