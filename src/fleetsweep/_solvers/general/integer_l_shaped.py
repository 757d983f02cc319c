"""The integer L-shaped method of Laporte and Louveaux (1993), for binary links.

As Angulo, Ahmed and Dey (2016) advise, a plan is first tried on the relaxed second stage. The
integer programs are solved only for a plan that the cuts of the relaxation cannot rule out.
"""

from dataclasses import replace

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._solvers.backends import NoOptimumError
from fleetsweep._solvers.benders.master import Master
from fleetsweep._solvers.benders.search import Search, Trial, warmed_up
from fleetsweep._solvers.general.plans import Plans, tidied
from fleetsweep._solvers.general.task import Task
from fleetsweep._solvers.two_stage import relative_gap

_RELAXATION_GAP = 1e-2


def integer_l_shaped(task: Task, plans: Plans, most_plans: float = np.inf) -> None:
    """Stops early once `most_plans` have been tried in whole numbers."""
    # The relaxation's objective is not one that any plan reaches, so it is not reported.
    quiet = replace(task.context, report=lambda progress: None)
    search = warmed_up(task.problem, task.risk, task.settings, quiet, task.deadline)
    search.climb(_RELAXATION_GAP)
    _CutLoop(task, plans, search).run(most_plans)
    if plans.solution is None and search.best is not None:
        plans.consider(search.best.solution)
    search.oracle.release()


class _CutLoop:
    def __init__(self, task: Task, plans: Plans, search: Search) -> None:
        self._task, self._plans, self._search = task, plans, search
        self._relaxed: dict[bytes, Trial] = {}
        self._settled: set[bytes] = set()
        self._ceiling = search.master.most_from_second_stage()

    def run(self, most_plans: float) -> None:
        task, plans, master = self._task, self._plans, self._search.master
        plans.tighten(master.relax().bound)
        while not plans.should_stop and len(self._settled) < most_plans:
            found = master.model.search(task.gap / 10, task.deadline.left)
            if found.outcome in ("infeasible", "unbounded"):
                raise NoOptimumError(found.outcome)
            plans.tighten(found.bound)
            if found.values is None or plans.should_stop:
                return
            if not self._cut_off(tidied(task.problem.first, found.values), found.objective):
                return

    def _cut_off(self, solution: Floats, promised: float) -> bool:
        """Whether there was anything left to learn about this solution."""
        point = solution[self._task.problem.links]
        key = point.tobytes()
        if key in self._settled:
            self._plans.consider(solution)
            return False
        if key not in self._relaxed:
            self._relaxed[key] = trial = self._search.try_solution(solution)
            if relative_gap(trial.objective, promised) > self._task.gap / 10:
                return True
        worth = self._plans.consider(solution, self._relaxed[key].evaluation.values)
        _add_integer_cut(self._search.master, point, worth, self._ceiling)
        self._settled.add(key)
        return True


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
