"""The best moves of one period, as a min-cost flow from zones that give to zones that take.

Each further vehicle costs its zone more to give, and is worth less to take. Sending vehicles one
at a time along the most profitable path is therefore exact, also under a limit on moves. A
simulated week has hundreds of these flows, so they are solved without leaving compiled code.
"""

from typing import NamedTuple

import numpy as np

from fleetsweep._core.arrays import Floats, Ints, compiled
from fleetsweep._studies.competition.model import (
    OWN,
    RIVAL,
    Course,
    Situation,
    net_limits,
    rented_share,
)

# Money is counted in whole steps, so that paths of equal cost are exactly equal.
_STEPS_PER_RENTAL = 2.0**36
_NEVER = 2**52


class View(NamedTuple):
    """What the flow of one period is told."""

    situation: Situation
    course: Course
    net: Ints
    """Net moves by period and zone. The later periods keep theirs."""
    worth: Floats
    """By period and operator, what one more rental adds through the arrivals that follow it."""
    period: int
    foresight: int
    """The periods in view. With none, the flow just makes the period's `net` at the least cost."""


@compiled
def best_moves(view: View, earlier: Ints) -> Ints:
    """Add the period's moves to the `earlier` rows of period, origin, destination and count."""
    situation, dearest = view.situation, 1e-200
    for margin in situation.margin:
        dearest = max(dearest, margin)
    scale = _STEPS_PER_RENTAL / dearest
    zones = len(situation.margin)
    given, taken = np.zeros(zones, np.int64), np.zeros(zones, np.int64)
    loss, gain = np.empty(zones, np.int64), np.empty(zones, np.int64)
    for zone in range(zones):
        loss[zone] = _loss(view, scale, zone, -given[zone], -given[zone] - 1)
        gain[zone] = -_loss(view, scale, zone, taken[zone], taken[zone] + 1)
    givers, takers, cost = _paying_routes(loss, gain, situation.move_cost, scale)

    sent = np.zeros(cost.shape, np.int64)
    used, routes = np.empty((cost.size, 2), np.int64), 0
    listed = np.zeros(cost.shape, np.int64)
    # For each giver and each taker: the cost of the cheapest path to it, the node before it on
    # that path, and the giver that the path starts from. At first no path is known.
    leaving, arriving = np.empty((len(givers), 3), np.int64), np.empty((len(takers), 3), np.int64)
    start = -1
    leaving[:, 2], arriving[:, 2] = start, start
    for _ in range(situation.max_moves):
        _renew_paths(start, loss, givers, cost, sent, used[:routes], leaving, arriving)
        end, best = -1, 0
        for taker in range(len(takers)):
            if gain[takers[taker]] - arriving[taker, 0] > best:
                end, best = taker, gain[takers[taker]] - arriving[taker, 0]
        if end < 0:
            break
        start, taker = arriving[end, 2], end
        while taker >= 0:
            giver = arriving[taker, 1]
            if not listed[giver, taker]:
                used[routes, 0], used[routes, 1], listed[giver, taker] = giver, taker, 1
                routes += 1
            sent[giver, taker] += 1
            taker = leaving[giver, 1]
            if taker >= 0:
                sent[giver, taker] -= 1
        source, sink = givers[start], takers[end]
        given[source] += 1
        taken[sink] += 1
        # Looking ahead can bend a zone's value the wrong way, and paths must only get dearer.
        loss[source] = max(
            loss[source], _loss(view, scale, source, -given[source], -given[source] - 1)
        )
        gain[sink] = min(gain[sink], -_loss(view, scale, sink, taken[sink], taken[sink] + 1))
    return _appended(earlier, view.period, sent, used[:routes], givers, takers)


