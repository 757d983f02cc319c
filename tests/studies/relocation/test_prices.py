import numpy as np
import pytest

from tests.studies.relocation.instances import build


def problem_with(folder, **prices):
    content = {"trips": {"synthetic": True}, "vehicles": {"car": {"count": 10, **prices}}}
    case = build(folder, content, {"demand.period_minutes": 120})
    return case.task.problem, case.names.distance_km


def test_prices_follow_distance_time_and_the_van(tmp_path):
    moving = {"move_cost": 0.5, "move_cost_per_km": 2, "move_cost_per_minute": 0.1}
    problem, km = problem_with(
        tmp_path, fare=1, fare_per_km=2, parking_cost_per_hour=0.3, vehicles_per_van=10, **moving
    )
    assert problem.trip_profit[0] == pytest.approx(1 + 2 * np.maximum(km, 0.4))
    assert problem.move_cost[0] == pytest.approx(0.5 + (2 * km + 0.1 * 3 * km) / 10)
    assert problem.parking_cost == pytest.approx([0.6])


def test_a_preset_fills_only_what_is_left_out(tmp_path):
    problem, km = problem_with(tmp_path, preset="car", move_cost_per_km=1.0, fare_per_minute=0.29)
    minutes = (problem.trip_profit[0] - 2.5973 * np.maximum(km, 0.4)) / 0.29
    assert 1 < np.median(minutes) < 60
    assert np.corrcoef(minutes.ravel(), km.ravel())[0, 1] > 0.8
    assert problem.move_cost[0] == pytest.approx(km)
    assert problem.parking_cost == pytest.approx([2.0])
