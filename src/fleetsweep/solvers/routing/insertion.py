"""What a new stop would add to a route, in time that does not grow with the route's length.

For each leg, two falling lists say what each vehicle aboard would cost the stops before it and
what it would earn at the stops after it. They are the slopes of the forward and backward value
functions of a dynamic program over the van's load. A new stop trades against these lists, which
lets all the other stops adjust their loads. The lists leave out the shift, and the places that
other types take, so they only guide the search: `loads.py` has the last word.
"""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import kernel
from fleetsweep.solvers.routing.loads import TOLERANCE
from fleetsweep.solvers.routing.problem import MAX_STOPS, RoutingProblem
from fleetsweep.solvers.routing.schedule import (
    IMPOSSIBLE,
    Schedule,
    Totals,
    count_load,
    marginal_value,
    room_left,
)


class LegValues(NamedTuple):
    """The lists of the few routes under repair, by slot, type, leg and place in the van."""

    supply: Floats
    """Leg n follows stop n - 1. Values are negative where a vehicle costs something."""
    demand: Floats
    """Legs are counted from the route's end, so that a new stop leaves the later ones in place."""
    aboard: Ints
    """By slot, type and leg, the best number of vehicles to carry."""
    offers: Floats
    """Scratch space for the falling list of one stop."""


def leg_values(problem: RoutingProblem, slots: int) -> LegValues:
    shape = slots, problem.stock.shape[1], MAX_STOPS + 3
    supply, demand = np.full((2, *shape, problem.capacity), IMPOSSIBLE)
    return LegValues(supply, demand, np.zeros(shape, np.int64), np.zeros(2 * problem.capacity + 1))


@kernel
def update_legs(
    problem: RoutingProblem,
    schedule: Schedule,
    totals: Totals,
    legs: LegValues,
    slot: int,
    van: int,
    new_stop: int,
    handling_cost: float,
) -> None:
    """Bring a route's lists up to date, and give it the loads that they suggest.

    Only the lists that depend on `new_stop` are computed, or all of them if it is -1.
    """
    length = schedule.length[van]
    for kind in range(schedule.loads.shape[2]):
        supply, demand = legs.supply[slot, kind], legs.demand[slot, kind]
        for stop in range(max(new_stop, 0), length):
            station, load = schedule.stations[van, stop], schedule.loads[van, stop, kind]
            skipped = _list_offers(problem, totals, legs, station, kind, load, 1, handling_cost)
            _merge(supply, stop, legs.offers, skipped)
        for stop in range(length - 1 if new_stop < 0 else new_stop, -1, -1):
            station, load = schedule.stations[van, stop], schedule.loads[van, stop, kind]
            skipped = _list_offers(problem, totals, legs, station, kind, load, -1, handling_cost)
            _merge(demand, length - 1 - stop, legs.offers, skipped)
        before = 0
        for stop in range(length):
            after = 0
            for place in range(problem.capacity):
                after += supply[stop + 1, place] + demand[length - 1 - stop, place] > TOLERANCE
            station = schedule.stations[van, stop]
            count_load(totals, station, kind, schedule.loads[van, stop, kind], -1)
            count_load(totals, station, kind, after - before, 1)
            schedule.loads[van, stop, kind] = after - before
            legs.aboard[slot, kind, stop + 1] = before = after


@kernel
def _list_offers(
    problem: RoutingProblem,
    totals: Totals,
    legs: LegValues,
    station: int,
    kind: int,
    load: int,
    direction: int,
    handling_cost: float,
) -> int:
    """List what a stop gains from each further vehicle that it loads (1) or unloads (-1).

    The list starts from the most that it can do of the opposite, and that number is returned.
    `load` is the stop's own present load, which does not count against it.
    """
    untouched = problem.stock[station, kind] - totals.taken[station, kind] + max(load, 0)
    level = untouched + totals.left[station, kind] - max(-load, 0)
    can_take = max(min(untouched, problem.capacity), 0)
    can_leave = max(min(room_left(problem, totals, station) + max(-load, 0), problem.capacity), 0)
    opposite = can_leave if direction > 0 else can_take
    first = level + can_leave - 1 if direction > 0 else level - can_take
    for step in range(can_take + can_leave):
        value = marginal_value(problem.marginal, station, kind, first - direction * step)
        handling = handling_cost if step < opposite else -handling_cost
        legs.offers[step] = handling - direction * value
    legs.offers[can_take + can_leave] = 2 * IMPOSSIBLE
    return int(opposite)


@kernel
def _merge(lists: Floats, row: int, offers: Floats, skipped: int) -> None:
    """Merge a row with a stop's offers into the next row, without the `skipped` best entries."""
    places = lists.shape[1]
    # Unsigned, since Numba checks a signed index for being negative.
    old = new = np.uint64(0)
    for place in range(-skipped, places):
        carried = lists[row, old] if old < places else IMPOSSIBLE
        is_offer = offers[new] > carried
        lists[row + 1, max(place, 0)] = max(offers[new], carried)
        new += np.uint64(is_offer)
        old += np.uint64(not is_offer)


@kernel
def insertion_gain(
    problem: RoutingProblem,
    totals: Totals,
    legs: LegValues,
    slot: int,
    leg: int,
    legs_after: int,
    station: int,
    handling_cost: float,
) -> tuple[float, int]:
    """Return what a stop at the station on this leg gains before driving, and its vehicles."""
    gain, handled = 0.0, 0
    for kind in range(totals.left.shape[1]):
        supply, demand = legs.supply[slot, kind, leg], legs.demand[slot, kind, legs_after]
        untouched = problem.stock[station, kind] - totals.taken[station, kind]
        level = untouched + totals.left[station, kind]
        arriving = leaving = legs.aboard[slot, kind, leg]
        for taken in range(untouched):
            deliver = demand[leaving] if leaving < problem.capacity else IMPOSSIBLE
            spare = -supply[arriving - 1] if arriving > 0 else IMPOSSIBLE
            worth = marginal_value(problem.marginal, station, kind, level - 1 - taken)
            step = max(deliver, spare) - worth - handling_cost
            if step <= TOLERANCE:
                break
            gain += step
            leaving += deliver >= spare
            arriving -= deliver < spare
        for left in range(room_left(problem, totals, station) if arriving == leaving else 0):
            fetch = supply[arriving] if arriving < problem.capacity else IMPOSSIBLE
            divert = -demand[leaving - 1] if leaving > 0 else IMPOSSIBLE
            worth = marginal_value(problem.marginal, station, kind, level + left)
            step = max(fetch, divert) + worth - handling_cost
            if step <= TOLERANCE:
                break
            gain += step
            arriving += fetch >= divert
            leaving -= fetch < divert
        handled += abs(leaving - arriving)
    return gain, handled
