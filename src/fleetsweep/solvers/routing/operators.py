"""The changes that the search tries: removing and reinserting stops, and reordering them.

Removal takes strings of nearby stops, and insertion now and then skips a position, as in the
ruin and recreate method of Christiaens and Vanden Berghe (2020).
"""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import kernel
from fleetsweep.solvers.routing.insertion import LegValues, insertion_gain, update_legs
from fleetsweep.solvers.routing.problem import MAX_STOPS, RoutingProblem
from fleetsweep.solvers.routing.schedule import (
    Schedule,
    Totals,
    copy_stop,
    count_load,
    driving_minutes,
    insert_stop,
    remove_stops,
    route_minutes,
)

LONGEST_STRING = 10
_SKIP_RATE = 0.02
_REORDER_SAMPLES = 40


class Repair(NamedTuple):
    """How one iteration values insertions. Varying these lets the search try different plans."""

    minute_price: float
    """The cost of a minute, plus a guess at what it could earn elsewhere on a full shift."""
    overtime: float
    """Minutes by which a route may overrun for now. Its loads are cut to fit afterwards."""
    forced: int
    """Stops to insert even at a loss, since a pickup pays only once a delivery follows."""


@kernel
def pick(rng: np.random.Generator, count: int) -> int:
    """Return a whole number from 0 to `count - 1`."""
    return int(rng.random() * count)


@kernel
def remove_string(
    schedule: Schedule,
    totals: Totals,
    van: int,
    around: int,
    count: int,
    removed: Ints,
    rng: np.random.Generator,
) -> None:
    """Remove `count` stops in a row that include stop `around`, and list their stations."""
    first = max(min(around - pick(rng, count), schedule.length[van] - 1 - count), 1)
    for number in range(count):
        removed[number] = schedule.stations[van, first + number]
        for kind in range(schedule.loads.shape[2]):
            count_load(totals, removed[number], kind, schedule.loads[van, first + number, kind], -1)
    remove_stops(schedule, van, first, count)


@kernel
def insert_stations(
    problem: RoutingProblem,
    schedule: Schedule,
    totals: Totals,
    legs: LegValues,
    vans: Ints,
    candidates: Ints,
    repair: Repair,
    minutes: Floats,
    rng: np.random.Generator,
) -> None:
    """Insert each candidate where it gains most, if it gains. `minutes` is scratch space.

    Those that are turned down get a second chance, because later stops may need them.
    """
    handling_cost = problem.handling * repair.minute_price
    for slot in range(len(vans)):
        update_legs(problem, schedule, totals, legs, slot, vans[slot], -1, handling_cost)
        minutes[slot] = route_minutes(problem, schedule, vans[slot])
    count, inserted = len(candidates), 0
    for _ in range(1 if problem.fixed_loads else 2):
        waiting = 0
        for station in candidates[:count]:
            least = -np.inf if inserted < repair.forced else 0.0
            slot, position = _best_position(
                problem, schedule, totals, legs, vans, station, repair, least, minutes, rng
            )
            if slot >= 0:
                van = vans[slot]
                insert_stop(schedule, van, position, station)
                update_legs(problem, schedule, totals, legs, slot, van, position, handling_cost)
                minutes[slot] = route_minutes(problem, schedule, van)
                inserted += 1
            # A full van load suggests that the station is worth a further visit.
            if slot < 0 or _fills_van(problem, schedule, vans[slot], position):
                candidates[waiting] = station
                waiting += 1
        count = waiting


@kernel
def _fills_van(problem: RoutingProblem, schedule: Schedule, van: int, stop: int) -> bool:
    load = 0
    for kind in range(schedule.loads.shape[2]):
        load += schedule.loads[van, stop, kind]
    return abs(load) == problem.capacity


