"""Finds the best moves of one period as a min-cost flow, by successive shortest paths.

Sources are zones that give up vehicles, and sinks are zones that receive them. Each further vehicle
costs a source more and is worth less to a sink. Sending vehicles one at a time along the most
profitable path is therefore exact, also under a limit on moves. A simulated week has hundreds of
these flows, so they are solved without leaving compiled code.
"""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.competition.model import (
    OWN,
    RIVAL,
    PositioningProblem,
    Trajectory,
    net_limits,
    rented_share,
)

# Money is counted in small whole units, so that paths of equal cost are exactly equal.
_UNITS_PER_RENTAL = 2.0**36
_INFINITE = 2**52
# NumPy integers, since Numba would compile `_loss` anew for each plain literal.
_OUT, _IN = np.int64(-1), np.int64(1)


class PeriodSubproblem(NamedTuple):
    """The choice of one period's moves, with those of the other periods held fixed."""

    problem: PositioningProblem
    trajectory: Trajectory
    net: Ints
    """Net moves by period and zone. The later periods keep theirs."""
    rental_value: Floats
    """By period and operator, what one more rental adds through the arrivals that follow it."""
    period: int
    horizon: int
    """How many periods are valued.

    With 0, the flow only makes the period's `net` at the least cost.
    """


@compiled
def best_moves(subproblem: PeriodSubproblem, earlier: Ints) -> Ints:
    """Return the `earlier` rows of period, origin, destination and count, with this period's."""
    problem, largest_margin = subproblem.problem, 1e-200
    for margin in problem.margin:
        largest_margin = max(largest_margin, margin)
    scale = _UNITS_PER_RENTAL / largest_margin
    zones = len(problem.margin)
    given, taken = np.zeros(zones, np.int64), np.zeros(zones, np.int64)
    loss, gain = np.empty(zones, np.int64), np.empty(zones, np.int64)
    for zone in range(zones):
        loss[zone] = _loss(subproblem, scale, zone, given[zone], _OUT)
        gain[zone] = -_loss(subproblem, scale, zone, taken[zone], _IN)
    sources, sinks, cost = _profitable_routes(loss, gain, problem.move_cost, scale)

    sent = np.zeros(cost.shape, np.int64)
    used, routes = np.empty((cost.size, 2), np.int64), 0
    listed = np.zeros(cost.shape, np.int64)
    # For each source and each sink: the cost of the cheapest path to it, the node before it on
    # that path, and the source that the path starts from. At first no path is known.
    leaving, arriving = np.empty((len(sources), 3), np.int64), np.empty((len(sinks), 3), np.int64)
    start = -1
    leaving[:, 2], arriving[:, 2] = start, start
    for _ in range(problem.max_moves):
        _update_paths(start, loss, sources, cost, sent, used[:routes], leaving, arriving)
        end, best = -1, 0
        for sink in range(len(sinks)):
            if gain[sinks[sink]] - arriving[sink, 0] > best:
                end, best = sink, gain[sinks[sink]] - arriving[sink, 0]
        if end < 0:
            break
        start, sink = arriving[end, 2], end
        while sink >= 0:
            source = arriving[sink, 1]
            if not listed[source, sink]:
                used[routes, 0], used[routes, 1], listed[source, sink] = source, sink, 1
                routes += 1
            sent[source, sink] += 1
            sink = leaving[source, 1]
            if sink >= 0:
                sent[source, sink] -= 1
        from_zone, to_zone = sources[start], sinks[end]
        given[from_zone] += 1
        taken[to_zone] += 1
        # Looking ahead can make a zone's value non-concave, but path costs must never fall.
        next_loss = _loss(subproblem, scale, from_zone, given[from_zone], _OUT)
        loss[from_zone] = max(loss[from_zone], next_loss)
        gain[to_zone] = min(gain[to_zone], -_loss(subproblem, scale, to_zone, taken[to_zone], _IN))
    return _appended(earlier, subproblem.period, sent, used[:routes], sources, sinks)


