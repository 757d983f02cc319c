"""What a solver back end must do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.errors import FleetsweepError
from fleetsweep._solvers.linear import LinearProgram

Outcome = Literal["optimal", "infeasible", "unbounded", "stopped"]
Watcher = Callable[[float, float], None]
"""Called now and then during a search, with the best objective and the bound."""


class SolverError(FleetsweepError):
    """The solver gave up, or found no solution where one was needed."""


class NoOptimumError(SolverError):
    """The problem as a whole is infeasible or unbounded."""

    def __init__(self, outcome: str, message: str = "") -> None:
        super().__init__(outcome, message)
        self.outcome = outcome

    def __str__(self) -> str:
        return str(self.args[1] or f"The problem is {self.outcome}.")


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    values: Floats | None = None
    """None when no feasible point is known."""
    objective: float = -np.inf
    bound: float = np.inf

    def require(self, problem: str) -> Floats:
        if self.values is None and self.outcome == "stopped":
            raise SolverError(f"{problem} ran out of time.")
        if self.values is None:
            raise NoOptimumError(self.outcome, f"{problem} is {self.outcome}.")
        return self.values


class Model(Protocol):
    """A program held by a solver, on one thread. After a change it restarts from its basis."""

    def replace(self, program: LinearProgram, basis: Any = None) -> None:
        """Start afresh with another program: nothing of earlier solves affects the result."""

    def add_rows(self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike) -> None: ...

    def add_columns(self, matrix: sparse.csc_array, profit: Floats, upper: Floats) -> None:
        """Add continuous columns with lower bound 0."""

    def delete_rows(self, rows: Ints) -> None: ...

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None: ...

    def set_profit(self, columns: Ints, profit: ArrayLike) -> None: ...

    def relax(self, seconds: float = np.inf) -> Solution:
        """Solve with every column continuous."""

    def search(
        self,
        gap: float,
        seconds: float = np.inf,
        start: Floats | None = None,
        nodes: int | None = None,
        watcher: Watcher | None = None,
    ) -> Solution:
        """Solve with the integer columns whole. Unlike `seconds`, `nodes` stops repeatably."""

    def reduced_profits(self, count: int) -> Floats:
        """After `relax`: the objective's slope in the bounds of the first `count` columns."""

    def row_prices(self) -> Floats:
        """After `relax`: the objective's slope in the bounds of each row."""

    def basis(self) -> Any:
        """After `relax`: an opaque basis for `replace` or `restore`."""

    def restore(self, basis: Any) -> None: ...


def spread(values: ArrayLike, count: int) -> Floats:
    return np.full(count, values, dtype=np.float64)
