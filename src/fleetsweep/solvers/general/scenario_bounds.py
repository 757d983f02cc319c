"""Bounds that come from solving each scenario on its own."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats
from fleetsweep.core.workers import Progress, ResidentCache, map_once
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import LinearProgram
from fleetsweep.solvers.risk import value_at_risk, weighted_sum
from fleetsweep.solvers.task import SolveTask
from fleetsweep.solvers.two_stage import Deadline, TwoStage

_BLOCKS = 100
_GUESSED_RANGE = 100


@dataclass(frozen=True)
class ScenarioBounds:
    """Bounds on each scenario's value under an optimal plan."""

    lowest: Floats
    highest: Floats
    are_proven: bool
    """False if some infinite bound had to be replaced by a guess."""


def value_range(task: SolveTask) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on each scenario's value, whatever is decided."""
    task.context.report(Progress("bounding each scenario"))
    job = _RangeJob(task.problem, task.settings.solver, task.gap, task.deadline)
    blocks = range(min(_BLOCKS, len(task.scenarios)))
    ends = np.empty((len(task.scenarios), 2))
    for block, answer in zip(blocks, map_once(task.context.workers, job, blocks, {}), strict=True):
        ends[block::_BLOCKS] = answer["ends"]
    return ends[:, 0], ends[:, 1]


def scenario_bounds(task: SolveTask, reached: float) -> ScenarioBounds:
    """Return finite bounds on each scenario's value, for the big-M terms of value-at-risk.

    `reached` is the objective of some plan. A plan that beats it needs a high enough mean, which
    limits how far any one scenario can fall.
    """
    lowest, highest = value_range(task)
    probabilities, risk = task.problem.probabilities, task.risk
    if risk.weight < 1 and np.isfinite(highest).all():
        ceiling = value_at_risk(highest, probabilities, risk.alpha)
        least_mean = (reached - risk.weight * ceiling) / (1 - risk.weight)
        room = max(weighted_sum(highest, probabilities) - least_mean, 0) + 1e-6 * abs(reached)
        likely = probabilities > 0
        lowest[likely] = np.maximum(lowest[likely], highest[likely] - room / probabilities[likely])
    is_known = np.isfinite(lowest) & np.isfinite(highest)
    finite = highest[np.isfinite(highest)]
    far = _GUESSED_RANGE * max(abs(reached), np.abs(finite).max(initial=1.0))
    return ScenarioBounds(
        np.where(np.isfinite(lowest), lowest, -far),
        np.where(np.isfinite(highest), highest, far),
        bool(is_known.all()),
    )


@dataclass(frozen=True)
class _RangeJob:
    """Minimises and maximises each scenario of a block on its own."""

    problem: TwoStage
    solver: str
    gap: float
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        scenarios = range(block, len(self.problem.probabilities), _BLOCKS)
        return {"ends": np.array([self._ends(self.problem.alone(each)) for each in scenarios])}

    def _ends(self, program: LinearProgram) -> tuple[float, float]:
        reverse = replace(program, profit=-program.profit, offset=-program.offset)
        model = load_model(program, self.solver)
        highest = model.relax().bound
        if program.integer.any() and np.isfinite(highest) and not self.deadline.passed:
            highest = min(highest, model.search(self.gap, self.deadline.left, nodes=100).bound)
        return -load_model(reverse, self.solver).relax().bound, highest
