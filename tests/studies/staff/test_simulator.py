from dataclasses import replace

import numpy as np
import pytest

from fleetsweep.scenarios.demand import draw_days
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, TRIP
from fleetsweep.studies.staff.ranking import Ranking
from fleetsweep.studies.staff.simulator import simulate
from tests.studies.staff.oracle import ranking_day, travel_minutes
from tests.studies.staff.towns import day_of, random_town, scores_of, town


class Scripted:
    def __init__(self, by_period):
        self.by_period = by_period

    def orders(self, period, now):
        return np.array([(0, *o) for o in self.by_period.get(period, [])], np.int32).reshape(-1, 4)


@pytest.mark.parametrize("seed", range(8))
def test_ranking_agrees_with_the_plain_numpy_version(seed):
    problem = random_town(seed)
    weight, threshold = (0.001, 0.01)[seed % 2], (-3.0, 0.0, 1.0)[seed % 3]
    predictor, window = (("last", 1), ("ma4", 4))[seed // 4]
    scores = scores_of(problem, travel_weight=weight, threshold=threshold, predictor=predictor)
    days = draw_days(problem.demand, seed, 0, range(5))
    tally = simulate(problem, days, Ranking(scores))
    assert tally.journeys.sum(axis=1).all()
    for day, requests in enumerate(days):
        minutes = travel_minutes(problem)
        plain = ranking_day(problem, minutes, requests, scores.wanted, weight, threshold, 2, window)
        assert tally.conflicts[day] == plain["conflicts"]
        for kind, name in enumerate(["trip", "relocation", "transit"]):
            assert tally.journeys[kind, day] == plain[f"{name}s"]
            assert tally.hours[kind, day] == pytest.approx(plain[f"{name}_hours"])
    assert tally.lost.sum() == len(days.requests) - tally.journeys[TRIP].sum()


def test_a_customer_takes_the_vehicle_that_a_rider_came_for():
    problem = town([0, 1], [1, 0], np.ones((96, 2, 2)), 20)
    ride = Scripted({0: [(TRANSIT, 0, 1)]})
    same_period, next_period = (simulate(problem, day_of(problem, (t, 1, 0)), ride) for t in (2, 3))
    assert (same_period.journeys[TRIP], same_period.conflicts) == (1, 1)
    assert (next_period.journeys[TRIP], next_period.conflicts) == (1, 0)


def test_a_drive_in_the_rush_hour_arrives_a_period_later():
    pace = np.ones(96)
    pace[32] = 1.5
    problem = town([1, 0], [1, 0], np.ones((96, 2, 2)), 12, pace)
    served = [
        simulate(problem, day_of(problem, (t + wait, 1, 0)), Scripted({t: [(RELOCATION, 0, 1)]}))
        .journeys[TRIP]
        .item()
        for t, wait in ((31, 1), (32, 1), (32, 2))
    ]
    assert served == [1, 0, 1]


def test_trip_time_after_midnight_does_not_count():
    problem = town([2], [0], np.ones((96, 1, 1)), 40)
    tally = simulate(problem, day_of(problem, (93, 0, 0), (95, 0, 0)), None)
    assert tally.hours[TRIP] == pytest.approx((40 + 15) / 60)


def test_an_order_for_a_missing_vehicle_is_an_error():
    problem = town([0, 1], [1, 0], np.ones((96, 2, 2)), 20)
    with pytest.raises(RuntimeError, match="not there"):
        simulate(problem, day_of(problem), Scripted({0: [(RELOCATION, 0, 1)]}))


def test_a_chosen_zone_becomes_less_attractive():
    problem = town([9, 0, 0], [2, 0, 0], np.ones((96, 3, 3)), 10)
    scores = replace(scores_of(problem), wanted=np.tile([0.0, 3.0, 2.5], (96, 1)))
    tally = simulate(problem, day_of(problem, (1, 1, 0), (1, 2, 0)), Ranking(scores))
    assert tally.journeys[TRIP] == 2
