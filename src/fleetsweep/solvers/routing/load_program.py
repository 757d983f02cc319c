"""The best loads for given orders of stops, as a mixed-integer program.

The search's own rule for loads is exact only for one type of vehicle and stations that are visited
once. This program is exact for any routes.
"""

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.solvers.routing.loads import TOLERANCE
from fleetsweep.solvers.routing.problem import Route, RoutingProblem, departure_minutes, plan_value

_NODES = 200
"""A limit on nodes, unlike one on time, stops the solver at the same point in every run."""


def best_loads(
    problem: RoutingProblem, routes: list[Route], solver: str, seconds: float
) -> list[Route]:
    """Return the routes with the best loads, less any stops that are then not needed.

    The given routes are returned if the solver finds nothing better within its limits.
    """
    if not routes or seconds <= 0:
        return routes
    program, take, leave = _load_program(problem, routes)
    values = load_model(program, solver).search(0.0, seconds, nodes=_NODES).values
    if values is None:
        return routes
    loads = np.round(values[take] - values[leave]).astype(np.int64)
    parts = np.split(loads, np.cumsum([len(route.stations) for route in routes])[:-1])
    loaded = [
        _without_idle_stops(Route(route.stations, part))
        for route, part in zip(routes, parts, strict=True)
        if part.any()
    ]
    # Leaving out a stop can lengthen a route, where a table of driving times says so.
    fits = all(departure_minutes(problem, each)[-1] <= problem.shift + TOLERANCE for each in loaded)
    is_better = plan_value(problem, loaded) > plan_value(problem, routes) + TOLERANCE
    return loaded if fits and is_better else routes


def _load_program(problem: RoutingProblem, routes: list[Route]) -> tuple[LinearProgram, Ints, Ints]:
    """Return the program, and its columns for what is taken and left, by stop and type."""
    stops = np.concatenate([route.stations for route in routes])
    van = np.repeat(np.arange(len(routes)), [len(route.stations) for route in routes])
    stations, place = np.unique(stops, return_inverse=True)
    shape = len(stops), problem.stock.shape[1]
    builder, cost = ProgramBuilder(), problem.handling * problem.minute_cost
    take, leave = (builder.columns(shape, -cost, 0, problem.capacity, True) for _ in range(2))

    # The depot gives and gets nothing, so a van that is empty after it was empty before it too.
    aboard = builder.columns(shape, upper=problem.capacity * (stops != problem.depot)[:, None])
    balance = builder.rows(shape, 0, 0)
    for columns, sign in ((aboard, -1), (np.roll(aboard, 1, axis=0), 1), (take, 1), (leave, -1)):
        builder.entries(balance, columns, sign)
    builder.entries(builder.rows(len(stops), upper=problem.capacity)[:, None], aboard)

    stock = problem.stock[stations]
    builder.entries(builder.rows(stock.shape, upper=stock)[place], take)
    builder.entries(builder.rows(len(stations), upper=problem.room[stations])[place, None], leave)
    if problem.handling > 0:
        driving = [problem.minutes[each.stations[:-1], each.stations[1:]].sum() for each in routes]
        moves = np.floor((problem.shift + TOLERANCE - np.array(driving)) / (2 * problem.handling))
        builder.entries(builder.rows(len(routes), upper=moves)[van, None], take)

    # One column for each vehicle that could stand there. Values fall, so they fill in order.
    units = problem.marginal.shape[2]
    standing = builder.columns(
        problem.marginal[stations].shape,
        problem.marginal[stations],
        upper=np.where(np.arange(units) < units - 1, 1, np.inf),
    )
    level = builder.rows(stock.shape, stock, stock)
    builder.entries(level[..., None], standing)
    builder.entries(level[place], take)
    builder.entries(level[place], leave, -1)
    return builder.build(), take, leave


def _without_idle_stops(route: Route) -> Route:
    kept = np.count_nonzero(route.loads, axis=1) > 0
    kept[[0, -1]] = True
    return Route(route.stations[kept], route.loads[kept])
