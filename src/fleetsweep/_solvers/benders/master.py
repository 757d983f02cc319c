"""The first stage, with cuts standing in for the scenarios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._solvers.backends import Solution
from fleetsweep._solvers.benders.trust_region import Toll
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._solvers.sifting import SiftedModel
from fleetsweep._solvers.two_stage import TwoStage

_WHOLE = 1e-6
_IDLE_SOLVES = 6
_DIVE_SHARE = 0.25


class Master:
    """`builder` starts with the first stage's columns. The objective has added the rest."""

    def __init__(self, problem: TwoStage, builder: ProgramBuilder, solver: str) -> None:
        self._later = range(problem.first.columns, builder.column_count)
        self._toll = Toll(builder, problem.links, problem.slope) if problem.slope else None
        program = builder.build()
        deferred = np.zeros(program.columns, bool)
        deferred[problem.unlikely] = True
        self.model = SiftedModel(program, deferred, solver)
        self._program = program
        self._first = problem.first
        self._links = problem.links
        self._integer = np.flatnonzero(problem.first.integer)
        self._idle = np.empty(0)
        """For each cut, the solves since it last mattered."""

    def add_cuts(
        self, planes: Floats, terms: Sequence[tuple[ArrayLike, ArrayLike]], lasting: bool = False
    ) -> None:
        """Each row says: the sum of the (column, coefficient) terms is at most the plane."""
        count = len(planes)
        columns = np.column_stack(
            [np.tile(self._links, (count, 1)), *(np.full(count, column) for column, _ in terms)]
        )
        values = np.column_stack([-planes[:, 1:], *(np.full(count, value) for _, value in terms)])
        starts = np.arange(count + 1) * columns.shape[1]
        rows = sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), shape=(count, self._program.columns)
        )
        rows.eliminate_zeros()
        self.model.add_rows(rows, -np.inf, planes[:, 0])
        self._idle = np.append(self._idle, np.full(count, -np.inf if lasting else 0.0))

    def cap_second_stage(self, plane: Floats) -> None:
        """Hold all that the objective adds to the first stage under a plane, for good."""
        profit = self._program.profit
        later = [column for column in self._later if profit[column]]
        self.add_cuts(plane[None], [(column, profit[column]) for column in later], lasting=True)

    def most_from_second_stage(self) -> float:
        columns = np.arange(self._first.columns)
        self.model.set_profit(columns, 0.0)
        most = self.model.relax().bound - self._program.offset
        self.model.set_profit(columns, self._first.profit)
        return most

    def drop_idle_cuts(self) -> None:
        idle = self._idle > _IDLE_SOLVES
        if idle.any():
            self.model.delete_rows(self._program.rows + np.flatnonzero(idle))
            self._idle = self._idle[~idle]

    def relax(self) -> Solution:
        solution = self.model.relax()
        if solution.outcome == "optimal":
            binding = self.model.row_prices()[self._program.rows :] != 0
            self._idle = np.where(binding, np.minimum(self._idle, 0), self._idle + 1)
        return solution

    def relax_within(self, center: Floats, radius: Floats) -> Solution:
        """The best solution whose links lie in a box."""
        if self._toll is None:
            self._confine(self._links, center - radius, center + radius)
            solution = self.relax()
            self._free(self._links)
            return solution
        self._toll.levy(self.model, center, radius)
        solution = self.relax()
        self._toll.lift(self.model)
        if solution.values is None:
            return solution
        return replace(solution, objective=solution.objective + self._toll.paid(solution.values))

    def dive(self, center: Floats) -> Floats | None:
        """A whole solution next to `center`: fix the nearly whole columns, solve, and repeat."""
        columns = self._integer
        lower, upper = np.floor(center[columns] + _WHOLE), np.ceil(center[columns] - _WHOLE)
        while True:
            self._confine(columns, lower, upper)
            values = self.model.rough_relax()
            if values is None:
                break
            whole = np.round(values[columns])
            distance = np.abs(values[columns] - whole)
            fractional = np.flatnonzero(distance > _WHOLE)
            if not len(fractional):
                values[columns] = whole
                break
            nearest = fractional[np.argsort(distance[fractional], kind="stable")]
            nearest = nearest[: max(1, int(_DIVE_SHARE * len(nearest)))]
            lower[nearest] = upper[nearest] = whole[nearest]
        if values is None:
            # Rounding can run into a limit, which a short search gets around.
            self._confine(columns, np.floor(center[columns]), np.ceil(center[columns]))
            values = self.model.rough_search(gap=1e-3, nodes=100)
        self._free(columns)
        return values

    def _confine(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        limits = self._first.lower[columns], self._first.upper[columns]
        self.model.set_bounds(columns, np.clip(lower, *limits), np.clip(upper, *limits))

    def _free(self, columns: Ints) -> None:
        self.model.set_bounds(columns, self._first.lower[columns], self._first.upper[columns])
