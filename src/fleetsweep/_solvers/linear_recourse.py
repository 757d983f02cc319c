"""Subproblems that are general linear programs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.errors import ScenarioError
from fleetsweep._solvers.backends import Model, load_model
from fleetsweep._solvers.backends.highs import mps_text
from fleetsweep._solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep._solvers.two_stage import Cuts, Recourse


class LinearSubproblems:
    """Each solve starts from the scenario's basis at the anchor.

    Starting from the last basis would be a little faster. But degenerate duals would then depend
    on which worker had seen which points, and a retry would change the result.
    """

    def __init__(self, recourse: Recourse, scenarios: Sequence[int], solver: str) -> None:
        self._scenarios = scenarios
        self._programs = [recourse.program(scenario) for scenario in scenarios]
        self._solver = solver
        self._anchor: Floats | None = None
        self._bases: list[Any] = []

    @property
    def nbytes(self) -> int:
        return sum(program.nbytes for program in self._programs)

    def cuts(self, point: Floats, anchor: Floats) -> Cuts:
        model = load_model(self._programs[0], self._solver)
        if self._anchor is None or not np.array_equal(anchor, self._anchor):
            self._bases = [_basis_at(model, program, anchor) for program in self._programs]
            self._anchor = anchor
        count = len(self._programs)
        cuts = Cuts(np.empty(count), np.empty((count, len(point))), np.ones(count, bool))
        for number, program in enumerate(self._programs):
            fixed = with_links_fixed(program, point)
            model.replace(fixed, self._bases[number])
            solution = model.relax()
            if solution.outcome == "infeasible":
                cuts.feasible[number] = False
                model.replace(_least_violation(fixed))
                solution = model.relax()
            if solution.outcome != "optimal":
                raise unsolvable(self._scenarios[number], solution.outcome, fixed)
            cuts.slopes[number] = model.reduced_profits(len(point))
            cuts.intercepts[number] = solution.objective - (cuts.slopes[number] * point).sum()
        return cuts


def with_links_fixed(program: LinearProgram, point: Floats) -> LinearProgram:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[: len(point)] = upper[: len(point)] = point
    return replace(program, lower=lower, upper=upper)


def unsolvable(scenario: int, outcome: str, program: LinearProgram) -> ScenarioError:
    cause = {
        "infeasible": "Look for constraints or bounds that contradict each other.",
        "unbounded": "Look for a missing bound, or a cost with the wrong sign.",
    }.get(outcome, "")
    message = f"Scenario {scenario} is {outcome}. {cause}".strip()
    return ScenarioError(message, scenario, {"subproblem.mps": mps_text(program)})


def _basis_at(model: Model, program: LinearProgram, point: Floats) -> Any:
    model.replace(with_links_fixed(program, point))
    return model.basis() if model.relax().outcome == "optimal" else None


def _least_violation(program: LinearProgram) -> LinearProgram:
    """The program whose optimum is minus the least total by which the rows must be missed."""
    builder = ProgramBuilder()
    builder.include(program, weight=0.0)
    for direction in (1, -1):
        builder.entries(np.arange(program.rows), builder.columns(program.rows, -1), direction)
    return builder.build()
