"""A day of customers who come one by one, see prices, and rent or leave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.dynamic_pricing.choice import (
    LogitTariff,
    Offer,
    PricingRule,
    empty_offer,
    price_offer,
)
from fleetsweep.studies.dynamic_pricing.market import SLOT_MINUTES, SLOTS, DayScenario, LogitMarket

DECLINED = -1
OUT_OF_REACH = -2
_NONE = -1
_MOST_BOXES_ACROSS = 128


@dataclass(frozen=True)
class CustomerOutcomes:
    """What became of each customer of a day."""

    position: Ints
    """The position of the rented vehicle, or `DECLINED` or `OUT_OF_REACH`."""
    price: Ints
    """The index in `LogitTariff.prices` of the price paid."""
    revenue: Floats
    profit: Floats


class _SpatialIndex(NamedTuple):
    """Square boxes at least a walk wide, so that a customer need only search nine of them."""

    across: int
    position_box: Ints
    customer_box: Ints


class DaySimulator:
    """One day, ready to be played under any policy."""

    def __init__(self, market: LogitMarket, day: DayScenario) -> None:
        self._day, self._tariff, self._zones = day, market.tariff, len(market.city.zones)
        self._boxes = _spatial_index(day, market.tariff.walk_km)
        self._offer = empty_offer(market.fleet)

    def run(self, policy: PricingRule) -> CustomerOutcomes:
        day, tariff = self._day, self._tariff
        position, price = _simulate(day, self._boxes, self._zones, self._offer, tariff, policy)
        revenue = (position >= 0) * (tariff.fare + tariff.prices[price] * day.minutes)
        cost = (position >= 0) * tariff.cost_per_minute * day.minutes
        return CustomerOutcomes(position, price, revenue, revenue - cost)


def _spatial_index(day: DayScenario, walk_km: float) -> _SpatialIndex:
    points = np.concatenate([day.position_point, day.point])
    furthest = np.abs(points).max(initial=0.0)
    width = max(walk_km, 2 * furthest / _MOST_BOXES_ACROSS)
    # A rim of empty boxes gives every point its eight neighbours.
    places = ((points + furthest) / width).astype(np.int64) + 1
    across = int(places.max(initial=0)) + 2
    boxes = places[:, 0] * across + places[:, 1]
    return _SpatialIndex(across, boxes[: len(day.position_point)], boxes[len(day.position_point) :])


@compiled
def _simulate(
    day: DayScenario,
    boxes: _SpatialIndex,
    zones: int,
    offer: Offer,
    tariff: LogitTariff,
    policy: PricingRule,
) -> tuple[Ints, Ints]:
    """Simulate the customers in order, and return each one's position taken and price paid."""
    customers, fleet = len(day.time), len(offer.spot)
    taken, paid = np.full(customers, OUT_OF_REACH), np.full(customers, 0)
    # Each box has a linked list of its occupied positions. The heads come after the other links.
    heads = fleet + customers
    following = np.full(heads + boxes.across**2, _NONE)
    in_zone, idle, next_position = np.full(zones, 0), 0, 0
    positions, before = np.full(fleet, 0), np.full(fleet, 0)
    for customer in range(customers):
        # Add the vehicles that are idle by now: first the fleet, then the rentals that have ended.
        while next_position < fleet + customer:
            position, next_position = next_position, next_position + 1
            if position >= fleet:
                driver = day.by_return[position - fleet]
                if day.time[driver] + day.minutes[driver] > day.time[customer]:
                    next_position -= 1
                    break
                if taken[driver] < 0:
                    continue
                position = fleet + driver
            head = heads + boxes.position_box[position]
            following[position], following[head] = following[head], position
            in_zone[day.position_zone[position]] += 1
            idle += 1
        seen = _find_vehicles(
            customer, day, boxes, following, tariff.walk_km, offer, positions, before
        )
        if not seen:
            continue
        for vehicle in range(seen):
            offer.supply[vehicle] = in_zone[day.position_zone[positions[vehicle]]] * zones / idle
        slot = min(int(day.time[customer] / SLOT_MINUTES), SLOTS - 1)
        odds = price_offer(offer, seen, slot, day.expected_minutes[customer], tariff, policy)
        taken[customer] = DECLINED
        if day.choice_draws[customer, 0] < odds / (1 + odds):
            vehicle = _pick(offer.odds, seen, odds * day.choice_draws[customer, 1])
            taken[customer], paid[customer] = positions[vehicle], offer.price[vehicle]
            following[before[vehicle]] = following[positions[vehicle]]
            in_zone[day.position_zone[positions[vehicle]]] -= 1
            idle -= 1
    return taken, paid


@compiled
def _find_vehicles(
    customer: int,
    day: DayScenario,
    boxes: _SpatialIndex,
    following: Ints,
    walk_km: float,
    offer: Offer,
    positions: Ints,
    before: Ints,
) -> int:
    """List the vehicles within a walk of the customer, and return how many there are.

    Their positions go into `positions`, and the list links that lead to them into `before`.
    """
    seen, middle = 0, len(day.position_spot) + boxes.customer_box[customer]
    for box in range(9):
        link = middle + (box // 3 - 1) * boxes.across + box % 3 - 1
        while following[link] != _NONE:
            position = following[link]
            east = day.position_point[position, 0] - day.point[customer, 0]
            north = day.position_point[position, 1] - day.point[customer, 1]
            if east * east + north * north <= walk_km * walk_km:
                offer.walk_km[seen] = np.sqrt(east * east + north * north)
                offer.spot[seen] = day.position_spot[position]
                positions[seen], before[seen] = position, link
                seen += 1
            link = position
    return seen


@compiled
def _pick(odds: Floats, seen: int, mark: float) -> int:
    """Return the vehicle at which the running sum of the odds passes `mark`."""
    for vehicle in range(seen - 1):
        mark -= odds[vehicle]
        if mark < 0:
            return vehicle
    return seen - 1
