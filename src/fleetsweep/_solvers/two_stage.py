"""Two-stage stochastic programs, as the algorithms see them. They maximise."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from fleetsweep._core.arrays import Bools, Floats, Ints
from fleetsweep._core.results import Status
from fleetsweep._solvers.linear import LinearProgram, ProgramBuilder

# Solvers work to tolerances, so a gap this small counts as closed.
SMALLEST_GAP = 1e-8
_SMALLEST_DIFFERENCE = 1e-6


class Cuts(NamedTuple):
    """A plane `intercept + slopes @ links` for each scenario of a block, taken at one point.

    It lies on or above the scenario's value, and touches it at the point. For a scenario that is
    infeasible there, it is negative at the point and at least 0 wherever the scenario is feasible.
    """

    intercepts: Floats
    slopes: Floats
    feasible: Bools


class Subproblems(Protocol):
    """A block of scenarios, ready to be solved at many points."""

    @property
    def nbytes(self) -> int: ...

    def cuts(self, point: Floats, anchor: Floats) -> Cuts:
        """The answer depends on the two arguments alone.

        The `anchor` is a nearby point that rarely changes, from whose bases solves may start.
        """


class Recourse(Protocol):
    """The second stage. It is picklable, and makes a scenario from its number."""

    def program(self, scenario: int) -> LinearProgram:
        """The scenario's program. Its first columns stand for the first stage's links."""

    def subproblems(self, scenarios: Sequence[int]) -> Subproblems: ...


@dataclass(frozen=True)
class TwoStage:
    first: LinearProgram
    links: Ints
    """The first-stage columns that the scenarios depend on."""
    recourse: Recourse
    probabilities: Floats
    start: Floats | None = None
    """A first-stage solution to begin from, feasible and whole, if one is known."""
    step: Floats | None = None
    """For each link, the size of a modest change. The first trust region is this wide."""
    slope: float = 0.0
    """Where scenarios' values are smooth: about how far a link's slope falls over one `step`."""
    unlikely: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Continuous first-stage columns, and no links, that will mostly stay at their bound of 0."""

    def alone(self, scenario: int) -> LinearProgram:
        """The first stage and one scenario."""
        builder = ProgramBuilder()
        links = builder.include(self.first)[self.links]
        builder.include(self.recourse.program(scenario), shared=links)
        return builder.build()


@dataclass(frozen=True)
class Solved:
    """The best first-stage solution found, and how good it is proven to be."""

    status: Status
    solution: Floats
    objective: float
    bound: float
    values: Floats
    """Each scenario's value under the solution, first stage included."""
    history: list[tuple[float, float]] = field(default_factory=list)
    """The best objective and bound after each pass over all scenarios."""

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float, bound: float) -> float:
    """How far the bound lies above the objective, as a fraction of the objective's size."""
    if not np.isfinite(objective) or not np.isfinite(bound):
        return np.inf
    if bound - objective <= _SMALLEST_DIFFERENCE:
        return 0.0
    return (bound - objective) / max(abs(objective), _SMALLEST_DIFFERENCE)


class Deadline:
    """By the wall clock, so that it means the same on another node."""

    def __init__(self, seconds: float) -> None:
        self._end = time.time() + seconds

    @property
    def left(self) -> float:
        return max(self._end - time.time(), 0.0)

    @property
    def passed(self) -> bool:
        return self.left == 0


def status_of(objective: float, bound: float, gap: float, deadline: Deadline) -> Status:
    if relative_gap(objective, bound) <= max(gap, SMALLEST_GAP):
        return "optimal"
    return "time_limit" if deadline.passed else "feasible"
