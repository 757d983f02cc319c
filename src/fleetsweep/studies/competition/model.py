"""What a plan of moves is worth, when rentals follow each operator's share of the vehicles."""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled

OWN, RIVAL = 0, 1


class PositioningProblem(NamedTuple):
    """All that one decision on moves is based on."""

    standing: Floats
    """Vehicles now, by operator and zone."""
    demand: Floats
    """The whole market's requests, by period and zone."""
    inflow: Floats
    """Vehicles expected to arrive, by period, operator and zone."""
    margin: Floats
    """By zone, what a rental from it earns after its running cost."""
    move_cost: Floats
    """By origin and destination. A detour through a third zone must never be cheaper."""
    parking: Floats
    """By zone, the most vehicles of all operators that moves may leave in it."""
    max_moves: int
    """In one period."""


class Trajectory(NamedTuple):
    """The vehicles, rentals and earnings that the model expects under a plan."""

    standing: Floats
    """At the start of each period, by operator and zone."""
    inflow: Floats
    """The same for arrivals, after earlier rentals were won or lost."""
    rentals: Floats
    """By period and operator."""
    earnings: float


@compiled
def rented_share(vehicles: float, demand: float) -> float:
    """Return the chance that a vehicle in a zone is rented, which is the same for every owner."""
    return 1.0 if vehicles <= demand else demand / vehicles


@compiled
def play_out(problem: PositioningProblem, net: Ints, base_rentals: Floats) -> Trajectory:
    """Return the trajectory under these net moves into each zone, by period.

    The expected inflows assume `base_rentals`. Each rental more or fewer is one arrival more or
    fewer in the next period, spread like the market's inflow. If `base_rentals` has no rows, the
    inflows stay as they are.
    """
    periods, zones = problem.demand.shape
    standing = np.empty((periods + 1, 2, zones))
    inflow = problem.inflow.copy()
    rentals = np.zeros((periods, 2))
    earnings = 0.0
    for zone in range(zones):
        standing[0, OWN, zone] = problem.standing[OWN, zone]
        standing[0, RIVAL, zone] = problem.standing[RIVAL, zone]
    for period in range(periods):
        if 0 < period <= len(base_rentals):
            own_more = rentals[period - 1, OWN] - base_rentals[period - 1, OWN]
            rival_more = rentals[period - 1, RIVAL] - base_rentals[period - 1, RIVAL]
            _spread(inflow[period], own_more, own_more + rival_more)
        for zone in range(zones):
            own = standing[period, OWN, zone] + inflow[period, OWN, zone] + net[period, zone]
            own = max(own, 0.0)
            rival = standing[period, RIVAL, zone] + inflow[period, RIVAL, zone]
            rented = rented_share(own + rival, problem.demand[period, zone])
            rentals[period, OWN] += own * rented
            rentals[period, RIVAL] += rival * rented
            earnings += own * rented * problem.margin[zone]
            standing[period + 1, OWN, zone] = own * (1 - rented)
            standing[period + 1, RIVAL, zone] = rival * (1 - rented)
    return Trajectory(standing, inflow, rentals, earnings)


@compiled
def _spread(inflow: Floats, own_more: float, market_more: float) -> None:
    """Add extra arrivals to one period's inflow, in place and in proportion to the market's."""
    total = 0.0
    for zone in range(inflow.shape[1]):
        total += inflow[OWN, zone] + inflow[RIVAL, zone]
    if total == 0:
        return
    for zone in range(inflow.shape[1]):
        expected = inflow[OWN, zone] + inflow[RIVAL, zone]
        market = max(expected + market_more * expected / total, 0.0)
        inflow[OWN, zone] = min(max(inflow[OWN, zone] + own_more * expected / total, 0.0), market)
        inflow[RIVAL, zone] = market - inflow[OWN, zone]


def base_rentals_of(problem: PositioningProblem) -> Floats:
    """Return the rentals that the forecast inflows assume, by period and operator.

    They are all the demand, split as the vehicles would stand with no moves.
    """
    idle = np.zeros(problem.demand.shape, np.int64)
    trajectory = play_out(problem, idle, np.empty((0, 2)))
    present = trajectory.standing[:-1] + trajectory.inflow
    own = (problem.demand * present[:, OWN] / np.maximum(present.sum(axis=1), 1e-300)).sum(axis=1)
    return np.column_stack([own, problem.demand.sum(axis=1) - own])


@compiled
def net_limits(
    problem: PositioningProblem, trajectory: Trajectory, period: int, zone: int
) -> tuple[int, int]:
    """Return the most vehicles that moves may take from a zone, and the most that they may bring.

    Only vehicles that stand there already can go. A zone that overflows by itself takes no more,
    but need not be cleared.
    """
    own = trajectory.standing[period, OWN, zone]
    present = own + trajectory.standing[period, RIVAL, zone]
    present += trajectory.inflow[period, OWN, zone] + trajectory.inflow[period, RIVAL, zone]
    room = problem.parking[zone] + problem.demand[period, zone] - present
    # The allowance keeps a whole number from being rounded down by floating-point error.
    return int(own + 1e-9), int(max(room, 0.0) + 1e-9)
