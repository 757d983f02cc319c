"""Prices the vehicles that one customer sees, under a multinomial logit model of their choice."""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled

OPTIMIZE = -1
FOLLOW_SUPPLY = -2


class LogitTariff(NamedTuple):
    """The prices to choose from, their costs, and how customers respond to price and walk."""

    prices: Floats
    """Per minute, in ascending order."""
    rental_odds: Floats
    """At each price, the odds that a customer rents a lone vehicle with no walk."""
    base: int
    """The index of the base price in `prices`."""
    fare: float
    cost_per_minute: float
    walk_km: float
    walk_utility_per_km: float


class PricingRule(NamedTuple):
    """How a policy sets prices, in the form that compiled code takes."""

    method: int
    """`OPTIMIZE`, `FOLLOW_SUPPLY`, or the index in `LogitTariff.prices` of a fixed price."""
    forgone: Floats
    """By spot and time slot, the later profit that a vehicle gives up by leaving."""
    forgone_per_minute: float
    """The same for each minute that it is away."""


class Offer(NamedTuple):
    """Arrays for the vehicles that one customer sees.

    They are reused from customer to customer, and filled from the front.
    """

    walk_km: Floats
    spot: Ints
    supply: Floats
    """Idle vehicles in the vehicle's zone, as a multiple of the mean zone's."""
    price: Ints
    """The index in `LogitTariff.prices`."""
    odds: Floats
    """The odds of renting the vehicle, against not renting at all."""


def empty_offer(size: int) -> Offer:
    whole = np.zeros((2, size), np.int64)
    return Offer(np.zeros(size), whole[0], np.zeros(size), whole[1], np.zeros(size))


@compiled
def price_offer(
    offer: Offer, seen: int, slot: int, minutes: float, tariff: LogitTariff, policy: PricingRule
) -> float:
    """Set the prices and odds of the first `seen` vehicles, and return the sum of the odds.

    `minutes` is the expected length of the rental.
    """
    for vehicle in range(seen):
        offer.odds[vehicle] = np.exp(tariff.walk_utility_per_km * offer.walk_km[vehicle])
    if policy.method == OPTIMIZE:
        _optimize(offer, seen, slot, minutes, tariff, policy)
    total = 0.0
    for vehicle in range(seen):
        if policy.method == FOLLOW_SUPPLY:
            offer.price[vehicle] = _price_for_supply(offer.supply[vehicle], tariff)
        elif policy.method != OPTIMIZE:
            offer.price[vehicle] = policy.method
        offer.odds[vehicle] *= tariff.rental_odds[offer.price[vehicle]]
        total += offer.odds[vehicle]
    return total


@compiled
def _optimize(
    offer: Offer, seen: int, slot: int, minutes: float, tariff: LogitTariff, policy: PricingRule
) -> None:
    """The best of all price vectors, by Dinkelbach's method.

    The expected gain is sum(odds * gain) / (1 + sum(odds)). Some vector beats a level exactly
    when it has sum(odds * (gain - level)) above that level, and each vehicle can maximise its own
    term. Raising the level to each such vector's value ends at the optimum in a few rounds.
    """
    cost = tariff.cost_per_minute + policy.forgone_per_minute
    level, reached = 0.0, -np.inf
    while True:
        gains, odds = 0.0, 1.0
        for vehicle in range(seen):
            fixed = tariff.fare - cost * minutes - policy.forgone[offer.spot[vehicle], slot]
            chosen, best = 0, -np.inf
            for price in range(len(tariff.prices)):
                term = tariff.rental_odds[price] * (fixed + tariff.prices[price] * minutes - level)
                if term > best:
                    chosen, best = price, term
            offer.price[vehicle] = chosen
            own = offer.odds[vehicle] * tariff.rental_odds[chosen]
            gains += own * (fixed + tariff.prices[chosen] * minutes)
            odds += own
        if not gains / odds > reached:
            return
        level = reached = gains / odds


@compiled
def _price_for_supply(supply: float, tariff: LogitTariff) -> int:
    """Return the `rule-based` price, which falls linearly as the zone's supply rises."""
    prices = tariff.prices
    wanted = prices[tariff.base] + (prices[-1] - prices[0]) * (1 - supply)
    nearest = tariff.base
    for price in range(len(prices)):
        if abs(prices[price] - wanted) < abs(prices[nearest] - wanted):
            nearest = price
    return nearest
