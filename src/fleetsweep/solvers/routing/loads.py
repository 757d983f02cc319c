"""The best loads for given orders of stops, by successive shortest paths.

Along one route, vehicles flow from the stops that give them to the stops that get them. Values
are concave, so moving one vehicle at a time along the most profitable path is optimal for each
number of vehicles moved, and so also where the shift caps that number. That is exact for one
type of vehicle and stations that are visited once. Otherwise it is a greedy rule that keeps to
every limit, and `load_program.py` makes the final loads exact.
"""

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import kernel
from fleetsweep.solvers.routing.problem import UNLIMITED, RoutingProblem
from fleetsweep.solvers.routing.schedule import (
    IMPOSSIBLE,
    Schedule,
    Totals,
    driving_minutes,
    remove_stops,
    update_gains,
)

TOLERANCE = 1e-9


@kernel
def assign_loads(
    problem: RoutingProblem,
    schedule: Schedule,
    totals: Totals,
    vans: Ints,
    spare: Ints,
    last_gain: Floats,
) -> float:
    """Give these vans their loads, book them, and drop the stops that are left with none.

    The vans' earlier loads must not be in `totals`. `spare` and `last_gain` are scratch space by
    van. Returns the change in the value of the stock.
    """
    for van in vans:
        for stop in range(schedule.length[van]):
            for kind in range(schedule.loads.shape[2]):
                schedule.loads[van, stop, kind] = 0
    change, is_shorter = 0.0, True
    while is_shorter:
        for van in vans:
            spare[van], last_gain[van] = _moves_that_fit(problem, schedule, van), np.inf
        change += _augment(problem, schedule, totals, vans, spare, last_gain)
        # A dropped stop frees minutes, which matter to a van that had run out of them.
        is_shorter = False
        for van in vans:
            dropped = not problem.fixed_loads and _drop_idle_stops(schedule, van)
            is_shorter |= dropped and spare[van] <= 0
    return change


@kernel
def _moves_that_fit(problem: RoutingProblem, schedule: Schedule, van: int) -> int:
    """Return how many more vehicles the van has time to load and unload."""
    slack = problem.shift + TOLERANCE - driving_minutes(problem, schedule, van)
    if problem.handling == 0 or slack > UNLIMITED * problem.handling:
        return UNLIMITED if slack >= 0 else 0
    moves = int(slack / (2 * problem.handling))
    for stop in range(schedule.length[van]):
        for kind in range(schedule.loads.shape[2]):
            moves -= max(schedule.loads[van, stop, kind], 0)
    return moves


@kernel
def _augment(
    problem: RoutingProblem,
    schedule: Schedule,
    totals: Totals,
    vans: Ints,
    spare: Ints,
    last_gain: Floats,
) -> float:
    """Move vehicles while it pays. The van that gained most goes next, as vans share stations."""
    worthwhile = 2 * problem.handling * problem.minute_cost + TOLERANCE
    change = 0.0
    while True:
        van, highest = -1, worthwhile
        for other in vans:
            if spare[other] > 0 and last_gain[other] > highest:
                van, highest = other, last_gain[other]
        if van < 0:
            return change
        gain, kind, source, sink, width = _best_path(problem, schedule, totals, van)
        last_gain[van] = gain
        giver, receiver = schedule.stations[van, source], schedule.stations[van, sink]
        for _ in range(min(width, spare[van]) if gain > worthwhile else 0):
            if totals.take_gain[giver, kind] + totals.leave_gain[receiver, kind] < gain:
                break
            schedule.loads[van, source, kind] += 1
            schedule.loads[van, sink, kind] -= 1
            totals.taken[giver, kind] += 1
            totals.left[receiver, kind] += 1
            update_gains(problem, totals, giver)
            update_gains(problem, totals, receiver)
            spare[van] -= 1
            change += gain


@kernel
def _best_path(
    problem: RoutingProblem, schedule: Schedule, totals: Totals, van: int
) -> tuple[float, int, int, int, int]:
    """Return the gain, type, giving stop, receiving stop and free width of the best path.

    A path runs forward while the van has a free place. It runs backward while a vehicle of its
    type is aboard: that one is left early, and a later stop makes up for it.
    """
    stations, loads, types = schedule.stations, schedule.loads, schedule.loads.shape[2]
    best = (IMPOSSIBLE, 0, 0, 0, 0)
    for kind in range(types):
        own = aboard = source = sink = forward = backward = 0
        take = leave = IMPOSSIBLE
        for stop in range(schedule.length[van]):
            station, load = stations[van, stop], loads[van, stop, kind]
            take_here = totals.take_gain[station, kind] if load >= 0 else IMPOSSIBLE
            leave_here = totals.leave_gain[station, kind] if load <= 0 else IMPOSSIBLE
            if take + leave_here > best[0]:
                best = (take + leave_here, kind, source, stop, forward)
            if leave + take_here > best[0]:
                best = (leave + take_here, kind, stop, sink, backward)
            if take_here >= take:
                take, source, forward = take_here, stop, UNLIMITED
            if leave_here >= leave:
                leave, sink, backward = leave_here, stop, UNLIMITED
            own += load
            for each in range(types):
                aboard += loads[van, stop, each]
            forward, backward = min(forward, problem.capacity - aboard), min(backward, own)
            take = take if forward else IMPOSSIBLE
            leave = leave if backward else IMPOSSIBLE
    return best


@kernel
def _drop_idle_stops(schedule: Schedule, van: int) -> bool:
    length = schedule.length[van]
    for stop in range(length - 2, 0, -1):
        is_idle = True
        for kind in range(schedule.loads.shape[2]):
            is_idle &= schedule.loads[van, stop, kind] == 0
        if is_idle:
            remove_stops(schedule, van, stop, 1)
    return bool(schedule.length[van] < length)
