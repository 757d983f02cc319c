"""Solves test scenarios under a fixed plan, or with foresight."""

from dataclasses import replace
from typing import Any

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.errors import ScenarioError
from fleetsweep._core.settings import SolveSettings
from fleetsweep._core.streams import Stream
from fleetsweep._solvers.backends import Solution, load_model
from fleetsweep._solvers.general.incumbent import solve_whole
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._solvers.linear_recourse import with_links_fixed
from fleetsweep._solvers.two_stage import Deadline
from fleetsweep._studies.programs.mps import mps_lines
from fleetsweep._studies.programs.source import Source
from fleetsweep._studies.programs.stages import allows, first_stage


class Trials:
    """Each starts from the basis of test scenario 0, so none depends on those before it."""

    def __init__(
        self, source: Source, policy: str, plan: Floats | None, settings: SolveSettings
    ) -> None:
        self._source, self._policy, self._plan, self._settings = source, policy, plan, settings
        reference = source.scenario(Stream.TEST, 0).program
        self._shape = reference.matrix.shape
        self._model = load_model(under_plan(reference, plan), settings.solver)
        self._basis: Any = self._model.basis() if self._model.relax().values is not None else None

    def solve(self, index: int, whole: LinearProgram) -> Solution:
        """The solution has values."""
        program = under_plan(whole, self._plan)
        self._model.replace(program, self._basis if whole.matrix.shape == self._shape else None)
        if not self._is_within_bounds(whole):
            found = Solution("infeasible")
        else:
            found = solve_whole(self._model, program, Deadline(self._settings.time_limit))
        if found.values is None:
            raise self._failure(index, program, found.outcome)
        return found

    def _is_within_bounds(self, whole: LinearProgram) -> bool:
        plan = self._plan
        if (
            plan is None
            or ((plan >= whole.lower[: len(plan)]) & (plan <= whole.upper[: len(plan)])).all()
        ):
            return True
        return allows(first_stage(whole, len(plan)), plan)

    def _failure(self, index: int, program: LinearProgram, outcome: str) -> ScenarioError:
        advice = "Look for a missing bound, or a cost with the wrong sign."
        if outcome == "infeasible":
            advice = "Let the second stage break its constraints at a cost"
            planned = self._policy == "optimized"
            advice += ", or plan on more scenarios." if planned else ", or leave out that policy."
        name, text = described(self._source, Stream.TEST, index, program)
        message = f"Test scenario {name} is {outcome} under the policy '{self._policy}'. {advice}"
        return ScenarioError(message, index, {"subproblem.mps": text})


def under_plan(whole: LinearProgram, plan: Floats | None) -> LinearProgram:
    if plan is None:
        return whole
    is_later = np.arange(whole.columns) >= len(plan)
    return replace(with_links_fixed(whole, plan), integer=whole.integer & is_later)


def described(source: Source, stream: int, index: int, program: LinearProgram) -> tuple[str, bytes]:
    """A scenario's number with any name it has, and its program as a file with the user's names."""
    labels = source.labels(stream, index)
    lines = mps_lines(program, labels.columns, labels.rows, f"scenario_{index}")
    name = f"{index} ('{labels.scenario}')" if labels.scenario else str(index)
    return name, "\n".join([*lines, ""]).encode()
