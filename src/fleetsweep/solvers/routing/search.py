"""One large-neighbourhood search for routes, with simulated annealing as its acceptance rule."""

import time
from typing import NamedTuple

import numpy as np

from fleetsweep.solvers.routing.annealing import Annealing, anneal, is_complete, workspace
from fleetsweep.solvers.routing.problem import (
    Route,
    RoutingProblem,
    departure_minutes,
    plan_value,
)
from fleetsweep.solvers.routing.schedule import routes_of, schedule_of, totals_of
from fleetsweep.solvers.two_stage import Deadline

# Temperatures are shares of what one stop is worth on average.
_HOTTEST, _WARM, _COLDEST = 0.3, 0.1, 0.005
_HOTTER_WITH_FIXED_LOADS = 4.0
"""There a stop is worth only its cost, and no loads can give way when the order changes."""
_ITERATIONS_PER_STEP = 250
_PENALTY_STEP = 1.1
_LAG_BEHIND_CLOCK = 0.05


class FoundRoutes(NamedTuple):
    routes: list[Route]
    value: float
    is_cut_short: bool
    """Whether the deadline changed the search, which then does not repeat to the bit."""


def search_routes(
    problem: RoutingProblem,
    iterations: int,
    rng: np.random.Generator,
    deadline: Deadline,
    start: list[Route] | None = None,
) -> FoundRoutes:
    """Return the best routes met, which are never worse than `start` or than staying at home.

    A search that falls behind the clock cools faster, so that it still ends on a local optimum.
    """
    first = start or _first_routes(problem)
    if problem.vans == 0:
        return FoundRoutes([], 0.0, False)
    state, space = _state(problem, first), workspace(problem)
    # No iterations yet: this loads the compiled code before the clock is read.
    anneal(problem, state, space, 0, 0.0, 0.0, rng)
    began, allowed = time.monotonic(), deadline.left
    hottest = _WARM if start else _HOTTEST
    done, progress, is_cut_short = 0, 0.0, False
    while progress < 1:
        stop_worth, minute_worth = _worth(problem, state)
        temperature = stop_worth * hottest * (_COLDEST / hottest) ** progress
        anneal(problem, state, space, _ITERATIONS_PER_STEP, temperature, minute_worth, rng)
        done += _ITERATIONS_PER_STEP
        if problem.fixed_loads:
            problem, state = _with_adapted_penalty(problem, state)
        elapsed = (time.monotonic() - began) / allowed if allowed else 1.0
        is_cut_short |= elapsed > done / iterations + _LAG_BEHIND_CLOCK
        progress = max(done / iterations, elapsed if is_cut_short else 0.0)
    routes = routes_of(state.best)
    return FoundRoutes(routes, plan_value(problem, routes), is_cut_short)


def _with_adapted_penalty(
    problem: RoutingProblem, state: Annealing
) -> tuple[RoutingProblem, Annealing]:
    """Lower the penalty on missed loads while all are met, and raise it while some are not.

    That keeps the search at the edge of feasibility, where the good plans are.
    """
    factor = 1 / _PENALTY_STEP if is_complete(problem, state.totals) else _PENALTY_STEP
    problem = problem._replace(marginal=factor * problem.marginal)
    values = [plan_value(problem, routes_of(each)) for each in (state.current, state.best)]
    totals = totals_of(problem, state.current)
    return problem, state._replace(totals=totals, values=np.array(values))


def _first_routes(problem: RoutingProblem) -> list[Route]:
    """Return no routes or, where the loads are fixed, one route to each station."""
    if not problem.fixed_loads:
        return []
    loads = problem.stock[:-1, 0] - problem.room[:-1]
    return [
        Route(
            np.array([problem.depot, station, problem.depot]),
            np.array([[max(-load, 0)], [load], [-max(load, 0)]]),
        )
        for station, load in enumerate(loads)
    ]


def _state(problem: RoutingProblem, routes: list[Route]) -> Annealing:
    value = plan_value(problem, routes)
    best = routes if value > 0 or problem.fixed_loads else []
    current, accepted = schedule_of(problem, routes), schedule_of(problem, routes)
    values = np.array([value, plan_value(problem, best)])
    return Annealing(
        current, accepted, schedule_of(problem, best), totals_of(problem, current), values
    )


def _worth(problem: RoutingProblem, state: Annealing) -> tuple[float, float]:
    """Return what a stop is worth, and what a minute earns beyond its cost, in the best plan."""
    routes = routes_of(state.best)
    if not routes:
        return problem.minute_cost * float(problem.minutes[-1].mean()), 0.0
    minutes = sum(departure_minutes(problem, route)[-1] for route in routes)
    stops = sum(len(route.stations) - 2 for route in routes)
    if problem.fixed_loads:
        return _HOTTER_WITH_FIXED_LOADS * problem.minute_cost * minutes / stops, 0.0
    gain = state.values[1]
    return (gain + problem.minute_cost * minutes) / stops, gain / minutes if minutes else 0.0
