"""Moves for one period or several: flows, improved by successive linearisation and local search."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._studies.competition.flow import STEPS_PER_RENTAL, View, best_moves
from fleetsweep._studies.competition.model import OWN, Situation, follow, presumed_rentals

EFFORT = 10_000
"""The local search makes this many trials, divided by the routes that each trial has to weigh."""
_MOST_ROUNDS = 10
_WORTHWHILE = 1e-5
"""Another round follows one that added this share of the plan's value."""


@dataclass(frozen=True)
class Plan:
    moves: tuple[Ints, ...]
    """For each period, rows of origin, destination and count."""
    net: Ints
    """Vehicles brought less vehicles taken, by period and zone."""
    value: float
    """The model's earnings over all periods, less the cost of the moves."""


def position(situation: Situation, effort: int = EFFORT) -> Plan:
    """Optimal for one period. For several, no worse than one period at a time, or no moves."""
    search = _Search(situation)
    myopic = search.sweep(search.idle, look_ahead=False)
    if len(situation.demand) == 1:
        return myopic
    # One start moves vehicles when they are needed, and the other as early as it pays.
    plans = [search.linearised(start) for start in (myopic, search.sweep(search.idle))]
    starts = {plan.net.tobytes(): plan for plan in (*plans, myopic, search.idle)}
    # Every start draws on the same trials, the best one first.
    trials = iter(range(effort // situation.move_cost.size))
    ranked = sorted(starts.values(), key=lambda plan: -plan.value)
    return max((search.searched(plan, trials) for plan in ranked), key=lambda plan: plan.value)


def no_moves(situation: Situation) -> Plan:
    return _Search(situation).idle


class _Search:
    def __init__(self, situation: Situation) -> None:
        self.situation, self.presumed = situation, presumed_rentals(situation)
        self.scale = STEPS_PER_RENTAL / (np.abs(situation.margin).max() or 1.0)
        net = np.zeros(situation.demand.shape, np.int64)
        nothing = (np.empty((0, 3), np.int64),) * len(net)
        self.idle = Plan(nothing, net, follow(situation, net, self.presumed).earnings)

    def sweep(self, plan: Plan, look_ahead: bool = True, kept: int = 0) -> Plan:
        """Solve each period's flow in turn, around the plan's later moves.

        The first `kept` periods keep their net moves, as far as those are allowed.
        """
        situation, net, moves, cost = self.situation, plan.net.copy(), [], 0.0
        for period in range(len(net)):
            foresight = 0 if period < kept else len(net) - period if look_ahead else 1
            course = follow(situation, net, self.presumed)
            worth = self._worth(net, course.earnings, range(period, period + foresight - 1))
            moves.append(
                best_moves(View(situation, course, net, worth, period, foresight, self.scale))
            )
            origin, destination, count = moves[-1].T
            net[period] = net_moves(moves[-1], net.shape[1])
            cost += float((count * situation.move_cost[origin, destination]).sum())
        return Plan(tuple(moves), net, follow(situation, net, self.presumed).earnings - cost)

    def linearised(self, plan: Plan) -> Plan:
        for _ in range(_MOST_ROUNDS):
            swept = self.sweep(plan)
            if swept.value - plan.value <= _WORTHWHILE * abs(plan.value):
                return swept if swept.value > plan.value else plan
            plan = swept
        return plan

    def searched(self, plan: Plan, trials: Iterator[int]) -> Plan:
        """Try changes that pay only once the later periods have adapted to them."""
        while True:
            for _, (period, net) in zip(trials, self._neighbours(plan), strict=False):
                tried = self.sweep(replace(plan, net=net), kept=period + 1)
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

    def _worth(self, net: Ints, earnings: float, periods: range) -> Floats:
        """The slope of the earnings in each operator's rentals, through later arrivals alone."""
        worth = np.zeros(self.presumed.shape)
        for period in periods:
            for operator in range(2):
                fewer = self.presumed.copy()
                fewer[period, operator] -= 1
                worth[period, operator] = follow(self.situation, net, fewer).earnings - earnings
        return worth


def net_moves(moves: Ints, zones: int) -> Ints:
    origin, destination, count = moves.T
    net = np.bincount(destination, count, zones) - np.bincount(origin, count, zones)
    return net.astype(np.int64)
