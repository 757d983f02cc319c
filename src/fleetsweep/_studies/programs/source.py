"""A user's model, as something that gives each scenario's matrices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._solvers.linear import LinearProgram

# The solvers' limits: they refuse larger coefficients, and take larger bounds for infinite.
LARGEST_COEFFICIENT = 1e15
INFINITE_BOUND = 1e20


@dataclass(frozen=True)
class Outline:
    """What is known of a model without making a scenario."""

    first_stage: tuple[str, ...]
    """The names of the first-stage variables."""
    recorded: tuple[str, ...]
    """The names of the variables whose values are stored for each test scenario."""
    minimises: bool
    probabilities: Floats | None
    """Set when the scenarios are a complete list. Every stream then gives that list."""

    @property
    def sign(self) -> int:
        """Turns the solvers' values, where higher is better, into the user's."""
        return -1 if self.minimises else 1


@dataclass(frozen=True)
class Scenario:
    program: LinearProgram
    """Both stages, as if the scenario were certain. The first stage's columns come first."""
    recorded: Ints
    """The columns of the recorded variables."""


@dataclass(frozen=True)
class Labels:
    """What the user calls a scenario and the parts of its program."""

    scenario: str | None
    columns: list[str]
    rows: list[str]


class Source(ABC):
    """It is picklable, and a scenario is a pure function of its stream and index."""

    outline: Outline
    is_slow = False
    """Making a scenario takes longer than sending it to another worker."""

    @abstractmethod
    def scenario(self, stream: int, index: int) -> Scenario: ...

    @abstractmethod
    def labels(self, stream: int, index: int) -> Labels: ...

    @abstractmethod
    def average(self) -> LinearProgram | None:
        """The program in which every random number takes its mean, if there is such a thing."""
