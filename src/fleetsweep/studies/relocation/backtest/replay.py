"""Replays a real day's trips in order of time, each taking as long as it really did."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.inputs.days import DAY
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.scenarios.holdout import RealTrips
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


def replay(problem: RelocationProblem, trips: RealTrips, rule: MoveRule) -> ReplayedDay:
    """Serve the trips first come, first served, with the rule's moves made in between.

    Args:
        problem: The prices, and the stock with which the day starts.
        trips: The day's real trips. One that finds no vehicle at its origin is lost.
        rule: The policy, which is asked for moves at the start of each of its periods.
    """
    stock: Ints = problem.initial.astype(np.int64)
    length = DAY // problem.periods
    served_by = np.full(len(trips.start), -1)
    columns = (trips.start, trips.end, trips.origin, trips.destination, trips.vehicle)
    by_end, progress = np.argsort(trips.end, kind="stable"), np.zeros(2, np.int64)
    profit, moved = 0.0, 0
    for period in rule.periods:
        _advance(period * length, columns, by_end, problem.substitution, progress, stock, served_by)
        moves = rule.moves(period, stock[None], lambda: DailyRequests.of([]))[:, 1:]
        stock = stock_after(stock, moves)
        profit, moved = profit - cost_of(problem, moves), moved + int(moves[:, COUNT].sum())
    last = int(trips.end.max(initial=DAY))
    _advance(last, columns, by_end, problem.substitution, progress, stock, served_by)

    served, period_of = served_by >= 0, trips.start // length
    rides = served_by[served], trips.origin[served], trips.destination[served]
    busy = np.zeros((problem.periods, problem.types))
    np.add.at(busy, (period_of[served], served_by[served]), 1)
    parking = (np.maximum(problem.fleet - busy, 0) * problem.parking_cost).sum()
    profit += float(problem.trip_profit[rides].sum() - parking)
    return ReplayedDay(profit, int(served.sum()), moved, stock)


@compiled
def _advance(
    until: int,
    columns: tuple[Ints, Ints, Ints, Ints, Ints],
    by_end: Ints,
    substitution: bool,
    progress: Ints,
    stock: Ints,
    served_by: Ints,
) -> None:
    """Process the trips that start before the second `until`, and those that end by it.

    `by_end` sorts the trips by their end, and `progress` counts the starts and the ends processed
    so far. It is updated in place, as are `stock` and `served_by`.
    """
    start, end, origin, destination, wanted = columns
    started, ended = progress
    while True:
        next_start = min(start[started], until) if started < len(start) else until
        while ended < len(start) and end[by_end[ended]] <= next_start:
            if served_by[by_end[ended]] >= 0:
                stock[served_by[by_end[ended]], destination[by_end[ended]]] += 1
            ended += 1
        if next_start == until:
            break
        for vehicle in range(wanted[started], len(stock) if substitution else wanted[started] + 1):
            if stock[vehicle, origin[started]] > 0:
                stock[vehicle, origin[started]] -= 1
                served_by[started] = vehicle
                break
        started += 1
    progress[0], progress[1] = started, ended
