from itertools import pairwise, permutations, product

import numpy as np
import pytest

from fleetsweep.solvers.routing.bound import upper_bound
from fleetsweep.solvers.routing.load_program import best_loads
from fleetsweep.solvers.routing.problem import (
    Route,
    departure_minutes,
    fixed_load_problem,
    routing_problem,
)
from fleetsweep.solvers.routing.search import search_routes
from fleetsweep.solvers.two_stage import Deadline
from tests.studies.routes.oracle import best_value, driven_value

NO_HURRY = 3600


def random_problem(seed, stations, vans, types=1, is_metric=True):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 10, (stations + 1, 2))
    drive = np.linalg.norm(points[:, None] - points, axis=2)
    if not is_metric:
        drive *= rng.lognormal(0, 0.7, drive.shape)
    marginal = -np.sort(-rng.normal(0, 3, (stations, types, 6)))
    marginal += rng.normal(0, 4, (stations, types, 1))
    return routing_problem(
        drive,
        marginal,
        rng.integers(6, size=(stations, types)),
        rng.integers(6, size=stations),
        vans=vans,
        capacity=rng.integers(2, 9),
        shift=rng.uniform(20, 60),
        stop_minutes=rng.choice([0, 1, 3]),
        handling=rng.choice([0, 0.5, 1]),
        minute_cost=rng.choice([0, 0.2, 0.5]),
    )


def search(problem, iterations, seed=0, seconds=NO_HURRY, start=None):
    rng = np.random.default_rng(seed)
    return search_routes(problem, iterations, rng, Deadline(seconds), start)


def solved_value(problem):
    routes = best_loads(problem, search(problem, 5000).routes, "highs", NO_HURRY)
    most_visits = max((np.bincount(route.stations[1:-1]).max() for route in routes), default=1)
    return driven_value(problem, routes), most_visits


@pytest.mark.parametrize("seed", range(24))
def test_small_cases_equal_the_integer_program_and_stay_under_the_bound(seed):
    vans, types = (1, 2, 1)[seed % 3], (1, 1, 2)[seed % 3]
    problem = random_problem(seed, 5 if vans == 1 else 4, vans, types)
    value, most_visits = solved_value(problem)
    once = best_value(problem)
    assert value >= once - 1e-6
    # Only by returning to a station, which that program forbids, can a plan be worth more.
    assert most_visits > 1 or value == pytest.approx(once, abs=1e-6)
    assert value <= upper_bound(problem, "highs", Deadline(NO_HURRY)) + 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_returning_to_a_station_is_used_as_well_as_it_can_be(seed):
    problem = random_problem(seed, 3, 1)._replace(capacity=2)
    value, most_visits = solved_value(problem)
    assert value == pytest.approx(best_value(problem, max(most_visits, 2)), abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_every_plan_can_be_driven_and_is_worth_what_the_search_says(seed):
    problem = random_problem(seed, 5 + seed, 1 + seed % 4, 1 + seed % 3, is_metric=seed % 2)
    found = search(problem, 500)
    assert driven_value(problem, found.routes) == pytest.approx(found.value, abs=1e-6)
    exact = driven_value(problem, best_loads(problem, found.routes, "highs", NO_HURRY))
    assert 0 <= found.value <= exact + 1e-6
    assert exact <= upper_bound(problem, "highs", Deadline(NO_HURRY)) + 1e-6
    assert search(problem, 250, seed=1, start=found.routes).value >= found.value - 1e-9


def test_a_bound_with_no_time_is_looser_and_still_a_bound():
    problem = random_problem(3, 30, 2)
    hasty, full = (upper_bound(problem, "highs", Deadline(seconds)) for seconds in (0, NO_HURRY))
    assert hasty > full >= search(problem, 2000).value > 0


@pytest.mark.parametrize("seed", range(8))
def test_the_loads_of_a_given_order_are_the_best_of_all(seed):
    problem = random_problem(seed, 4, 1)._replace(shift=1000.0, capacity=3)
    # The stations that want vehicles least come first, so that there is something to gain.
    order = np.argsort(problem.marginal[:4, 0].mean(axis=1))
    stations, values = np.array([4, *order, 4]), []
    for loads in product(range(-3, 4), repeat=4):
        route = Route(stations, np.array([0, *loads, 0])[:, None])
        aboard = np.cumsum(loads)
        fits = (-problem.room[order] <= loads).all() and (loads <= problem.stock[order, 0]).all()
        if fits and aboard.min() >= 0 and aboard.max() <= 3 and aboard[-1] == 0:
            values.append(driven_value(problem._replace(minute_cost=0.0), [route]))
    problem, idle = problem._replace(minute_cost=0.0), Route(stations, np.zeros((6, 1), np.int64))
    assert max(values) > 0
    found = best_loads(problem, [idle], "highs", NO_HURRY)
    assert driven_value(problem, found) == pytest.approx(max(values))


def test_a_search_that_runs_out_of_time_says_so_and_keeps_its_best():
    problem = random_problem(3, 30, 2)
    found = search(problem, 10**9, seconds=0)
    assert found.is_cut_short and driven_value(problem, found.routes) > 0
    assert not search(problem, 500).is_cut_short


def shortest_tours(distance, loads, capacity):
    """Try every order of the stations, and every way to cut it into vans' tours."""
    depot, best = len(loads), np.inf
    for order in permutations(range(depot)):
        costs = [0.0]
        for end in range(1, depot + 1):
            options = []
            for first in range(end):
                tour = order[first:end]
                if np.ptp([0, *np.cumsum(loads[list(tour)])]) <= capacity:
                    length = sum(distance[leg] for leg in pairwise([depot, *tour, depot]))
                    options.append(costs[first] + length)
            costs.append(min(options))
        best = min(best, costs[-1])
    return best


@pytest.mark.parametrize("seed", range(6))
def test_fixed_loads_get_the_shortest_tours(seed):
    rng = np.random.default_rng(seed)
    distance, loads = rng.integers(5, 50, (6, 6)).astype(float), rng.integers(-5, 6, 5)
    problem = fixed_load_problem(distance, loads, 5)
    routes = search(problem, 3000).routes
    assert sorted(np.concatenate([route.stations[1:-1] for route in routes])) == list(range(5))
    length = sum(departure_minutes(problem, route)[-1] for route in routes)
    assert length == pytest.approx(shortest_tours(distance, loads, 5))
