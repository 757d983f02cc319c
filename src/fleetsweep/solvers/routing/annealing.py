"""The compiled loop of the search: change a few routes, load them, and keep or undo the change."""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import kernel
from fleetsweep.solvers.routing.insertion import LegValues, leg_values
from fleetsweep.solvers.routing.loads import TOLERANCE, assign_loads
from fleetsweep.solvers.routing.operators import (
    LONGEST_STRING,
    Repair,
    exchange_tails,
    insert_stations,
    pick,
    remove_string,
    reorder_route,
    shorten_to_shift,
)
from fleetsweep.solvers.routing.problem import RoutingProblem
from fleetsweep.solvers.routing.schedule import (
    Schedule,
    Totals,
    book_route,
    copy_route,
    count_load,
    route_minutes,
    update_gains,
)

_MOST_ROUTES = 4
"""The most routes that one iteration changes, besides one of a van that is still at the depot."""
_NEW_STATIONS = 12
_NEW_STATIONS_FOR_NEW_ROUTE = 60
_NEIGHBOURS = 200


class Workspace(NamedTuple):
    """What the loop needs besides the schedules. It allocates nothing itself."""

    neighbours: Ints
    """For each station, the stations in order of their distance, itself first."""
    legs: LegValues
    vans: Ints
    candidates: Ints
    nearest_stop: Ints
    counts: Ints
    figures: Floats


class Annealing(NamedTuple):
    """The state of one search."""

    current: Schedule
    accepted: Schedule
    """Equal to `current` between iterations, so that a change can be undone."""
    best: Schedule
    totals: Totals
    values: Floats
    """The values of `current` and `best`."""


def workspace(problem: RoutingProblem) -> Workspace:
    between = problem.minutes[:-1, :-1] + problem.minutes[:-1, :-1].T
    np.fill_diagonal(between, -1)
    slots, size = _MOST_ROUTES + 1, max(problem.vans, _MOST_ROUTES + 1)
    return Workspace(
        np.ascontiguousarray(np.argsort(between, axis=1, kind="stable")[:, :_NEIGHBOURS]),
        leg_values(problem, slots),
        np.zeros(slots, np.int64),
        np.zeros(slots * LONGEST_STRING + _NEW_STATIONS_FOR_NEW_ROUTE + 1, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size),
    )


@kernel
def anneal(
    problem: RoutingProblem,
    state: Annealing,
    space: Workspace,
    iterations: int,
    temperature: float,
    minute_worth: float,
    rng: np.random.Generator,
) -> None:
    """Run iterations of simulated annealing at one temperature.

    `minute_worth` is what a minute of the crews' time earns on average, beyond its cost.
    """
    schedule, totals = state.current, state.totals
    for _ in range(iterations):
        centre = _pick_centre(problem, schedule, rng)
        vans = space.vans[: _pick_vans(problem, schedule, space, centre, rng)]
        change = 0.0
        for van in vans:
            change += book_route(problem, schedule, totals, van, -1)
            change += problem.minute_cost * route_minutes(problem, schedule, van)
        _change_routes(problem, state, space, vans, centre, minute_worth, rng)
        change += assign_loads(problem, schedule, totals, vans, space.counts, space.figures)
        for van in vans:
            minutes = route_minutes(problem, schedule, van)
            # Dropping a stop can lengthen a route, where a table of driving times says so.
            fits = minutes <= problem.shift + TOLERANCE
            change -= problem.minute_cost * minutes if fits else np.inf
        if change >= temperature * np.log(1 - rng.random()):
            _accept(problem, state, vans, change)
        else:
            _undo(problem, state, vans)


@kernel
def _pick_centre(problem: RoutingProblem, schedule: Schedule, rng: np.random.Generator) -> int:
    """Return the station around which to work: mostly one on a route, and otherwise any."""
    van = pick(rng, problem.vans)
    if schedule.length[van] > 2 and rng.random() < 0.8:
        return int(schedule.stations[van, 1 + pick(rng, schedule.length[van] - 2)])
    return pick(rng, len(problem.stock) - 1)


@kernel
def _pick_vans(
    problem: RoutingProblem,
    schedule: Schedule,
    space: Workspace,
    centre: int,
    rng: np.random.Generator,
) -> int:
    """List a few vans that pass near the centre, and perhaps an idle one. Return their number."""
    distance, idle = space.figures, -1
    for van in range(problem.vans):
        distance[van] = np.inf
        for stop in range(1, schedule.length[van] - 1):
            if problem.minutes[centre, schedule.stations[van, stop]] < distance[van]:
                distance[van] = problem.minutes[centre, schedule.stations[van, stop]]
                space.nearest_stop[van] = stop
        if schedule.length[van] == 2:
            idle = van
        else:
            distance[van] *= 1 + rng.random()
    count = 0
    for _ in range(1 + int(_MOST_ROUTES * rng.random() ** 1.5)):
        nearest = 0
        for van in range(problem.vans):
            nearest = van if distance[van] < distance[nearest] else nearest
        if distance[nearest] < np.inf:
            space.vans[count], distance[nearest] = nearest, np.inf
            count += 1
    if idle >= 0 and (count == 0 or problem.fixed_loads or rng.random() < 0.3):
        count = count if problem.fixed_loads or rng.random() < 0.5 else 0
        space.vans[count] = idle
        count += 1
    return count


