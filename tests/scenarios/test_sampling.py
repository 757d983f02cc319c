import numpy as np
import pytest
from scipy import stats

from fleetsweep.core.streams import scenario_rng
from fleetsweep.scenarios.demand import (
    DailyRequests,
    DemandCells,
    HistoryDemand,
    PoissonDemand,
    draw_days,
)

CELLS = DemandCells(
    3, *np.array([[0, 0, 0, 0, 2, 2], [0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 1, 0], [0] * 6])
)
RATES = np.array([0.2, 6.0, 0.0, 1.5, 3.0, 9.0])


def counts_of(days):
    return np.array([np.bincount(day, minlength=len(CELLS)) for day in days])


@pytest.mark.parametrize("spread", [0.0, 0.4])
def test_counts_have_the_mean_and_covariance_of_their_distribution(spread):
    counts = counts_of(draw_days(PoissonDemand(CELLS, RATES, spread), 1, 0, range(6000)))
    covariance = np.diag(RATES) + spread**2 * np.outer(RATES, RATES)
    assert (np.abs(counts.mean(axis=0) - RATES) <= 4 * np.sqrt(covariance.diagonal() / 6000)).all()
    assert np.cov(counts.T) == pytest.approx(covariance, rel=0.1, abs=0.25)


def test_a_day_depends_on_its_seed_stream_and_number_alone():
    demand = PoissonDemand(CELLS, RATES, 0.3)
    day = draw_days(demand, 1, 0, [7])[0].tolist()
    assert draw_days(demand, 1, 0, range(9))[7].tolist() == day
    assert day not in [draw_days(demand, *key, [7])[0].tolist() for key in [(2, 0), (1, 1)]]


def test_history_resamples_real_days_in_a_random_order_of_arrival():
    real = DailyRequests.of([np.array([0, 1, 4]), np.array([3, 5, 5])])
    days = draw_days(HistoryDemand(CELLS, real), 1, 0, range(400))
    seen = [tuple(day) for day in days]
    assert set(seen) == {(0, 1, 4), (1, 0, 4), (3, 5, 5)}
    assert stats.binomtest(seen.count((1, 0, 4)), 400, 0.25).pvalue > 0.001
    scaled = HistoryDemand(CELLS, real, scale=1.5)
    assert counts_of(draw_days(scaled, 1, 0, range(2000))).mean(axis=0) == pytest.approx(
        scaled.rates, abs=0.1
    )


@pytest.mark.parametrize("key", [(0, 0, 0), (7, 1, 12345), (2**32 - 1, 1003, 10**8), (2**70, 1, 5)])
def test_a_scenarios_generator_is_numpys_spawned_one(key):
    seed, stream, index = key
    spawned = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))
    assert scenario_rng(*key).random(3).tolist() == spawned.random(3).tolist()
