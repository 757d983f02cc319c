from itertools import product

import numpy as np
import pytest
from scipy.stats import poisson

from fleetsweep.core.settings import SolveSettings
from fleetsweep.scenarios.demand import draw_days
from fleetsweep.studies.staff.foresight import evaluate_foresight, solve_day_relaxation
from fleetsweep.studies.staff.local_mip import LocalMip, best_relocations, best_transits
from fleetsweep.studies.staff.marginal_value import MarginalValue
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, TRIP
from fleetsweep.studies.staff.ranking import Ranking
from fleetsweep.studies.staff.simulator import DispatchState, simulate
from fleetsweep.studies.staff.value_learning import learn_marginal_values, marginal_values
from tests.studies.staff.oracle import best_trip_hours
from tests.studies.staff.towns import random_town, scores_of, town


@pytest.mark.parametrize("seed", range(4))
def test_the_ceiling_is_the_relaxation_of_the_papers_program(seed):
    problem = random_town(seed, zones=4, periods=8)
    [requests] = draw_days(problem.demand, seed, 0, [0])
    relaxed = best_trip_hours(problem, requests, whole=False)
    bound = solve_day_relaxation(problem, requests, SolveSettings(gap=0.0)).bound
    assert bound == pytest.approx(relaxed, abs=1e-4)
    assert bound >= best_trip_hours(problem, requests, whole=True)
    for early in (SolveSettings(gap=0.5), SolveSettings(time_limit=1e-9)):
        assert solve_day_relaxation(problem, requests, early).bound >= relaxed


def test_no_policy_passes_the_ceiling_on_any_day():
    problem = random_town(2, zones=5, periods=12)
    days, scores = draw_days(problem.demand, 1, 1, range(3)), scores_of(problem, travel_weight=1e-3)
    worth = learn_marginal_values(problem, draw_days(problem.demand, 1, 0, range(20)), 0.0)
    best = evaluate_foresight(problem, days, SolveSettings())
    assert best.lost.sum() == pytest.approx(len(days.requests) - best.journeys[TRIP].sum())
    for policy in (Ranking(scores), LocalMip(scores, "highs"), MarginalValue(problem, worth, 0.0)):
        tally = simulate(problem, days, policy)
        assert tally.journeys[RELOCATION].any()
        assert (tally.hours[TRIP] <= best.hours[TRIP]).all()


def choices(people, zones):
    origins = np.repeat(np.arange(zones), people)
    return (np.column_stack([origins, ends]) for ends in product(range(zones), repeat=len(origins)))


@pytest.mark.parametrize("seed", range(24))
def test_local_relocations_maximise_equation_13(seed):
    rng = np.random.default_rng(seed)
    imbalance, drivers = rng.normal(0, 2, 4), rng.multinomial(3, [0.25] * 4)
    travel, threshold = rng.uniform(0, 1.3, (4, 4)) * (1 - np.eye(4)), (-1.5, 0.0, 1.5)[seed % 3]

    def value(routes):
        after = imbalance - np.bincount(routes[:, 0], None, 4) + np.bincount(routes[:, 1], None, 4)
        return after[after < threshold].sum() - travel[tuple(routes.T)].sum()

    found = best_relocations(imbalance, drivers, travel, threshold, "highs")
    assert (np.bincount(found[:, 0], None, 4) <= drivers).all()
    assert value(found) == pytest.approx(max(map(value, choices(drivers, 4))))


@pytest.mark.parametrize("seed", range(12))
def test_local_transits_maximise_equation_14(seed):
    rng = np.random.default_rng(seed)
    imbalance, free = rng.normal(1, 2, 4), rng.multinomial(3, [0.25] * 4)
    vehicles, travel = rng.integers(0, 3, 4), rng.uniform(0, 2, (4, 4)) * (1 - np.eye(4))

    def value(routes):
        rides = routes[routes[:, 0] != routes[:, 1]]
        gone, come = (np.bincount(end, None, 4) for end in rides.T)
        served = come + np.minimum(free - gone, vehicles - come) * (imbalance > 0)
        total = imbalance @ served - travel[tuple(rides.T)].sum()
        return total if (come <= vehicles).all() else -np.inf

    found = best_transits(imbalance, free, vehicles, travel)
    assert value(found) == pytest.approx(max(map(value, choices(free, 4))))


def one_way_town():
    """Half-hour trips go from zone 0 to zone 1 all morning, and nobody leaves zone 1."""
    rates = np.zeros((24, 2, 2))
    rates[:12, 0, 1] = 0.25
    return town([0, 30], [0, 1], rates, 30)


def test_a_vehicle_is_worth_a_trip_if_the_others_run_out():
    problem = one_way_town()
    worth = marginal_values(problem, np.zeros((24, 2)), np.zeros((24, 1, 2), int))
    for period, expected in ((0, 3.0), (8, 1.0), (12, 0.0)):
        assert worth[period, 0, :6] == pytest.approx(0.5 * poisson.sf(range(6), expected), abs=1e-6)
    assert not worth[:, 1].any()


def test_worth_is_what_one_more_vehicle_adds_in_simulation():
    rates = np.zeros((24, 3, 3))
    rates[:10, 0, 1], rates[4:20, 1, 2] = 0.2, 0.25
    few, more = (town([50, count, 0], [0] * 3, rates, 30) for count in (1, 2))
    days = draw_days(few.demand, 1, 0, range(4000))
    added = simulate(more, days, None).hours[TRIP] - simulate(few, days, None).hours[TRIP]
    worth = learn_marginal_values(few, days, 0.0)
    assert worth[0, 1, 1] == pytest.approx(added.mean(), abs=0.015)
    assert worth[0, 1, 1] > worth[0, 1, 3] + 0.1


def test_marginal_value_takes_the_most_gain_per_period_and_counts_those_on_the_way():
    minutes = np.full((4, 4), 10.0)
    minutes[1, 3] = 40
    problem = town([0, 2, 0, 0], [2, 0, 0, 0], np.ones((96, 4, 4)), minutes)
    worth = np.zeros((97, 4, 2), np.float32)
    worth[:, 2:, 0] = 0.3, 0.5

    def orders(staff, min_gain=0.0, drivers_to=()):
        bound_for = np.zeros((3, 1, 4), np.int32)
        bound_for[RELOCATION, 0, list(drivers_to)] = 1
        now = DispatchState(
            np.array([[0, 2, 0, 0]], np.int32), np.array([staff], np.int32), bound_for
        )
        return MarginalValue(problem, worth, min_gain).orders(0, now)[:, 1:].tolist()

    assert orders([0, 1, 0, 0]) == [[RELOCATION, 1, 2]]
    assert orders([0, 3, 0, 0]) == [[RELOCATION, 1, 2], [RELOCATION, 1, 3]]
    assert orders([0, 1, 0, 0], drivers_to=[2]) == [[RELOCATION, 1, 3]]
    assert orders([0, 1, 0, 0], min_gain=0.4) == [[RELOCATION, 1, 3]]
    assert orders([3, 0, 0, 0]) == [[TRANSIT, 0, 1]] * 2
    assert orders([1, 1, 0, 0], min_gain=0.6) == []
