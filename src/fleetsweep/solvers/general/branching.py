"""Branch and bound on a master problem that keeps gaining cuts."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.solvers.backends import Solution
from fleetsweep.solvers.linear import LinearProgram
from fleetsweep.solvers.sifting import SiftedModel
from fleetsweep.solvers.two_stage import Deadline

_INTEGER_TOLERANCE = 1e-9


class BranchAndBoundTree:
    """A best-first search tree that lasts through every round of cuts, as in branch and cut.

    A MIP solver would start afresh each time. Cuts only lower a node's bound, so an old bound stays
    valid until the node is solved again.
    """

    def __init__(self, model: SiftedModel, first: LinearProgram) -> None:
        self._model = model
        self._columns = np.flatnonzero(first.integer)
        self._root = first.lower[self._columns], first.upper[self._columns]
        self._order = itertools.count()
        self._open: list[tuple[float, int, Floats, Floats]] = []
        self._keep(np.inf, *self._root)

    def best(self, deadline: Deadline) -> Solution:
        """Return the master's integer optimum under the cuts that it has now."""
        found = self._search(deadline)
        self._model.set_bounds(self._columns, *self._root)
        return found

    def _search(self, deadline: Deadline) -> Solution:
        while self._open and not deadline.passed:
            _, _, lower, upper = heapq.heappop(self._open)
            self._model.set_bounds(self._columns, lower, upper)
            found = self._model.relax()
            if found.outcome == "unbounded":
                return found
            if found.values is None:
                continue
            values = np.clip(found.values[self._columns], lower, upper)
            distances = np.abs(values - np.round(values))
            is_overtaken = bool(self._open) and found.objective < self._bound
            if is_overtaken or distances.max() <= _INTEGER_TOLERANCE:
                self._keep(found.objective, lower, upper)
                if not is_overtaken:
                    return replace(found, bound=self._bound)
                continue
            chosen = np.arange(len(values)) == distances.argmax()
            self._keep(found.objective, lower, np.where(chosen, np.floor(values), upper))
            self._keep(found.objective, np.where(chosen, np.ceil(values), lower), upper)
        return Solution("stopped", bound=self._bound) if self._open else Solution("infeasible")

    @property
    def _bound(self) -> float:
        return -self._open[0][0]

    def _keep(self, bound: float, lower: Floats, upper: Floats) -> None:
        heapq.heappush(self._open, (-bound, -next(self._order), lower, upper))
