"""Linear programs with far more columns than will ever be used."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fleetsweep._core.arrays import Bools, Floats, Ints
from fleetsweep._solvers.backends import Solution, load_model
from fleetsweep._solvers.linear import LinearProgram

_PRICING_TOLERANCE = 1e-7


class SiftedModel:
    """A solver's model that takes in its deferred columns only as they prove profitable.

    Deferred columns are continuous with lower bound 0. Their bounds and profits never change, and
    rows that are added later leave them out. Columns keep the program's numbers throughout.
    """

    def __init__(self, program: LinearProgram, deferred: Bools, solver: str) -> None:
        self._program = program
        self._waiting = deferred.copy()
        self._inside = inside = np.flatnonzero(~self._waiting)
        self._place = np.cumsum(~self._waiting) - 1
        self._matrix = program.matrix.tocsc()
        names = ("profit", "lower", "upper", "integer")
        fields = {name: getattr(program, name)[inside] for name in names}
        core = replace(program, matrix=self._matrix[:, inside].tocsr(), **fields)
        self._model = load_model(core, solver)
        self._rows = program.rows

    def add_rows(self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike) -> None:
        entries = matrix.data, self._place[matrix.indices], matrix.indptr
        shape = matrix.shape[0], len(self._inside)
        self._model.add_rows(sparse.csr_array(entries, shape=shape), lower, upper)
        self._rows += matrix.shape[0]

    def delete_rows(self, rows: Ints) -> None:
        self._model.delete_rows(rows)
        self._rows -= len(rows)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._model.set_bounds(self._place[columns], lower, upper)

    def set_profit(self, columns: Ints, profit: ArrayLike) -> None:
        self._take_in(np.flatnonzero(self._waiting))
        self._model.set_profit(self._place[columns], profit)

    def row_prices(self) -> Floats:
        return self._model.row_prices()

    def relax(self, seconds: float = np.inf) -> Solution:
        while True:
            solution = self._model.relax(seconds)
            if not self._waiting.any() or solution.outcome in ("unbounded", "stopped"):
                return self._in_full(solution)
            is_feasible = solution.outcome == "optimal"
            entering = self._profitable() if is_feasible else np.flatnonzero(self._waiting)
            if not len(entering):
                return self._in_full(solution)
            self._take_in(entering)

    def search(self, gap: float, seconds: float = np.inf, nodes: int | None = None) -> Solution:
        self._take_in(np.flatnonzero(self._waiting))
        return self._in_full(self._model.search(gap, seconds, nodes=nodes))

    def rough_relax(self) -> Floats | None:
        """The best solution in the columns taken in so far, which proves nothing."""
        return self._in_full(self._model.relax()).values

    def rough_search(self, gap: float, nodes: int) -> Floats | None:
        return self._in_full(self._model.search(gap, nodes=nodes)).values

    def _profitable(self) -> Ints:
        """The best column through each row, since the best overall tend to crowd into a few."""
        prices = self._model.row_prices()[: self._program.rows]
        gains = self._program.profit - self._matrix.T @ prices
        found = np.flatnonzero(self._waiting & (gains > _PRICING_TOLERANCE))
        found = found[np.argsort(-gains[found], kind="stable")]
        entries = self._matrix[:, found]
        owners = np.repeat(found, np.diff(entries.indptr))
        firsts = np.unique(entries.indices, return_index=True)[1]
        return np.union1d(found[:1], owners[firsts])

    def _take_in(self, columns: Ints) -> None:
        if not len(columns):
            return
        entries = self._matrix[:, columns]
        entries.resize(self._rows, len(columns))
        program = self._program
        self._model.add_columns(entries, program.profit[columns], program.upper[columns])
        self._place[columns] = len(self._inside) + np.arange(len(columns))
        self._inside = np.append(self._inside, columns)
        self._waiting[columns] = False

    def _in_full(self, solution: Solution) -> Solution:
        if solution.values is None:
            return solution
        values = np.zeros(self._program.columns)
        values[self._inside] = solution.values
        return replace(solution, values=values)


def sift(program: LinearProgram, deferred: Bools, solver: str) -> Solution:
    """Solve the relaxation."""
    return SiftedModel(program, deferred, solver).relax()