@kernel
def _best_position(
    problem: RoutingProblem,
    schedule: Schedule,
    totals: Totals,
    legs: LegValues,
    vans: Ints,
    station: int,
    repair: Repair,
    least: float,
    minutes: Floats,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Return the slot and position at which a stop gains most, and more than `least`, or -1."""
    best, handling_cost = (-1, -1), problem.handling * repair.minute_price
    for slot in range(len(vans)):
        van = vans[slot]
        length, slack = schedule.length[van], problem.shift + repair.overtime - minutes[slot]
        for leg in range(1, length if length < MAX_STOPS + 2 else 0):
            before, after = schedule.stations[van, leg - 1], schedule.stations[van, leg]
            detour = problem.minutes[before, station] + problem.minutes[station, after]
            detour -= problem.minutes[before, after]
            if detour > slack or station in (before, after):
                continue
            gain, _ = insertion_gain(
                problem, totals, legs, slot, leg, length - leg, station, handling_cost
            )
            gain -= repair.minute_price * detour
            if gain > least and (least == -np.inf or rng.random() > _SKIP_RATE):
                best, least = (slot, leg), gain
    return best


@kernel
def reorder_route(
    problem: RoutingProblem, schedule: Schedule, van: int, rng: np.random.Generator
) -> None:
    """Reverse a stretch of the route (2-opt), or swap two that adjoin (or-opt).

    Of a few random moves, the one that adds least driving is made.
    """
    stops, drive, is_swap = schedule.stations[van], problem.minutes, rng.random() < 0.6
    least, best = np.inf, (0, 0, 0)
    for _ in range(1 + pick(rng, _REORDER_SAMPLES)):
        a, b = 1 + pick(rng, schedule.length[van] - 1), 1 + pick(rng, schedule.length[van] - 1)
        first, end = min(a, b), max(a, b)
        if end - first < 2:
            continue
        middle = first + 1 + pick(rng, end - first - 1)
        added = -drive[stops[first - 1], stops[first]] - drive[stops[end - 1], stops[end]]
        if is_swap:
            added += drive[stops[first - 1], stops[middle]] + drive[stops[end - 1], stops[first]]
            added += drive[stops[middle - 1], stops[end]] - drive[stops[middle - 1], stops[middle]]
        else:
            added += drive[stops[first - 1], stops[end - 1]] + drive[stops[first], stops[end]]
        if added < least:
            least, best = added, (first, middle, end)
    first, middle, end = best
    if is_swap:
        _reverse(schedule, van, first, middle)
        _reverse(schedule, van, middle, end)
    _reverse(schedule, van, first, end)


@kernel
def _reverse(schedule: Schedule, van: int, first: int, end: int) -> None:
    stations, loads = schedule.stations[van], schedule.loads[van]
    for low in range(first, (first + end) // 2):
        high = first + end - 1 - low
        stations[low], stations[high] = stations[high], stations[low]
        for kind in range(loads.shape[1]):
            loads[low, kind], loads[high, kind] = loads[high, kind], loads[low, kind]


@kernel
def exchange_tails(
    problem: RoutingProblem,
    schedule: Schedule,
    saved: Schedule,
    one: int,
    other: int,
    rng: np.random.Generator,
) -> None:
    """Let two vans finish each other's routes (2-opt*). `saved` holds a copy of both."""
    ours, theirs, drive = saved.stations[one], saved.stations[other], problem.minutes
    least, best = np.inf, (0, 0)
    for _ in range(1 + pick(rng, _REORDER_SAMPLES)):
        cut, their_cut = (
            1 + pick(rng, saved.length[one] - 1),
            1 + pick(rng, saved.length[other] - 1),
        )
        tail, their_tail = saved.length[one] - cut, saved.length[other] - their_cut
        is_idle = (cut == their_cut == 1) or (tail == their_tail == 1)
        if is_idle or max(cut + their_tail, their_cut + tail) > MAX_STOPS + 2:
            continue
        added = drive[ours[cut - 1], theirs[their_cut]] + drive[theirs[their_cut - 1], ours[cut]]
        added -= drive[ours[cut - 1], ours[cut]] + drive[theirs[their_cut - 1], theirs[their_cut]]
        if added < least:
            least, best = added, (cut, their_cut)
    if least < np.inf:
        _append_tail(schedule, one, best[0], saved, other, best[1])
        _append_tail(schedule, other, best[1], saved, one, best[0])


@kernel
def _append_tail(
    schedule: Schedule, van: int, cut: int, source: Schedule, other: int, first: int
) -> None:
    for stop in range(first, source.length[other]):
        copy_stop(source, other, stop, schedule, van, cut + stop - first)
    schedule.length[van] = cut + source.length[other] - first


@kernel
def shorten_to_shift(
    problem: RoutingProblem, schedule: Schedule, van: int, rng: np.random.Generator
) -> None:
    """Remove random stops until the driving alone fits the shift."""
    while driving_minutes(problem, schedule, van) > problem.shift:
        remove_stops(schedule, van, 1 + pick(rng, schedule.length[van] - 2), 1)