@compiled
def _loss(subproblem: PeriodSubproblem, scale: float, zone: int, moved: int, step: np.int64) -> int:
    """Return what a zone loses, in whole units, when one more vehicle moves `_OUT` or `_IN`."""
    before, after = int(step * moved), int(step * (moved + 1))
    problem, trajectory, net, rental_value, period, horizon = subproblem
    most_out, most_in = net_limits(problem, trajectory, period, zone)
    if not -most_out <= after <= most_in:
        return _INFINITE
    if not horizon:
        return -_INFINITE // 4 if after * after <= after * net[period, zone] else _INFINITE
    standing, loss = trajectory.standing, 0.0
    for change, sign in ((before, 1.0), (after, -1.0)):
        own, rival = standing[period, OWN, zone], standing[period, RIVAL, zone]
        for now in range(period, period + horizon):
            own += trajectory.inflow[now, OWN, zone] + (change if now == period else net[now, zone])
            own = max(own, 0.0)
            rival += trajectory.inflow[now, RIVAL, zone]
            rented = rented_share(own + rival, problem.demand[now, zone])
            own_value = own * (problem.margin[zone] + rental_value[now, OWN])
            loss += sign * rented * (own_value + rival * rental_value[now, RIVAL])
            own, rival = own * (1 - rented), rival * (1 - rented)
    return round(loss * scale)


@compiled
def _profitable_routes(
    loss: Ints, gain: Ints, cost: Floats, scale: float
) -> tuple[Ints, Ints, Ints]:
    """Return the sources and sinks between which a first move pays, and the routes' costs."""
    zones = len(loss)
    gives, takes = np.zeros(zones, np.bool_), np.zeros(zones, np.bool_)
    for origin in range(zones):
        for destination in range(zones):
            pays = gain[destination] - loss[origin] > cost[origin, destination] * scale
            gives[origin] |= pays
            takes[destination] |= pays
    sources, sinks = np.flatnonzero(gives), np.flatnonzero(takes)
    units = np.empty((len(sources), len(sinks)), np.int64)
    for source in range(len(sources)):
        for sink in range(len(sinks)):
            # Rounded up, so that a move which gains nothing is not made.
            rounded = int(min(cost[sources[source], sinks[sink]] * scale, _INFINITE)) + 1
            units[source, sink] = _INFINITE if sources[source] == sinks[sink] else rounded
    return sources, sinks, units


@compiled
def _update_paths(
    spent: int,
    loss: Ints,
    sources: Ints,
    cost: Ints,
    sent: Ints,
    used: Ints,
    leaving: Ints,
    arriving: Ints,
) -> None:
    """Update the shortest paths after a vehicle has left the source `spent`.

    Only the paths that start there need replacing, as the others are still the cheapest. A path
    continues from a sink along a residual arc, which undoes a move to that sink.
    """
    for source in range(len(leaving)):
        if leaving[source, 2] == spent:
            leaving[source, 0] = loss[sources[source]]
            leaving[source, 1], leaving[source, 2] = -1, source
    for sink in range(len(arriving)):
        if arriving[sink, 2] == spent:
            via, least = 0, leaving[0, 0] + cost[0, sink]
            for source in range(1, len(leaving)):
                if leaving[source, 0] + cost[source, sink] < least:
                    via, least = source, leaving[source, 0] + cost[source, sink]
            arriving[sink, 0], arriving[sink, 1], arriving[sink, 2] = least, via, leaving[via, 2]
    improved = True
    while improved:
        improved = False
        for route in range(len(used)):
            source, undone = used[route, 0], used[route, 1]
            ready, start = arriving[undone, 0] - cost[source, undone], arriving[undone, 2]
            if ready < leaving[source, 0] and sent[source, undone]:
                leaving[source, 0], leaving[source, 1], leaving[source, 2] = ready, undone, start
                for sink in range(len(arriving)):
                    if ready + cost[source, sink] < arriving[sink, 0]:
                        arriving[sink, 0] = ready + cost[source, sink]
                        arriving[sink, 1], arriving[sink, 2] = source, start
                        improved = True


@compiled
def _appended(
    earlier: Ints, period: int, sent: Ints, used: Ints, sources: Ints, sinks: Ints
) -> Ints:
    """Return `earlier` with a row added for each route that carries vehicles."""
    rows, row = np.empty((len(earlier) + len(used), 4), np.int64), len(earlier)
    for kept in range(len(earlier)):
        for column in range(4):
            rows[kept, column] = earlier[kept, column]
    for route in range(len(used)):
        source, sink = used[route, 0], used[route, 1]
        rows[row, 0], rows[row, 1], rows[row, 2] = period, sources[source], sinks[sink]
        rows[row, 3] = sent[source, sink]
        row += sent[source, sink] > 0
    return rows[:row]
