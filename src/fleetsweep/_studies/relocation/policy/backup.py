"""One period of simulated days, turned into estimates of what each further vehicle is worth.

In a zone, the k-th vehicle takes the k-th request that reaches its type, or else stays. So one day
gives an estimate for every k at once, not only for the stock that happened to be there.
"""

from typing import NamedTuple

import numpy as np

from fleetsweep._core.arrays import Floats, Ints, compiled
from fleetsweep._studies.relocation.policy.rule import worth_of


class Prices(NamedTuple):
    trip_profit: Floats
    parking_cost: Floats
    move_cost: Floats
    substitution: bool


class Period(NamedTuple):
    """What happened in one period of one day."""

    origin: Ints
    """By request in order of arrival, like the next three."""
    destination: Ints
    wanted: Ints
    served_by: Ints
    start: Ints
    """The stock [type, zone] after this period's moves."""
    end: Ints
    """The stock before the next period's moves."""


class Outlook(NamedTuple):
    """What vehicles are worth when the next period starts."""

    worth: Floats
    zone_slots: Ints
    floor: Floats
    """[type, zone]: a vehicle is worth at least what moving it away would bring."""
    cap: Floats
    """And at most what bringing in another would cost."""


@compiled
def add_period(
    totals: Floats,
    weight: float,
    period: Period,
    prices: Prices,
    next_worth: Floats,
    zone_slots: Ints,
    after_moves: Ints,
    can_move: bool,
) -> None:
    """Add one day's weighted estimates to totals[type, slot]."""
    types, zones = period.start.shape
    floor, cap = np.full((types, zones), -np.inf), np.full((types, zones), np.inf)
    if can_move:
        _move_prices(floor, cap, next_worth, zone_slots, prices.move_cost, after_moves)
    outlook = Outlook(next_worth, zone_slots, floor, cap)
    spare = period.start.copy()
    for request in range(len(period.origin)):
        if period.served_by[request] >= 0:
            spare[period.served_by[request], period.origin[request]] -= 1
    offered = _add_trips(totals, weight, period, prices, outlook, spare)
    for vehicle in range(types):
        for zone in range(zones):
            arrivals = period.end[vehicle, zone] - spare[vehicle, zone]
            first_idle = zone_slots[zone] + offered[vehicle, zone]
            for slot in range(first_idle, zone_slots[zone + 1]):
                later = _later(outlook, vehicle, zone, arrivals + slot - first_idle + 1)
                totals[vehicle, slot] += weight * (later - prices.parking_cost[vehicle])


@compiled
def _add_trips(
    totals: Floats, weight: float, period: Period, prices: Prices, outlook: Outlook, spare: Ints
) -> Ints:
    """Credit the vehicles that would make a trip, and count the requests offered to each type."""
    offered = np.zeros_like(spare)
    for request in range(len(period.origin)):
        zone, wanted = period.origin[request], np.int64(period.wanted[request])
        last = len(spare) - 1 if prices.substitution else wanted
        served_by = period.served_by[request]
        for vehicle in range(wanted, (served_by if served_by >= 0 else last) + 1):
            slot = outlook.zone_slots[zone] + offered[vehicle, zone]
            offered[vehicle, zone] += 1
            if slot >= outlook.zone_slots[zone + 1]:
                continue
            gain = _trip(period, prices, outlook, request, vehicle)
            # Without this vehicle, a later type that would stand idle makes the trip.
            for other in range(vehicle + 1, last + 1):
                if spare[other, zone] > 0:
                    idle = _later(outlook, other, zone, period.end[other, zone])
                    gain -= _trip(period, prices, outlook, request, other)
                    gain += idle - prices.parking_cost[other]
                    break
            totals[vehicle, slot] += weight * gain
    return offered


@compiled
def _trip(period: Period, prices: Prices, outlook: Outlook, request: int, vehicle: int) -> float:
    origin, destination = period.origin[request], period.destination[request]
    rank = period.end[vehicle, destination] + (period.served_by[request] != vehicle)
    profit: float = prices.trip_profit[vehicle, origin, destination]
    return profit + _later(outlook, vehicle, destination, rank)


@compiled
def _later(outlook: Outlook, vehicle: int, zone: int, rank: int) -> float:
    in_place = worth_of(outlook.worth[vehicle], outlook.zone_slots, zone, rank)
    later: float = max(min(in_place, outlook.cap[vehicle, zone]), outlook.floor[vehicle, zone])
    return later


@compiled
def _move_prices(
    floor: Floats, cap: Floats, worth: Floats, zone_slots: Ints, move_cost: Floats, stock: Ints
) -> None:
    types, zones = stock.shape
    last, one_more = np.full((types, zones), np.inf), np.empty((types, zones))
    for vehicle in range(types):
        for zone in range(zones):
            count = stock[vehicle, zone]
            one_more[vehicle, zone] = worth_of(worth[vehicle], zone_slots, zone, count + 1)
            if count:
                last[vehicle, zone] = worth_of(worth[vehicle], zone_slots, zone, count)
        for origin in range(zones):
            for zone in range(zones):
                if zone != origin:
                    cost = move_cost[vehicle, origin, zone]
                    away = one_more[vehicle, zone] - cost
                    floor[vehicle, origin] = max(floor[vehicle, origin], away)
                    cap[vehicle, zone] = min(cap[vehicle, zone], last[vehicle, origin] + cost)
    # A gain that is left unused is the price of the limit on moves.
    unused = max((floor - last).max(), 0.0)
    floor -= unused
    cap += unused
