"""The integer L-shaped method of Laporte and Louveaux (1993), for binary links.

As Angulo, Ahmed and Dey (2016) advise, a plan is first tried on the relaxed second stage. The
integer programs are solved only for a plan that the cuts of the relaxation cannot rule out.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.solvers.backends import NoOptimumError
from fleetsweep.solvers.benders.master import Master
from fleetsweep.solvers.benders.phases import warm_started_search
from fleetsweep.solvers.benders.search import BendersSearch
from fleetsweep.solvers.general.branching import BranchAndBoundTree
from fleetsweep.solvers.general.incumbent import Incumbent, clean_solution
from fleetsweep.solvers.task import SolveTask

_RELAXATION_GAP = 1e-2
_INWARD_SHARE = 1e-3
# With more integers than this in the first stage, a MIP solver's tree is much the smaller.
_MOST_BRANCHED = 24


def integer_l_shaped(task: SolveTask, incumbent: Incumbent, most_plans: float = np.inf) -> None:
    """Improve the incumbent and its bound until the gap is met or time runs out.

    It stops early once `most_plans` plans have been evaluated with integer second stages.
    """
    # The relaxation's objective is not one that any plan reaches, so it is not reported.
    quiet = replace(task.context, report=lambda progress: None)
    search = warm_started_search(replace(task, context=quiet))
    search.improve_locally(_RELAXATION_GAP)
    _CutLoop(task, incumbent, search).run(most_plans)
    search.oracle.release()


class _CutLoop:
    """Solves the master and cuts off its solution, again and again.

    Each time the master returns to a plan, it gets a stronger and more costly cut: first a Benders
    cut from a point nearby, then one from the plan itself, and last an integer cut.
    """

    def __init__(self, task: SolveTask, incumbent: Incumbent, search: BendersSearch) -> None:
        self._task, self._incumbent, self._search = task, incumbent, search
        self._visits: Counter[bytes] = Counter()
        self._relaxed: dict[bytes, Floats] = {}
        self._ceiling = search.master.second_stage_bound()
        assert search.center is not None
        self._core_point = (search.center.evaluation.point + 0.5) / 2
        self._nearby_best: tuple[float, Floats] | None = None

    def run(self, most_plans: float) -> None:
        task, incumbent, model = self._task, self._incumbent, self._search.master.model
        first = task.problem.first
        tree = BranchAndBoundTree(model, first) if first.integer.sum() <= _MOST_BRANCHED else None
        incumbent.tighten_bound(model.relax().bound)
        while not incumbent.should_stop and len(incumbent.evaluated) < most_plans:
            if tree is None:
                found = model.search(task.gap / 10, task.deadline.left)
            else:
                found = tree.best(task.deadline)
            if found.outcome in ("infeasible", "unbounded"):
                raise NoOptimumError(found.outcome)
            incumbent.tighten_bound(found.bound)
            if found.values is None or incumbent.should_stop:
                break
            if not self._cut_off(clean_solution(first, found.values)):
                break
        if incumbent.solution is None and self._nearby_best is not None:
            incumbent.evaluate(self._nearby_best[1])

    def _cut_off(self, solution: Floats) -> bool:
        """Add the next cut for this solution, and return False if it has had them all."""
        point = solution[self._task.problem.links]
        key = point.tobytes()
        self._visits[key] += 1
        if self._visits[key] == 1:
            self._cut_nearby(solution)
        elif self._visits[key] == 2:
            self._relaxed[key] = self._search.try_solution(solution).evaluation.values
        else:
            value = self._incumbent.evaluate(solution, self._relaxed[key])
            _add_integer_cut(self._search.master, point, value, self._ceiling)
        return self._visits[key] <= 3

    def _cut_nearby(self, solution: Floats) -> None:
        """Add Benders cuts from a point just inside the unit cube.

        The subproblems are degenerate at a vertex, and so have many cuts there. Those from just
        inside say most about the other vertices, as with the core point of Magnanti and Wong
        (1981).
        """
        links, nearby = self._task.problem.links, solution.copy()
        nearby[links] += _INWARD_SHARE * (self._core_point - solution[links])
        objective = self._search.try_solution(nearby).objective
        if objective > (self._nearby_best[0] if self._nearby_best else -np.inf):
            self._nearby_best = objective, solution


def _add_integer_cut(master: Master, point: Floats, value: float, ceiling: float) -> None:
    """Bound the second stage by `value` at this binary point, and by `ceiling` at every other.

    This is Laporte and Louveaux's optimality cut. An infeasible point gets a no-good cut instead.
    """
    links_changed = np.append(point.sum(), 1 - 2 * point)
    if value == -np.inf:
        links_changed[0] -= 1
        master.add_cuts(links_changed[None], [], permanent=True)
    else:
        plane = max(ceiling - value, 0) * links_changed
        plane[0] += value
        master.add_second_stage_cut(plane)
