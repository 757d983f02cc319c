import numpy as np
import pytest

from fleetsweep.studies.staff.density import demand_density
from fleetsweep.studies.staff.pace import fit_pace
from fleetsweep.studies.staff.predictors import StockPredictor, fit_predictor


def test_the_density_is_a_gaussian_kernel_that_wraps_around_midnight():
    departures = np.random.default_rng(1).gamma(0.5, 1, (96, 3))
    apart = np.abs(np.subtract.outer(np.arange(96), np.arange(96)))
    plain = np.exp(-0.5 * (15 * np.minimum(apart, 96 - apart) / 45) ** 2) @ departures
    shares = plain / plain.sum(axis=1, keepdims=True)
    assert demand_density(departures, 45.0) == pytest.approx(shares, abs=1e-3)


def test_a_period_with_no_requests_has_the_shares_of_the_day():
    density = demand_density(np.array([[1.0, 0.0], [0.0, 0.0], [0.0, 3.0]]), 0.0)
    assert density.tolist() == [[1, 0], [0.25, 0.75], [0, 1]]


def test_pace_finds_the_rush_hour_and_not_the_longer_routes_of_the_evening():
    rng = np.random.default_rng(1)
    period = rng.integers(0, 96, 40_000)
    route = (rng.random(len(period)) < np.where(period > 70, 0.9, 0.1)).astype(int)
    minutes = np.where(route, 30, 8) * np.where((period >= 24) & (period < 40), 1.4, 1)
    minutes *= rng.lognormal(0, 0.15, len(period)) * np.where(rng.random(len(period)) < 0.01, 40, 1)
    pace = fit_pace(minutes, route, period, 96)
    assert pace[32] / pace[56] == pytest.approx(1.4, abs=0.04)
    assert pace[84] / pace[56] == pytest.approx(1.0, abs=0.04)


def test_a_moving_average_repeats_the_earliest_count_that_it_has():
    recent = [np.array([[count]]) for count in (8, 4, 2)]
    predicted = [
        StockPredictor(name, 2, {}).predict(2, recent).item() for name in ("last", "ma4", "ma6")
    ]
    assert predicted == pytest.approx([8, 16 / 4, 20 / 6])


@pytest.mark.parametrize("name", ["lasso", "ridge", "boosted-trees"])
def test_learned_predictors_foresee_a_daily_tide_that_the_last_count_misses(name):
    pytest.importorskip("sklearn")
    rng = np.random.default_rng(1)
    tide = 20 + 8 * np.sin(np.arange(24)[:, None, None] / 2 + np.arange(2))
    seen, unseen = (tide + rng.integers(-3, 4, (2, 1, 15, 2))).round().astype(np.int32)
    learned = StockPredictor(name, 2, fit_predictor(name, 2, seen))
    assert learned.r_squared(unseen) > 0.97
    assert StockPredictor("last", 2, {}).r_squared(unseen) < 0.4
