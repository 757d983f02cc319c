from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fleetsweep.core.streams import Stream
from fleetsweep.scenarios.demand import DailyRequests as Requests
from fleetsweep.scenarios.demand import HistoryDemand
from fleetsweep.scenarios.matching import degressive_coverage
from fleetsweep.studies.pricing.customers import CustomerDay, Customers
from fleetsweep.studies.pricing.days import PricingDays, revenue_and_profit
from fleetsweep.studies.pricing.sample_average import improve_on_days
from tests.studies.pricing.markets import TARIFF, budget, market_of, problem_of, random_market


def profit(day, prices):
    return revenue_and_profit(TARIFF, prices, day.serve(prices))[1]


def draw(market, count, noise=None, stream=Stream.TEST):
    days = PricingDays(market, noise, seed=1)
    return [days.draw(stream, index) for index in range(count)]


def is_near(samples, mean):
    return abs(np.mean(samples) - mean) < 4 * stats.sem(samples)


def test_customers_are_served_in_order_and_vehicles_return_in_the_next_period():
    # Period 0, zone 0: one finds the price too high, one is too far, two ride, one comes too late.
    # Zone 1 has a customer in each period.
    day = Customers(
        np.array([0, 5, 6, 6, 7], np.int32),
        np.array([1, 1, 1, 0, 1, 0, 0], np.int32),
        np.array([1.0, 2, 4, 8, 16, 32, 64]),
        np.array([0, 2, 1, 2, 2, 2, 2], np.int32),
        np.array([1, 3, 2, 1, 1, 1, 1]),
    )
    served = CustomerDay(market_of(np.ones((2, 2, 2)), [2, 0]), day).serve(
        np.ones((2, 2), np.int64)
    )
    assert served.requests.tolist() == [[4, 1], [0, 1]]
    assert served.trips.tolist() == [[2, 0], [0, 1]]
    assert served.minutes.tolist() == [[12, 0], [0, 64]]


@pytest.mark.parametrize("reach", [1.0, 0.25])
def test_mean_rentals_are_those_of_degressive_coverage_under_poisson_demand(reach):
    days, counts = draw(market_of(np.full((1, 1, 1), 4.0), [4], reach=reach), 1500), np.arange(40)
    for price, factor in enumerate(TARIFF.demand_factors):
        expected = stats.poisson.pmf(counts, 4 * factor) @ degressive_coverage(4, counts, reach)
        assert is_near([day.serve(np.array([[price]])).trips.sum() for day in days], expected)


def test_a_real_day_is_unchanged_at_the_base_price_and_scaled_at_the_others():
    market = market_of(np.ones((1, 2, 2)), [50, 50])
    history = HistoryDemand(market.demand.cells, Requests.of([np.array([0, 0, 1, 1, 1, 3])]))
    days = draw(replace(market, demand=history), 300)
    low, base, high = (
        np.array([day.serve(np.full((1, 2), price)).requests[0] for day in days])
        for price in range(3)
    )
    assert (base == [5, 1]).all()
    assert (low >= base).all() and (base >= high).all()
    assert is_near(low[:, 0], 5 * 1.25) and is_near(high[:, 0], 5 * 0.75)


def test_noise_multiplies_each_route_on_its_own_and_never_goes_below_zero():
    market = market_of(np.ones((1, 4, 4)), [99] * 4)
    mild, wild = (
        np.array([day.serve(market.uniform()).requests for day in draw(market, 300, noise)])
        for noise in (0.2, 5.0)
    )
    assert is_near(mild.ravel(), 4)
    assert mild.std() == pytest.approx(0.2 * np.sqrt(4), rel=0.1)
    assert wild.min() == 0


@pytest.mark.parametrize("noise", [None, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_single_gains_equal_playing_the_changed_table(seed, noise):
    market = random_market(seed, 6, 4)
    [day] = draw(market, 1, noise)
    prices = np.random.default_rng(seed).integers(3, size=market.shape)
    expected = np.empty((*market.shape, 3))
    for period, zone, price in np.ndindex(expected.shape):
        other = prices.copy()
        other[period, zone] = price
        expected[period, zone, price] = profit(day, other) - profit(day, prices)
    assert day.single_gains(prices) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("noise", [None, 0.3])
def test_averaging_reports_its_training_profit_and_gains_on_fresh_days(noise):
    market = random_market(0, 6, 4)
    plan = improve_on_days(problem_of(market, noise=noise), 260, market.uniform(), budget())
    trained = [profit(day, plan.prices) for day in draw(market, 260, noise, Stream.TRAIN)]
    assert plan.training_profit == pytest.approx(np.mean(trained))
    gains = [
        profit(day, plan.prices) - profit(day, market.uniform()) for day in draw(market, 400, noise)
    ]
    assert np.mean(gains) > 4 * stats.sem(gains)


def test_averaging_keeps_the_base_price_where_it_has_seen_too_few_customers():
    rates = np.zeros((1, 2, 2))
    rates[0, 0, 1], rates[0, 1, 0] = 20, 0.02
    market = market_of(rates, [5, 5])
    plan = improve_on_days(problem_of(market), 200, np.full((1, 2), 2), budget())
    assert plan.prices.tolist() == [[2, 1]]
