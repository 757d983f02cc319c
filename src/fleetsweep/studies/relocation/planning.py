"""The input and the result that all the relocation models share."""

from dataclasses import dataclass, field, replace

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats
from fleetsweep.core.results import Status
from fleetsweep.core.settings import RiskSettings, SolveSettings
from fleetsweep.core.streams import Stream
from fleetsweep.scenarios.demand import DailyRequests, ListedDemand, draw_days
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.settings import RelocationModelSettings


@dataclass(frozen=True)
class RelocationTask:
    """A problem, the settings for solving it, and the number of scenarios to train on."""

    problem: RelocationProblem
    model: RelocationModelSettings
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

    @property
    def plans_tonight_alone(self) -> bool:
        is_two_stage = self.model.model == "two-stage" and not self.model.foresight
        return is_two_stage and 0 in self.problem.move_before

    @property
    def refines(self) -> bool:
        return self.model.refine and self.plans_tonight_alone

    @property
    def days_ahead(self) -> int:
        return self.model.days_ahead if self.refines else 1

    def with_end_value(self, end_value: Floats | None) -> "RelocationTask":
        return replace(self, problem=replace(self.problem, end_value=end_value))

    def overnight_only(self) -> "RelocationTask":
        tonight = tuple(period for period in self.problem.move_before if period == 0)
        return replace(self, problem=replace(self.problem, move_before=tonight))

    def days(self, scenarios: range | None = None) -> DailyRequests:
        chosen = range(self.scenarios) if scenarios is None else scenarios
        return draw_days(self.problem.demand, self.seed, self.stream, chosen)

    def block(self, number: int, size: int) -> range:
        """Return the scenarios in one block of this size."""
        return range(self.scenarios)[number * size : (number + 1) * size]

    def blocks(self, size: int) -> range:
        """Return the numbers of the blocks of this size that cover all scenarios."""
        return range(-(-self.scenarios // size))


@dataclass(frozen=True)
class RelocationPlan:
    """A solved model."""

    status: Status
    objective: float
    bound: float
    state: Arrays
    """The arrays from which `rule_of` builds the rule. `tonight` has the moves before period 0."""
    figures: dict[str, float] = field(default_factory=dict)
    history: list[tuple[float, float]] = field(default_factory=list)
    """The objective and the bound after each iteration."""
