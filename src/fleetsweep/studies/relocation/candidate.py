"""An overnight plan as the candidate solution whose optimality gap `certify` estimates."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.scenarios.demand import ListedDemand
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.certificate import Candidate
from fleetsweep.solvers.two_stage import TwoStage
from fleetsweep.studies.relocation.foresight import solve_known_day
from fleetsweep.studies.relocation.moves import as_solution, first_stage
from fleetsweep.studies.relocation.overnight import two_stage_problem
from fleetsweep.studies.relocation.planning import RelocationTask
from fleetsweep.studies.relocation.proportional import cheapest_moves_towards
from fleetsweep.studies.relocation.recourse import AverageDayRecourse, DayRecourse


@dataclass(frozen=True)
class OvernightCandidate(Candidate):
    task: RelocationTask

    @classmethod
    def of(cls, task: RelocationTask, moves: Ints) -> "OvernightCandidate":
        solution = as_solution(task.problem, *first_stage(task.problem), moves)
        is_listed = isinstance(task.problem.demand, ListedDemand)
        return cls(solution, task.risk, task.solve, is_listed, False, task)

    def sample(self, stream: int, size: int) -> TwoStage:
        return two_stage_problem(replace(self.task, stream=stream, scenarios=size))[0]

    def average(self) -> TwoStage:
        task = self.task
        recourse = AverageDayRecourse(task.problem, task.seed, task.stream, task.solve.solver)
        return replace(two_stage_problem(task)[0], recourse=recourse, probabilities=np.ones(1))

    def naive_solution(self, average: TwoStage) -> Floats:
        """Solve the expected-value problem.

        A fitted average day has requests in every cell and is large, so only its linear relaxation
        is solved, and the stock is then rounded.
        """
        if self.is_exhaustive:
            return super().naive_solution(average)
        problem = self.task.problem
        relaxed = load_model(average.alone(0), "highs").relax().require("The average day")
        stock = np.maximum(relaxed[average.links], 0).reshape(problem.initial.shape)
        return as_solution(problem, *first_stage(problem), cheapest_moves_towards(problem, stock))

    def known_value(self, problem: TwoStage, scenario: int) -> float:
        assert isinstance(problem.recourse, DayRecourse)
        return solve_known_day(self.task, problem.recourse.requests(scenario), integer=True).bound
