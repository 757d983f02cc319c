import numpy as np
import pytest

from fleetsweep.studies.dynamic_pricing.choice import (
    FOLLOW_SUPPLY,
    OPTIMIZE,
    PricingRule,
    empty_offer,
    price_offer,
)
from fleetsweep.studies.dynamic_pricing.market import tariff_of
from fleetsweep.studies.dynamic_pricing.settings import CustomerPricingSettings
from tests.studies.dynamic_pricing.oracle import best_prices, chances

TABLE_2 = {
    "walk-sensitive": (-7.5, -10.0, -5.0),
    "price-sensitive": (-10.0, -7.5, -5.0),
    "walk-and-price-sensitive": (-10.0, -10.0, -5.0),
}


@pytest.mark.parametrize("preset", TABLE_2)
def test_prices_and_chances_are_those_of_enumeration(preset):
    rng, chosen = np.random.default_rng(0), set()
    for _ in range(60):
        seen, fare, minutes = int(rng.integers(1, 5)), rng.uniform(0, 1), rng.uniform(3, 30)
        allowed = np.sort(rng.uniform(0.1, 0.7, rng.integers(2, 5))).tolist()
        tariff = tariff_of(
            CustomerPricingSettings(preset=preset, fare_per_minute=allowed, fare=fare)
        )
        idle, departing = rng.uniform(0, 8, (2, seen))
        offer = empty_offer(seen)
        offer.walk_km[:], offer.spot[:] = rng.uniform(0, 0.5, seen), np.arange(seen)
        policy = PricingRule(OPTIMIZE, (idle - departing).reshape(-1, 1), 0.0)
        odds = price_offer(offer, seen, 0, minutes, tariff, policy)
        best = best_prices(offer.walk_km, idle, departing, minutes, allowed, TABLE_2[preset], fare)
        assert tariff.prices[offer.price].tolist() == best
        expected = chances(best, offer.walk_km, TABLE_2[preset])
        assert [*offer.odds / (1 + odds), 1 / (1 + odds)] == pytest.approx(expected)
        chosen |= set(offer.price)
    assert chosen == {0, 1, 2, 3}


def test_the_rule_charges_more_where_vehicles_are_few():
    tariff, offer = tariff_of(CustomerPricingSettings()), empty_offer(5)
    offer.supply[:] = [0.7, 0.8, 1.0, 1.2, 1.3]
    price_offer(offer, 5, 0, 15.0, tariff, PricingRule(FOLLOW_SUPPLY, np.zeros((1, 1)), 0.0))
    assert tariff.prices[offer.price].tolist() == [0.36, 0.31, 0.31, 0.31, 0.26]


def test_a_utility_that_is_given_replaces_the_presets():
    model = CustomerPricingSettings(preset="price-sensitive", no_rental_utility=0.0)
    assert model.utilities == [-10.0, -7.5, 0.0]
