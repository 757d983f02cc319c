"""What every model is given, and what it gives back."""

from dataclasses import dataclass, field, replace

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats
from fleetsweep._core.results import Status
from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.streams import Stream
from fleetsweep._scenarios.demand import Days, ListedDemand, draw_days
from fleetsweep._studies.relocation.problem import Problem
from fleetsweep._studies.relocation.settings import ModelSettings


@dataclass(frozen=True)
class Task:
    problem: Problem
    model: ModelSettings
    risk: RiskSettings
    solve: SolveSettings
    seed: int
    scenarios: int
    stream: int = Stream.TRAIN

    @property
    def probabilities(self) -> Floats:
        if isinstance(self.problem.demand, ListedDemand):
            return self.problem.demand.probabilities
        return np.full(self.scenarios, 1 / self.scenarios)

    def valuing(self, end_value: Floats | None) -> "Task":
        return replace(self, problem=replace(self.problem, end_value=end_value))

    def overnight_only(self) -> "Task":
        tonight = tuple(period for period in self.problem.move_before if period == 0)
        return replace(self, problem=replace(self.problem, move_before=tonight))

    def days(self, scenarios: range | None = None) -> Days:
        chosen = range(self.scenarios) if scenarios is None else scenarios
        return draw_days(self.problem.demand, self.seed, self.stream, chosen)

    def block(self, number: int, size: int) -> range:
        return range(self.scenarios)[number * size : (number + 1) * size]

    def blocks(self, size: int) -> range:
        return range(-(-self.scenarios // size))


@dataclass(frozen=True)
class Plan:
    status: Status
    objective: float
    bound: float
    state: Arrays
    """What the model's rule is rebuilt from. `tonight` lists the moves before period 0."""
    figures: dict[str, float] = field(default_factory=dict)
    history: list[tuple[float, float]] = field(default_factory=list)
