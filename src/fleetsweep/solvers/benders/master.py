"""The master problem: the first stage, with cuts in place of the scenarios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.solvers.backends import Solution
from fleetsweep.solvers.benders.trust_region import ProximalPenalty
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.sifting import SiftedModel
from fleetsweep.solvers.two_stage import TwoStage

_INTEGER_TOLERANCE = 1e-6
_INACTIVE_SOLVES = 6
_DIVE_SHARE = 0.25


class Master:
    """The master problem of a Benders decomposition.

    The `builder` that it is given holds the first stage's columns, followed by those that the
    objective has added to estimate the second stage.
    """

    def __init__(self, problem: TwoStage, builder: ProgramBuilder, solver: str) -> None:
        self._later = range(problem.first.columns, builder.column_count)
        self._penalty = (
            ProximalPenalty(builder, problem.links, problem.slope) if problem.slope else None
        )
        program = builder.build()
        deferred = np.zeros(program.columns, bool)
        deferred[problem.unlikely] = True
        self.model = SiftedModel(program, deferred, solver)
        self._program = program
        self._first = problem.first
        self._links = problem.links
        self._integer = np.flatnonzero(problem.first.integer)
        self._inactive = np.empty(0)
        """For each cut, the number of solves since it was last binding."""

    def add_cuts(
        self, planes: Floats, terms: Sequence[tuple[ArrayLike, ArrayLike]], permanent: bool = False
    ) -> None:
        """Add one row per plane, which keeps a sum of terms at or below that plane.

        Args:
            planes: One row per cut, with the intercept and then the slope in each link.
            terms: Pairs of a column and its coefficient. Either may have one item per cut.
            permanent: Keep the cuts even if they stop being binding.
        """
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
        self._inactive = np.append(self._inactive, np.full(count, -np.inf if permanent else 0.0))

    def add_second_stage_cut(self, plane: Floats) -> None:
        """Add a permanent cut on the whole second-stage part of the objective."""
        profit = self._program.profit
        later = [column for column in self._later if profit[column]]
        self.add_cuts(plane[None], [(column, profit[column]) for column in later], permanent=True)

    def second_stage_bound(self) -> float:
        """Return an upper bound on the second stage's value under any first-stage solution."""
        columns = np.arange(self._first.columns)
        self.model.set_profit(columns, 0.0)
        most = self.model.relax().bound - self._program.offset
        self.model.set_profit(columns, self._first.profit)
        return most

    def drop_inactive_cuts(self) -> None:
        """Delete the cuts that have not been binding for several solves, to keep the LP small."""
        inactive = self._inactive > _INACTIVE_SOLVES
        if inactive.any():
            self.model.delete_rows(self._program.rows + np.flatnonzero(inactive))
            self._inactive = self._inactive[~inactive]

    def relax(self) -> Solution:
        """Solve the LP relaxation, and note which cuts are binding."""
        solution = self.model.relax()
        if solution.outcome == "optimal":
            binding = self.model.row_prices()[self._program.rows :] != 0
            self._inactive = np.where(binding, np.minimum(self._inactive, 0), self._inactive + 1)
        return solution

    def relax_within(self, center: Floats, radius: Floats) -> Solution:
        """Solve the LP relaxation with each link within `radius` of `center`.

        A proximal penalty may steer the solution, but it is left out of the returned objective.
        """
        if self._penalty is None:
            self._restrict(self._links, center - radius, center + radius)
            solution = self.relax()
            self._restore_bounds(self._links)
            return solution
        self._penalty.apply(self.model, center, radius)
        solution = self.relax()
        self._penalty.remove(self.model)
        if solution.values is None:
            return solution
        return replace(
            solution, objective=solution.objective + self._penalty.value(solution.values)
        )

    def dive(self, center: Floats) -> Floats | None:
        """Return an integer solution next to `center`, or None if none is found.

        This is fractional diving: fix the columns that are nearest to an integer, solve the LP, and
        repeat.
        """
        columns = self._integer
        lower, upper = (
            np.floor(center[columns] + _INTEGER_TOLERANCE),
            np.ceil(center[columns] - _INTEGER_TOLERANCE),
        )
        while True:
            self._restrict(columns, lower, upper)
            values = self.model.restricted_relax()
            if values is None:
                break
            rounded = np.round(values[columns])
            distance = np.abs(values[columns] - rounded)
            fractional = np.flatnonzero(distance > _INTEGER_TOLERANCE)
            if not len(fractional):
                values[columns] = rounded
                break
            nearest = fractional[np.argsort(distance[fractional], kind="stable")]
            nearest = nearest[: max(1, int(_DIVE_SHARE * len(nearest)))]
            lower[nearest] = upper[nearest] = rounded[nearest]
        if values is None:
            # Rounding can run into a limit, which a short search gets around.
            self._restrict(columns, np.floor(center[columns]), np.ceil(center[columns]))
            values = self.model.restricted_search(gap=1e-3, nodes=100)
        self._restore_bounds(columns)
        return values

    def _restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        limits = self._first.lower[columns], self._first.upper[columns]
        self.model.set_bounds(columns, np.clip(lower, *limits), np.clip(upper, *limits))

    def _restore_bounds(self, columns: Ints) -> None:
        self.model.set_bounds(columns, self._first.lower[columns], self._first.upper[columns])
