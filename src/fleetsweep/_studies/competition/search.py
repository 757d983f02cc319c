"""Moves for one period or several: flows, improved by successive linearisation and local search."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Floats, Ints, compiled
from fleetsweep._studies.competition.flow import View, best_moves
from fleetsweep._studies.competition.model import OWN, Situation, follow, presumed_rentals

EFFORT = 10_000
"""What the local search may spend. A trial costs the routes or the vehicles moved, if more.

The search matters where single vehicles do. In larger markets the flows leave it next to nothing.
"""
_MOST_ROUNDS = 10
_WORTHWHILE = 1e-5
"""Another round follows one that added this share of the plan's value."""


@dataclass(frozen=True)
class Plan:
    moves: Ints
    """Rows of period, origin, destination and count."""
    net: Ints
    """Vehicles brought less vehicles taken, by period and zone."""
    value: float
    """The model's earnings over all periods, less the cost of the moves."""

    @property
    def first_moves(self) -> Ints:
        """Rows of origin, destination and count. Only these are carried out."""
        return self.moves[self.moves[:, 0] == 0, 1:]


def position(situation: Situation, effort: int = EFFORT) -> Plan:
    """Optimal for one period. For several, no worse than one period at a time, or no moves."""
    search = _Search(situation)
    myopic = search.sweep(search.idle.net, look_ahead=False)
    if len(situation.demand) == 1:
        return myopic
    # One start moves vehicles when they are needed, and the other as early as it pays.
    plans = [search.linearised(start) for start in (myopic, search.sweep(search.idle.net))]
    starts = {plan.net.tobytes(): plan for plan in (*plans, myopic, search.idle)}
    ranked = sorted(starts.values(), key=lambda plan: -plan.value)
    zones = len(situation.margin)
    allowed = effort // max(zones**2, int(ranked[0].moves[:, 3].sum()))
    if allowed < zones:
        return ranked[0]
    # Every start draws on the same trials, the best one first.
    trials = iter(range(allowed))
    return max((search.searched(plan, trials) for plan in ranked), key=lambda plan: plan.value)


def no_moves(situation: Situation) -> Plan:
    return _Search(situation).idle


class _Search:
    def __init__(self, situation: Situation) -> None:
        self.situation, self.presumed = situation, presumed_rentals(situation)
        net = np.zeros(situation.demand.shape, np.int64)
        nothing = np.empty((0, 4), np.int64)
        self.idle = Plan(nothing, net, follow(situation, net, self.presumed).earnings)

    def sweep(self, net: Ints, look_ahead: bool = True, kept: int = 0) -> Plan:
        """Solve each period's flow in turn, around the later periods' moves in `net`.

        The first `kept` periods keep their net moves, as far as those are allowed.
        """
        return Plan(*_sweep(self.situation, self.presumed, net.copy(), look_ahead, kept))

    def linearised(self, plan: Plan) -> Plan:
        for _ in range(_MOST_ROUNDS):
            swept = self.sweep(plan.net)
            if swept.value - plan.value <= _WORTHWHILE * abs(plan.value):
                return swept if swept.value > plan.value else plan
            plan = swept
        return plan

    def searched(self, plan: Plan, trials: Iterator[int]) -> Plan:
        """Try changes that pay only once the later periods have adapted to them."""
        while True:
            for _, (period, net) in zip(trials, self._neighbours(plan), strict=False):
                tried = self.sweep(net, kept=period + 1)
                if tried.value - plan.value > _WORTHWHILE * abs(plan.value):
                    plan = self.linearised(tried)
                    break
            else:
                return plan

    def _neighbours(self, plan: Plan) -> Iterator[tuple[int, Ints]]:
        """One more vehicle from a zone to another, then two, four and so on. Near zones first."""
        situation, (periods, zones) = self.situation, plan.net.shape
        standing = follow(situation, plan.net, self.presumed).standing[:-1, OWN]
        left = np.floor(standing + 1e-9) + plan.net
        routes = np.argsort(situation.move_cost, axis=None, kind="stable")
        for count in 2 ** np.arange(int(min(left.max(), situation.max_moves)).bit_length()):
            for origin, destination in zip(*np.divmod(routes, zones), strict=True):
                for period in range(periods - 1):
                    if origin != destination and left[period, origin] >= count:
                        net = plan.net.copy()
                        net[period, [origin, destination]] += -count, count
                        yield period, net


@compiled
def _sweep(
    situation: Situation, presumed: Floats, net: Ints, look_ahead: bool, kept: int
) -> tuple[Ints, Ints, float]:
    periods, zones = net.shape
    moves: Ints = np.empty((0, 4), np.int64)
    cost = 0.0
    for period in range(periods):
        foresight = 0 if period < kept else periods - period if look_ahead else 1
        course = follow(situation, net, presumed)
        # The linearisation: the slope of the earnings in each operator's rentals, by period.
        worth = np.zeros((periods, 2))
        for later in range(period, period + foresight - 1):
            for operator in range(2):
                fewer = presumed.copy()
                fewer[later, operator] -= 1
                worth[later, operator] = follow(situation, net, fewer).earnings - course.earnings
        moves = best_moves(View(situation, course, net, worth, period, foresight), moves)
        for zone in range(zones):
            net[period, zone] = 0
        for row in range(len(moves)):
            if moves[row, 0] == period:
                origin, destination, count = moves[row, 1], moves[row, 2], moves[row, 3]
                net[period, origin] -= count
                net[period, destination] += count
                cost += count * situation.move_cost[origin, destination]
    return moves, net, follow(situation, net, presumed).earnings - cost
