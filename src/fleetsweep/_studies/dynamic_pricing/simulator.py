"""A day of customers who come one by one, see prices, and rent or leave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetsweep._core.arrays import Floats, Ints, compiled
from fleetsweep._studies.dynamic_pricing.choice import (
    Offer,
    Policy,
    Tariff,
    empty_offer,
    price_offer,
)
from fleetsweep._studies.dynamic_pricing.market import SLOT_MINUTES, SLOTS, Day, Market

DECLINED = -1
OUT_OF_REACH = -2
_NONE = -1
_MOST_BOXES_ACROSS = 128


@dataclass(frozen=True)
class Rentals:
    """What became of each customer of a day."""

    stand: Ints
    """Where the rented vehicle stood, or `DECLINED` or `OUT_OF_REACH`."""
    price: Ints
    """The place in `Tariff.prices` of the price paid."""
    revenue: Floats
    profit: Floats


class _Grid(NamedTuple):
    """Boxes at least a walk wide, so that a customer looks into nine of them."""

    across: int
    stand_box: Ints
    customer_box: Ints


class Simulation:
    """One day, ready to be played under any policy."""

    def __init__(self, market: Market, day: Day) -> None:
        self._day, self._tariff, self._zones = day, market.tariff, len(market.city.zones)
        self._grid = _grid(day, market.tariff.walk_km)
        self._offer = empty_offer(market.fleet)

    def run(self, policy: Policy) -> Rentals:
        day, tariff = self._day, self._tariff
        stand, price = _play(day, self._grid, self._zones, self._offer, tariff, policy)
        revenue = (stand >= 0) * (tariff.fare + tariff.prices[price] * day.minutes)
        cost = (stand >= 0) * tariff.cost_per_minute * day.minutes
        return Rentals(stand, price, revenue, revenue - cost)


def _grid(day: Day, walk_km: float) -> _Grid:
    points = np.concatenate([day.stand_point, day.point])
    furthest = np.abs(points).max(initial=0.0)
    width = max(walk_km, 2 * furthest / _MOST_BOXES_ACROSS)
    # A rim of empty boxes gives every point its eight neighbours.
    places = ((points + furthest) / width).astype(np.int64) + 1
    across = int(places.max(initial=0)) + 2
    boxes = places[:, 0] * across + places[:, 1]
    return _Grid(across, boxes[: len(day.stand_point)], boxes[len(day.stand_point) :])


@compiled
def _play(
    day: Day, grid: _Grid, zones: int, offer: Offer, tariff: Tariff, policy: Policy
) -> tuple[Ints, Ints]:
    customers, fleet = len(day.time), len(offer.spot)
    taken, paid = np.full(customers, OUT_OF_REACH), np.full(customers, 0)
    # Each box chains its occupied stands. A chain's head lies behind the stands' own links.
    heads = fleet + customers
    following = np.full(heads + grid.across**2, _NONE)
    in_zone, idle, next_stand = np.full(zones, 0), 0, 0
    stands, before = np.full(fleet, 0), np.full(fleet, 0)
    for customer in range(customers):
        while next_stand < fleet + customer:
            stand, next_stand = next_stand, next_stand + 1
            if stand >= fleet:
                driver = day.by_return[stand - fleet]
                if day.time[driver] + day.minutes[driver] > day.time[customer]:
                    next_stand -= 1
                    break
                if taken[driver] < 0:
                    continue
                stand = fleet + driver
            head = heads + grid.stand_box[stand]
            following[stand], following[head] = following[head], stand
            in_zone[day.stand_zone[stand]] += 1
            idle += 1
        seen = _look(customer, day, grid, following, tariff.walk_km, offer, stands, before)
        if not seen:
            continue
        for vehicle in range(seen):
            offer.supply[vehicle] = in_zone[day.stand_zone[stands[vehicle]]] * zones / idle
        slot = min(int(day.time[customer] / SLOT_MINUTES), SLOTS - 1)
        odds = price_offer(offer, seen, slot, day.expected_minutes[customer], tariff, policy)
        taken[customer] = DECLINED
        if day.whim[customer, 0] < odds / (1 + odds):
            vehicle = _pick(offer.odds, seen, odds * day.whim[customer, 1])
            taken[customer], paid[customer] = stands[vehicle], offer.price[vehicle]
            following[before[vehicle]] = following[stands[vehicle]]
            in_zone[day.stand_zone[stands[vehicle]]] -= 1
            idle -= 1
    return taken, paid


@compiled
def _look(
    customer: int,
    day: Day,
    grid: _Grid,
    following: Ints,
    walk_km: float,
    offer: Offer,
    stands: Ints,
    before: Ints,
) -> int:
    """List the vehicles within a walk, with each one's stand and the link that leads to it."""
    seen, middle = 0, len(day.stand_spot) + grid.customer_box[customer]
    for box in range(9):
        link = middle + (box // 3 - 1) * grid.across + box % 3 - 1
        while following[link] != _NONE:
            stand = following[link]
            east = day.stand_point[stand, 0] - day.point[customer, 0]
            north = day.stand_point[stand, 1] - day.point[customer, 1]
            if east * east + north * north <= walk_km * walk_km:
                offer.walk_km[seen] = np.sqrt(east * east + north * north)
                offer.spot[seen], stands[seen], before[seen] = day.stand_spot[stand], stand, link
                seen += 1
            link = stand
    return seen


@compiled
def _pick(odds: Floats, seen: int, mark: float) -> int:
    for vehicle in range(seen - 1):
        mark -= odds[vehicle]
        if mark < 0:
            return vehicle
    return seen - 1
