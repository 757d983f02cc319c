"""Replays a real day's trips in order of time, each taking as long as it really did."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.inputs.days import DAY
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.scenarios.events import (
    LOST,
    Network,
    Trips,
    events_before,
    events_of,
    no_rides,
    play,
)
from fleetsweep.studies.relocation.moves import COUNT, cost_of, stock_after
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.simulator import MoveRule


@dataclass(frozen=True)
class ReplayedDay:
    profit: float
    trips: int
    moves: int
    stock: Ints
    """Where the vehicles stand once the day's last trip has ended."""


def replay(
    problem: RelocationProblem, network: Network, trips: Trips, rule: MoveRule
) -> ReplayedDay:
    """Serve the trips first come, first served, with the rule's moves made in between.

    Args:
        problem: The prices, and the stock with which the day starts.
        network: The zones' docks.
        trips: The day's real trips. One that finds no vehicle at its origin is lost.
        rule: The policy, which is asked for moves at the start of each of its periods.
    """
    stock: Ints = problem.initial.astype(np.int64)
    length = DAY // problem.periods
    events, rides, played = events_of(trips), no_rides(trips), 0
    profit, moved = 0.0, 0
    for period in rule.periods:
        due = events_before(events, period * length)
        play(network, trips, events[played:due], stock, rides)
        played = due
        moves = rule.moves(period, stock[None], lambda: DailyRequests.of([]))[:, 1:]
        stock = stock_after(stock, moves)
        profit, moved = profit - cost_of(problem, moves), moved + int(moves[:, COUNT].sum())
    play(network, trips, events[played:], stock, rides)
    profit += earnings(problem, trips, rides.served_by)
    return ReplayedDay(profit, int((rides.served_by != LOST).sum()), moved, stock)


def earnings(problem: RelocationProblem, trips: Trips, served_by: Ints) -> float:
    """Return the fares less the cost of parking, given the type that served each trip."""
    served, length = served_by != LOST, DAY // problem.periods
    kinds = served_by[served]
    busy = np.zeros((problem.periods, problem.types))
    np.add.at(busy, (trips.start[served] // length, kinds), 1)
    parking = (np.maximum(problem.fleet - busy, 0) * problem.parking_cost).sum()
    fares = problem.trip_profit[kinds, trips.origin[served], trips.destination[served]]
    return float(fares.sum() - parking)