@compiled
def _loss(view: View, scale: float, zone: int, before: int, after: int) -> int:
    """What a zone loses, in steps, when its net moves change by one vehicle."""
    situation, course, net, worth, period, foresight = view
    most_out, most_in = net_limits(situation, course, period, zone)
    if not -most_out <= after <= most_in:
        return _NEVER
    if not foresight:
        return -_NEVER // 4 if after * after <= after * net[period, zone] else _NEVER
    loss = 0.0
    for change, sign in ((before, 1.0), (after, -1.0)):
        own, rival = course.standing[period, OWN, zone], course.standing[period, RIVAL, zone]
        for now in range(period, period + foresight):
            own += course.inflow[now, OWN, zone] + (change if now == period else net[now, zone])
            own = max(own, 0.0)
            rival += course.inflow[now, RIVAL, zone]
            rented = rented_share(own + rival, situation.demand[now, zone])
            value = own * (situation.margin[zone] + worth[now, OWN]) + rival * worth[now, RIVAL]
            loss += sign * rented * value
            own, rival = own * (1 - rented), rival * (1 - rented)
    return round(loss * scale)


@compiled
def _paying_routes(loss: Ints, gain: Ints, cost: Floats, scale: float) -> tuple[Ints, Ints, Ints]:
    """The zones that some first move pays from, those that one pays to, and the costs between."""
    zones = len(loss)
    gives, takes = np.zeros(zones, np.bool_), np.zeros(zones, np.bool_)
    for origin in range(zones):
        for destination in range(zones):
            pays = gain[destination] - loss[origin] > cost[origin, destination] * scale
            gives[origin] |= pays
            takes[destination] |= pays
    givers, takers = np.flatnonzero(gives), np.flatnonzero(takes)
    steps = np.empty((len(givers), len(takers)), np.int64)
    for giver in range(len(givers)):
        for taker in range(len(takers)):
            # Rounded up, so that a move which gains nothing is not made.
            rounded = int(min(cost[givers[giver], takers[taker]] * scale, _NEVER)) + 1
            steps[giver, taker] = _NEVER if givers[giver] == takers[taker] else rounded
    return givers, takers, steps


@compiled
def _renew_paths(
    spent: int,
    loss: Ints,
    givers: Ints,
    cost: Ints,
    sent: Ints,
    used: Ints,
    leaving: Ints,
    arriving: Ints,
) -> None:
    """Replace the paths from the giver that was just `spent`. The others are still the cheapest.

    A path goes on from a taker by undoing a move that went there.
    """
    for giver in range(len(leaving)):
        if leaving[giver, 2] == spent:
            leaving[giver, 0], leaving[giver, 1], leaving[giver, 2] = loss[givers[giver]], -1, giver
    for taker in range(len(arriving)):
        if arriving[taker, 2] == spent:
            via, least = 0, leaving[0, 0] + cost[0, taker]
            for giver in range(1, len(leaving)):
                if leaving[giver, 0] + cost[giver, taker] < least:
                    via, least = giver, leaving[giver, 0] + cost[giver, taker]
            arriving[taker, 0], arriving[taker, 1], arriving[taker, 2] = least, via, leaving[via, 2]
    improved = True
    while improved:
        improved = False
        for route in range(len(used)):
            giver, undone = used[route, 0], used[route, 1]
            ready, start = arriving[undone, 0] - cost[giver, undone], arriving[undone, 2]
            if ready < leaving[giver, 0] and sent[giver, undone]:
                leaving[giver, 0], leaving[giver, 1], leaving[giver, 2] = ready, undone, start
                for taker in range(len(arriving)):
                    if ready + cost[giver, taker] < arriving[taker, 0]:
                        arriving[taker, 0] = ready + cost[giver, taker]
                        arriving[taker, 1], arriving[taker, 2] = giver, start
                        improved = True


@compiled
def _appended(
    earlier: Ints, period: int, sent: Ints, used: Ints, givers: Ints, takers: Ints
) -> Ints:
    rows, row = np.empty((len(earlier) + len(used), 4), np.int64), len(earlier)
    for kept in range(len(earlier)):
        for column in range(4):
            rows[kept, column] = earlier[kept, column]
    for route in range(len(used)):
        giver, taker = used[route, 0], used[route, 1]
        rows[row, 0], rows[row, 1], rows[row, 2] = period, givers[giver], takers[taker]
        rows[row, 3] = sent[giver, taker]
        row += sent[giver, taker] > 0
    return rows[:row]
