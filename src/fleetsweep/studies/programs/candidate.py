"""A plan for a user's model, offered for a certificate."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.settings import RiskSettings
from fleetsweep.core.workers import Context, InProcess, Workers
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.certificate import Candidate
from fleetsweep.solvers.general import plan_values, solve_general
from fleetsweep.solvers.two_stage import TwoStage, TwoStageResult
from fleetsweep.studies.programs.problem import average_problem, sampled_problem
from fleetsweep.studies.programs.source import ScenarioSource
from fleetsweep.studies.programs.stages import ProgramRecourse, is_feasible_in


@dataclass(frozen=True)
class ProgramCandidate(Candidate):
    """Certifies a plan with the general algorithms, since any variable may be an integer."""

    source: ScenarioSource

    def sample(self, stream: int, size: int) -> TwoStage:
        return sampled_problem(self.source, stream, size, self.settings.solver, InProcess())

    def average(self) -> TwoStage | None:
        return average_problem(self.source, self.settings.solver)

    def solve(self, problem: TwoStage, risk: RiskSettings, context: Context) -> TwoStageResult:
        tighter = self.settings.model_copy(update={"gap": self.settings.gap / 2})
        return solve_general(problem, risk, tighter, context)

    def values(self, problem: TwoStage, solution: Floats, workers: Workers) -> Floats:
        if not is_feasible_in(problem.first, solution):
            return np.full(len(problem.probabilities), -np.inf)
        return plan_values(problem, solution, self.settings, workers)

    def known_value(self, problem: TwoStage, scenario: int) -> float:
        assert isinstance(problem.recourse, ProgramRecourse)
        model = load_model(problem.recourse.full(scenario), self.settings.solver)
        # The value of information is a small difference of large numbers.
        return model.search(self.settings.gap / 1000, self.settings.time_limit).bound
