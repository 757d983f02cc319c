"""All vans' routes in arrays of a fixed size, which the compiled search changes in place."""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import kernel
from fleetsweep.solvers.routing.problem import MAX_STOPS, Route, RoutingProblem

IMPOSSIBLE = -1e30
"""The gain of taking or leaving a vehicle where the limits forbid it."""


class Schedule(NamedTuple):
    """A van's route is `stations[van, : length[van]]`, with the depot at both ends."""

    stations: Ints
    loads: Ints
    length: Ints


class Totals(NamedTuple):
    """What the booked loads add up to at each station, by type."""

    taken: Ints
    left: Ints
    take_gain: Floats
    """What taking one more vehicle would add to the value of the stock."""
    leave_gain: Floats


def schedule_of(problem: RoutingProblem, routes: list[Route]) -> Schedule:
    """Return a schedule with these routes, in which the other vans stay at the depot."""
    shape = problem.vans, MAX_STOPS + 2
    schedule = Schedule(
        np.full(shape, problem.depot, np.int64),
        np.zeros((*shape, problem.stock.shape[1]), np.int64),
        np.full(problem.vans, 2, np.int64),
    )
    for van, (stations, loads) in enumerate(routes):
        schedule.length[van] = len(stations)
        schedule.stations[van, : len(stations)] = stations
        schedule.loads[van, : len(stations)] = loads
    return schedule


def routes_of(schedule: Schedule) -> list[Route]:
    """Return the routes of the vans that leave the depot."""
    return [
        Route(stations[:length].copy(), loads[:length].copy())
        for stations, loads, length in zip(*schedule, strict=True)
        if length > 2
    ]


def totals_of(problem: RoutingProblem, schedule: Schedule) -> Totals:
    shape = problem.stock.shape
    totals = Totals(*(np.zeros(shape, kind) for kind in (np.int64, np.int64, float, float)))
    _book_all(problem, schedule, totals)
    return totals


@kernel
def _book_all(problem: RoutingProblem, schedule: Schedule, totals: Totals) -> None:
    for station in range(len(problem.stock)):
        update_gains(problem, totals, station)
    for van in range(problem.vans):
        book_route(problem, schedule, totals, van, 1)


@kernel
def marginal_value(marginal: Floats, station: int, kind: int, level: int) -> float:
    """Return what one more vehicle adds where `level` of its type stand."""
    value: float = marginal[station, kind, max(min(level, marginal.shape[2] - 1), 0)]
    return value


@kernel
def room_left(problem: RoutingProblem, totals: Totals, station: int) -> int:
    room: int = problem.room[station]
    for kind in range(totals.left.shape[1]):
        room -= totals.left[station, kind]
    return room


@kernel
def update_gains(problem: RoutingProblem, totals: Totals, station: int) -> None:
    has_room = room_left(problem, totals, station) > 0
    for kind in range(totals.left.shape[1]):
        untouched = problem.stock[station, kind] - totals.taken[station, kind]
        level = untouched + totals.left[station, kind]
        last = marginal_value(problem.marginal, station, kind, level - 1)
        following = marginal_value(problem.marginal, station, kind, level)
        totals.take_gain[station, kind] = -last if untouched > 0 else IMPOSSIBLE
        totals.leave_gain[station, kind] = following if has_room else IMPOSSIBLE


@kernel
def count_load(totals: Totals, station: int, kind: int, load: int, sign: int) -> None:
    """Add one stop's load to the totals (`sign` 1), or remove it (-1). Gains are not updated."""
    totals.taken[station, kind] += sign * max(load, 0)
    totals.left[station, kind] += sign * max(-load, 0)


@kernel
def book_route(
    problem: RoutingProblem, schedule: Schedule, totals: Totals, van: int, sign: int
) -> float:
    """Add a route's loads to the totals (`sign` 1) or remove them (-1).

    Returns the change in the value of the stock.
    """
    change = 0.0
    for stop in range(schedule.length[van]):
        station = schedule.stations[van, stop]
        for kind in range(totals.left.shape[1]):
            load = schedule.loads[van, stop, kind]
            level = problem.stock[station, kind] - totals.taken[station, kind]
            level += totals.left[station, kind]
            after = level - sign * load
            for unit in range(min(level, after), max(level, after)):
                value = marginal_value(problem.marginal, station, kind, unit)
                change += value if after > level else -value
            count_load(totals, station, kind, load, sign)
        update_gains(problem, totals, station)
    return change


@kernel
def driving_minutes(problem: RoutingProblem, schedule: Schedule, van: int) -> float:
    """Return the route's minutes of driving and stopping, without the handling of vehicles."""
    minutes = 0.0
    for stop in range(1, schedule.length[van]):
        minutes += problem.minutes[schedule.stations[van, stop - 1], schedule.stations[van, stop]]
    return minutes


@kernel
def route_minutes(problem: RoutingProblem, schedule: Schedule, van: int) -> float:
    handled = 0
    for stop in range(schedule.length[van]):
        for kind in range(schedule.loads.shape[2]):
            handled += abs(schedule.loads[van, stop, kind])
    return driving_minutes(problem, schedule, van) + handled * problem.handling


@kernel
def copy_stop(
    source: Schedule, van: int, stop: int, target: Schedule, to_van: int, to: int
) -> None:
    target.stations[to_van, to] = source.stations[van, stop]
    for kind in range(source.loads.shape[2]):
        target.loads[to_van, to, kind] = source.loads[van, stop, kind]


@kernel
def copy_route(source: Schedule, target: Schedule, van: int) -> None:
    for stop in range(source.length[van]):
        copy_stop(source, van, stop, target, van, stop)
    target.length[van] = source.length[van]


@kernel
def remove_stops(schedule: Schedule, van: int, first: int, count: int) -> None:
    schedule.length[van] -= count
    for stop in range(first, schedule.length[van]):
        copy_stop(schedule, van, stop + count, schedule, van, stop)


@kernel
def insert_stop(schedule: Schedule, van: int, position: int, station: int) -> None:
    """Add a stop with no load."""
    for stop in range(schedule.length[van], position, -1):
        copy_stop(schedule, van, stop - 1, schedule, van, stop)
    schedule.length[van] += 1
    schedule.stations[van, position] = station
    for kind in range(schedule.loads.shape[2]):
        schedule.loads[van, position, kind] = 0
