"""What each of the general algorithms is given."""

from dataclasses import dataclass, replace

from fleetsweep._core.settings import RiskSettings, SolveSettings
from fleetsweep._core.workers import Context
from fleetsweep._solvers.two_stage import SMALLEST_GAP, Deadline, TwoStage


@dataclass(frozen=True)
class GeneralProblem(TwoStage):
    integer_columns: int = 0
    """In the second stages of all scenarios together."""

    @property
    def has_binary_links(self) -> bool:
        first, links = self.first, self.links
        return bool((first.integer & (first.lower >= 0) & (first.upper <= 1))[links].all())


@dataclass(frozen=True)
class Task:
    problem: GeneralProblem
    risk: RiskSettings
    settings: SolveSettings
    context: Context
    deadline: Deadline

    @property
    def gap(self) -> float:
        return max(self.settings.gap, SMALLEST_GAP)

    @property
    def scenarios(self) -> range:
        return range(len(self.problem.probabilities))

    @property
    def seeks_value_at_risk(self) -> bool:
        return self.risk.weight > 0 and self.risk.measure == "var"

    def with_risk(self, risk: RiskSettings) -> "Task":
        return replace(self, risk=risk)
