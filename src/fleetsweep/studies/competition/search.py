"""Moves for one period or several: flows, improved by successive linearisation and local search."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.competition.flow import PeriodSubproblem, best_moves
from fleetsweep.studies.competition.model import (
    OWN,
    PositioningProblem,
    base_rentals_of,
    play_out,
)

SEARCH_BUDGET = 10_000
"""The work that the local search may do. A trial costs the routes or the vehicles moved, if more.

The search matters where single vehicles do. In larger markets it adds almost nothing to the flows.
"""
_MOST_ROUNDS = 10
_WORTHWHILE = 1e-5
"""Another round follows one that added this share of the plan's value."""


@dataclass(frozen=True)
class MovePlan:
    """Moves for every period of the horizon, and their value in the model."""

    moves: Ints
    """Rows of period, origin, destination and count."""
    net: Ints
    """Vehicles brought less vehicles taken, by period and zone."""
    value: float
    """The model's earnings over all periods, less the cost of the moves."""

    @property
    def first_moves(self) -> Ints:
        """Return the first period's rows of origin, destination and count.

        Only these are carried out.
        """
        return self.moves[self.moves[:, 0] == 0, 1:]


def plan_moves(problem: PositioningProblem, budget: int = SEARCH_BUDGET) -> MovePlan:
    """Return the best plan found.

    For one period it is optimal. For several it is a heuristic, and no worse than planning one
    period at a time or making no moves.
    """
    search = _PlanSearch(problem)
    myopic = search.sweep(search.idle.net, look_ahead=False)
    if len(problem.demand) == 1:
        return myopic
    # One start moves vehicles when they are needed, and the other as early as it pays.
    plans = [search.linearise(start) for start in (myopic, search.sweep(search.idle.net))]
    starts = {plan.net.tobytes(): plan for plan in (*plans, myopic, search.idle)}
    ranked = sorted(starts.values(), key=lambda plan: -plan.value)
    zones = len(problem.margin)
    allowed = budget // max(zones**2, int(ranked[0].moves[:, 3].sum()))
    if allowed < zones:
        return ranked[0]
    # The starts share one budget of trials, and the best start uses it first.
    trials = iter(range(allowed))
    return max((search.local_search(plan, trials) for plan in ranked), key=lambda plan: plan.value)


def no_moves(problem: PositioningProblem) -> MovePlan:
    return _PlanSearch(problem).idle


class _PlanSearch:
    """Improves plans for one problem by re-solving one period's flow at a time."""

    def __init__(self, problem: PositioningProblem) -> None:
        self.problem, self.base_rentals = problem, base_rentals_of(problem)
        net = np.zeros(problem.demand.shape, np.int64)
        nothing = np.empty((0, 4), np.int64)
        self.idle = MovePlan(nothing, net, play_out(problem, net, self.base_rentals).earnings)

    def sweep(self, net: Ints, look_ahead: bool = True, kept: int = 0) -> MovePlan:
        """Solve each period's flow in turn, around the later periods' moves in `net`.

        The first `kept` periods keep their net moves, as far as those are allowed.
        """
        return MovePlan(*_sweep(self.problem, self.base_rentals, net.copy(), look_ahead, kept))

    def linearise(self, plan: MovePlan) -> MovePlan:
        """Sweep over the periods again and again, until a sweep gains next to nothing."""
        for _ in range(_MOST_ROUNDS):
            swept = self.sweep(plan.net)
            if swept.value - plan.value <= _WORTHWHILE * abs(plan.value):
                return swept if swept.value > plan.value else plan
            plan = swept
        return plan

    def local_search(self, plan: MovePlan, trials: Iterator[int]) -> MovePlan:
        """Improve a plan by first-improvement local search, while `trials` last.

        It finds changes that pay only once the later periods have adapted to them.
        """
        while True:
            for _, (period, net) in zip(trials, self._neighbours(plan), strict=False):
                tried = self.sweep(net, kept=period + 1)
                if tried.value - plan.value > _WORTHWHILE * abs(plan.value):
                    plan = self.linearise(tried)
                    break
            else:
                return plan

    def _neighbours(self, plan: MovePlan) -> Iterator[tuple[int, Ints]]:
        """Yield a period and net moves that shift more vehicles between two zones in it.

        One vehicle is shifted first, then two, four and so on, each between the nearest zones
        first.
        """
        problem, (periods, zones) = self.problem, plan.net.shape
        standing = play_out(problem, plan.net, self.base_rentals).standing[:-1, OWN]
        left = np.floor(standing + 1e-9) + plan.net
        routes = np.argsort(problem.move_cost, axis=None, kind="stable")
        for count in 2 ** np.arange(int(min(left.max(), problem.max_moves)).bit_length()):
            for origin, destination in zip(*np.divmod(routes, zones), strict=True):
                for period in range(periods - 1):
                    if origin != destination and left[period, origin] >= count:
                        net = plan.net.copy()
                        net[period, [origin, destination]] += -count, count
                        yield period, net


@compiled
def _sweep(
    problem: PositioningProblem, base_rentals: Floats, net: Ints, look_ahead: bool, kept: int
) -> tuple[Ints, Ints, float]:
    """Do `sweep` in compiled code, and return the moves, the net moves and their value."""
    periods, zones = net.shape
    moves: Ints = np.empty((0, 4), np.int64)
    cost = 0.0
    for period in range(periods):
        horizon = 0 if period < kept else periods - period if look_ahead else 1
        trajectory = play_out(problem, net, base_rentals)
        # The linearisation: the slope of the earnings in each operator's rentals, by period.
        rental_value = np.zeros((periods, 2))
        for later in range(period, period + horizon - 1):
            for operator in range(2):
                fewer = base_rentals.copy()
                fewer[later, operator] -= 1
                rental_value[later, operator] = (
                    play_out(problem, net, fewer).earnings - trajectory.earnings
                )
        subproblem = PeriodSubproblem(problem, trajectory, net, rental_value, period, horizon)
        moves = best_moves(subproblem, moves)
        for zone in range(zones):
            net[period, zone] = 0
        for row in range(len(moves)):
            if moves[row, 0] == period:
                origin, destination, count = moves[row, 1], moves[row, 2], moves[row, 3]
                net[period, origin] -= count
                net[period, destination] += count
                cost += count * problem.move_cost[origin, destination]
    return moves, net, play_out(problem, net, base_rentals).earnings - cost