@kernel
def _change_routes(
    problem: RoutingProblem,
    state: Annealing,
    space: Workspace,
    vans: Ints,
    centre: int,
    minute_worth: float,
    rng: np.random.Generator,
) -> None:
    """Change the stops of these vans, whose loads are not in the totals before or after."""
    schedule, totals, choice = state.current, state.totals, rng.random()
    is_reordered = choice < 0.3 and schedule.length[vans[0]] > 2
    if is_reordered and choice < 0.12 and len(vans) > 1:
        exchange_tails(problem, schedule, state.accepted, vans[0], vans[1], rng)
    elif is_reordered:
        reorder_route(problem, schedule, vans[0], rng)
    if not is_reordered or rng.random() < 0.3:
        _count_loads(schedule, totals, vans, 1)
        count = _ruin(schedule, totals, space, vans, rng)
        forced = count if problem.fixed_loads else int(4 * rng.random() ** 2)
        if not problem.fixed_loads:
            is_new = schedule.length[vans[0]] == 2
            wanted = pick(rng, _NEW_STATIONS_FOR_NEW_ROUTE if is_new else _NEW_STATIONS)
            count = _add_candidates(space, count, 1 + wanted, centre, rng)
            forced += 2 * is_new
        _shuffle(space.candidates[:count], rng)
        price = problem.minute_cost + minute_worth * rng.random() ** 2
        repair = Repair(price, 0.1 * problem.shift * rng.random() ** 2, forced)
        insert_stations(
            problem, schedule, totals, space.legs, vans, space.candidates[:count], repair,
            space.figures, rng,
        )  # fmt: skip
        _count_loads(schedule, totals, vans, -1)
    for van in vans:
        shorten_to_shift(problem, schedule, van, rng)
        for station in schedule.stations[van, : schedule.length[van]]:
            update_gains(problem, totals, station)


@kernel
def _count_loads(schedule: Schedule, totals: Totals, vans: Ints, sign: int) -> None:
    for van in vans:
        for stop in range(schedule.length[van]):
            for kind in range(schedule.loads.shape[2]):
                load = schedule.loads[van, stop, kind]
                count_load(totals, schedule.stations[van, stop], kind, load, sign)


@kernel
def _ruin(
    schedule: Schedule, totals: Totals, space: Workspace, vans: Ints, rng: np.random.Generator
) -> int:
    """Remove a string of stops near the centre from each route, and list them as candidates."""
    count, longest = 0, 1 + pick(rng, LONGEST_STRING)
    for van in vans:
        size = pick(rng, min(longest, schedule.length[van] - 2) + 1)
        remove_string(
            schedule, totals, van, space.nearest_stop[van], size, space.candidates[count:], rng
        )
        count += size
    return count


@kernel
def _add_candidates(
    space: Workspace, count: int, wanted: int, centre: int, rng: np.random.Generator
) -> int:
    """Add the centre and stations near it or near the removed stops, and return the new count."""
    space.candidates[count] = centre
    stations, listed = space.neighbours.shape
    for added in range(1, wanted):
        near = space.candidates[pick(rng, count + 1)]
        neighbour = space.neighbours[near, int(listed ** rng.random() - 0.5)]
        space.candidates[count + added] = neighbour if rng.random() < 0.9 else pick(rng, stations)
    return count + wanted


@kernel
def _shuffle(values: Ints, rng: np.random.Generator) -> None:
    for last in range(len(values) - 1, 0, -1):
        other = pick(rng, last + 1)
        values[last], values[other] = values[other], values[last]


@kernel
def _accept(problem: RoutingProblem, state: Annealing, vans: Ints, change: float) -> None:
    state.values[0] += change
    for van in vans:
        copy_route(state.current, state.accepted, van)
    if state.values[0] > state.values[1] + TOLERANCE and is_complete(problem, state.totals):
        state.values[1] = state.values[0]
        for van in range(problem.vans):
            copy_route(state.current, state.best, van)


@kernel
def is_complete(problem: RoutingProblem, totals: Totals) -> bool:
    """Return whether every fixed load is met."""
    for station in range(len(problem.stock) - 1 if problem.fixed_loads else 0):
        if totals.taken[station, 0] < problem.stock[station, 0]:
            return False
        if totals.left[station, 0] < problem.room[station]:
            return False
    return True


@kernel
def _undo(problem: RoutingProblem, state: Annealing, vans: Ints) -> None:
    for van in vans:
        book_route(problem, state.current, state.totals, van, -1)
    for van in vans:
        copy_route(state.accepted, state.current, van)
        book_route(problem, state.current, state.totals, van, 1)
