"""The integer L-shaped method of Laporte and Louveaux (1993), for binary links.

As Angulo, Ahmed and Dey (2016) advise, a plan is first tried on the relaxed second stage. The
integer programs are solved only for a plan that the cuts of the relaxation cannot rule out.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._solvers.backends import NoOptimumError
from fleetsweep._solvers.benders.master import Master
from fleetsweep._solvers.benders.phases import warmed_up
from fleetsweep._solvers.benders.search import Search
from fleetsweep._solvers.general.branching import Tree
from fleetsweep._solvers.general.incumbent import Plans, tidied
from fleetsweep._solvers.task import Task

_RELAXATION_GAP = 1e-2
_INWARDS = 1e-3
# With more integers than this in the first stage, a MIP solver's tree is much the smaller.
_MOST_BRANCHED = 24


def integer_l_shaped(task: Task, plans: Plans, most_plans: float = np.inf) -> None:
    """Stops early once `most_plans` have been tried in whole numbers."""
    # The relaxation's objective is not one that any plan reaches, so it is not reported.
    quiet = replace(task.context, report=lambda progress: None)
    search = warmed_up(task.problem, task.risk, task.settings, quiet, task.deadline)
    search.climb(_RELAXATION_GAP)
    _CutLoop(task, plans, search).run(most_plans)
    search.oracle.release()


class _CutLoop:
    """Each time the master comes back to a plan, it is told more about it, at a higher cost."""

    def __init__(self, task: Task, plans: Plans, search: Search) -> None:
        self._task, self._plans, self._search = task, plans, search
        self._visits: Counter[bytes] = Counter()
        self._relaxed: dict[bytes, Floats] = {}
        self._ceiling = search.master.most_from_second_stage()
        assert search.center is not None
        self._inside = (search.center.evaluation.point + 0.5) / 2
        self._nearby_best: tuple[float, Floats] | None = None

    def run(self, most_plans: float) -> None:
        task, plans, model = self._task, self._plans, self._search.master.model
        first = task.problem.first
        tree = Tree(model, first) if first.integer.sum() <= _MOST_BRANCHED else None
        plans.tighten(model.relax().bound)
        while not plans.should_stop and plans.tried < most_plans:
            if tree is None:
                found = model.search(task.gap / 10, task.deadline.left)
            else:
                found = tree.best(task.deadline)
            if found.outcome in ("infeasible", "unbounded"):
                raise NoOptimumError(found.outcome)
            plans.tighten(found.bound)
            if found.values is None or plans.should_stop:
                break
            if not self._cut_off(tidied(first, found.values)):
                break
        if plans.solution is None and self._nearby_best is not None:
            plans.consider(self._nearby_best[1])

    def _cut_off(self, solution: Floats) -> bool:
        """Whether there was anything left to learn about this solution."""
        point = solution[self._task.problem.links]
        key = point.tobytes()
        self._visits[key] += 1
        if self._visits[key] == 1:
            self._cut_nearby(solution)
        elif self._visits[key] == 2:
            self._relaxed[key] = self._search.try_solution(solution).evaluation.values
        else:
            worth = self._plans.consider(solution, self._relaxed[key])
            _add_integer_cut(self._search.master, point, worth, self._ceiling)
        return self._visits[key] <= 3

    def _cut_nearby(self, solution: Floats) -> None:
        """A corner has many cuts. Those from just inside say most about the other corners."""
        links, nearby = self._task.problem.links, solution.copy()
        nearby[links] += _INWARDS * (self._inside - solution[links])
        promise = self._search.try_solution(nearby).objective
        if promise > (self._nearby_best[0] if self._nearby_best else -np.inf):
            self._nearby_best = promise, solution


def _add_integer_cut(master: Master, point: Floats, worth: float, ceiling: float) -> None:
    """Hold the second stage to its worth at this point, and to the ceiling at every other."""
    links_changed = np.append(point.sum(), 1 - 2 * point)
    if worth == -np.inf:
        links_changed[0] -= 1
        master.add_cuts(links_changed[None], [], lasting=True)
    else:
        plane = max(ceiling - worth, 0) * links_changed
        plane[0] += worth
        master.cap_second_stage(plane)
