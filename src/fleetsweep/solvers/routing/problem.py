"""The routing problem and its solutions, as arrays that compiled code can read."""

from typing import NamedTuple, TypeVar

import numpy as np

from fleetsweep.core.arrays import Floats, Ints

UNLIMITED = 10**9
"""Stock or room that never runs out."""
MAX_STOPS = 500
"""The most stops on one van's route."""

_Values = TypeVar("_Values", Floats, Ints)


class RoutingProblem(NamedTuple):
    """Maximise the value of the stock that vans leave behind, less the cost of their time.

    Arrays have one entry for each station, and a last one for the depot, where every route
    starts and ends. A station may be visited any number of times. Its limits apply to the sums
    over all visits, so they hold in whatever order the vans arrive.
    """

    minutes: Floats
    """By origin and destination, the drive plus the fixed time of stopping there."""
    marginal: Floats
    """`marginal[station, type, n]` is what vehicle n + 1 adds to the value of the station's
    stock. It must not rise with n, and its last entry also stands for all larger n."""
    stock: Ints
    """By station and type, the vehicles that stand there. Vans may take no more."""
    room: Ints
    """By station, the most vehicles of all types together that vans may leave."""
    vans: int
    capacity: int
    shift: float
    """The minutes within which each van must be back."""
    handling: float
    """Minutes to load or unload one vehicle."""
    minute_cost: float
    fixed_loads: bool = False
    """Visit every station exactly once, and take all its stock or fill all its room."""

    @property
    def depot(self) -> int:
        return len(self.stock) - 1


class Route(NamedTuple):
    """One van's stops in order, with the depot at both ends."""

    stations: Ints
    loads: Ints
    """By stop and type. Positive is loaded onto the van, and negative is left at the station."""


def routing_problem(
    drive: Floats,
    marginal: Floats,
    stock: Ints,
    room: Ints,
    *,
    vans: int,
    capacity: int,
    shift: float,
    stop_minutes: float,
    handling: float,
    minute_cost: float,
) -> RoutingProblem:
    """Return the problem in which vans leave the depot empty and return empty.

    `drive` has the depot in its last row and column. The other arrays cover the stations alone.
    """
    minutes = np.array(drive, np.float64)
    minutes[:, :-1] += stop_minutes
    minutes[-1, -1] = 0
    return RoutingProblem(
        minutes,
        with_depot(np.asarray(marginal, np.float64)),
        with_depot(np.asarray(stock, np.int64)),
        with_depot(np.asarray(room, np.int64)),
        int(vans),
        int(capacity),
        float(shift),
        float(handling),
        float(minute_cost),
    )


def fixed_load_problem(distance: Floats, loads: Ints, capacity: int) -> RoutingProblem:
    """Return the bike sharing rebalancing problem of Dell'Amico and others (2014).

    Each station's signed load is given, any number of vans may leave and return with any load,
    and the total distance is minimised. The depot is last in `distance`, and not in `loads`.
    """
    distance = np.where(np.eye(len(distance), dtype=bool), 0.0, distance)
    # The search may miss a load for a while, and pays this much for each vehicle that it misses.
    penalty = float(distance.mean())
    marginal = -penalty * np.sign(loads)[:, None, None]
    stock = np.append(np.maximum(loads, 0), UNLIMITED)[:, None]
    room = np.append(np.maximum(-loads, 0), UNLIMITED)
    return RoutingProblem(
        distance, with_depot(marginal), stock, room, len(loads), capacity, np.inf, 0.0, 1.0, True
    )


def with_depot(values: _Values) -> _Values:
    """Return the stations' values with a row of zeros for the depot."""
    return np.concatenate([values, np.zeros_like(values[:1])])


def departure_minutes(problem: RoutingProblem, route: Route) -> Floats:
    """Return when the van has finished at each stop. The last entry is the route's length."""
    legs = np.append(0, problem.minutes[route.stations[:-1], route.stations[1:]])
    return np.asarray((legs + problem.handling * np.abs(route.loads).sum(axis=1)).cumsum())


def stock_after(problem: RoutingProblem, routes: list[Route]) -> Ints:
    """Return the vehicles by station and type once the vans are back."""
    stock = problem.stock.copy()
    for route in routes:
        np.subtract.at(stock, route.stations, route.loads)
    return stock


def plan_value(problem: RoutingProblem, routes: list[Route]) -> float:
    """Return what the routes add to the value of the stock, less the cost of their time."""
    gain = stock_value(problem.marginal, stock_after(problem, routes))
    gain -= stock_value(problem.marginal, problem.stock)
    minutes = sum(departure_minutes(problem, route)[-1] for route in routes)
    return float(gain.sum() - problem.minute_cost * minutes)


def stock_value(marginal: Floats, stock: Ints) -> Floats:
    """Return the value of each station's stock of each type. `stock` may have leading axes."""
    listed = np.minimum(stock, marginal.shape[2])
    totals = np.concatenate([np.zeros_like(marginal[..., :1]), marginal.cumsum(axis=2)], axis=2)
    station, kind = np.indices(marginal.shape[:2])
    return np.asarray(totals[station, kind, listed] + (stock - listed) * marginal[..., -1])
