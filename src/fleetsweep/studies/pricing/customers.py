"""Simulates a day of whole customers, who arrive in random order and cannot be refused."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.pricing.market import PricingMarket


class Customers(NamedTuple):
    """Everyone who would ride at the lowest price, sorted by period, zone and time of arrival."""

    starts: Ints
    """Where each period and zone begins in the arrays below."""
    destination: Ints
    minutes: Floats
    highest_price: Ints
    """The index of the highest price that the customer accepts."""
    least_stock: Ints
    """The vehicles that the zone must still have for one to be within the customer's walk."""


class ServedTrips(NamedTuple):
    """A day's requests, trips and rented minutes, each by period and zone."""

    requests: Floats
    trips: Floats
    minutes: Floats


@dataclass(frozen=True)
class CustomerDay:
    """One drawn day of whole customers, on which any price table can be played."""

    market: PricingMarket
    customers: Customers

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.customers)

    def serve(self, prices: Ints) -> ServedTrips:
        return ServedTrips(*_serve(self.customers, prices, self.market.initial)[1])

    def single_gains(self, prices: Ints) -> Floats:
        """Return, by period, zone and price, the gain from changing only that entry."""
        day, tariff = self.customers, self.market.tariff
        stock, served = _serve(day, prices, self.market.initial)
        gains = np.zeros((*prices.shape, len(tariff.fare_per_minute)))
        _fill_gains(day, prices, stock, served[2], tariff.fare, tariff.margin_per_minute, gains)
        return gains


@compiled
def _serve(day: Customers, prices: Ints, initial: Floats) -> tuple[Floats, Floats]:
    """Return the stock at the start of each period, and the three arrays of `ServedTrips`."""
    starts, destination, minutes, highest_price, least_stock = day
    periods, zones = prices.shape
    stock, served = np.zeros((periods + 1, zones)), np.zeros((3, periods, zones))
    for zone in range(zones):
        stock[0, zone] = initial[zone]
    for period in range(periods):
        for zone in range(zones):
            left, place = stock[period, zone], period * zones + zone
            for customer in range(starts[place], starts[place + 1]):
                if prices[period, zone] <= highest_price[customer]:
                    served[0, period, zone] += 1
                    if left >= least_stock[customer]:
                        left -= 1
                        stock[period + 1, destination[customer]] += 1
                        served[1, period, zone] += 1
                        served[2, period, zone] += minutes[customer]
            stock[period + 1, zone] += left
    return stock, served


@compiled
def _fill_gains(
    day: Customers,
    prices: Ints,
    stock: Floats,
    rented_minutes: Floats,
    fare: float,
    margin_per_minute: Floats,
    gains: Floats,
) -> None:
    """Fill in the gain of each single change.

    The day is replayed only if the change alters who accepts the price.
    """
    periods, zones, choices = gains.shape
    starts, highest_price = day.starts, day.highest_price
    for period in range(periods):
        for zone in range(zones):
            place, old = period * zones + zone, prices[period, zone]
            for new in range(choices):
                alters_demand = False
                for accepted in highest_price[starts[place] : starts[place + 1]]:
                    alters_demand |= (new <= accepted) != (old <= accepted)
                if alters_demand and stock[period, zone] > 0:
                    gain = _gain(day, prices, stock, fare, margin_per_minute, period, zone, new)
                else:
                    rise = margin_per_minute[new] - margin_per_minute[old]
                    gain = rise * rented_minutes[period, zone]
                gains[period, zone, new] = gain


@compiled
def _gain(
    day: Customers,
    prices: Ints,
    stock: Floats,
    fare: float,
    margin_per_minute: Floats,
    first: int,
    origin: int,
    new: int,
) -> float:
    """Return the gain from charging price `new` at `origin` in period `first`.

    Both tables are replayed side by side, but only in the zones where their stocks differ.
    """
    starts, destination, minutes, highest_price, least_stock = day
    periods, zones = prices.shape
    extra, arriving = np.zeros(zones), np.zeros(zones)
    differing, differs = np.empty(zones, np.int64), np.zeros(zones, np.bool_)
    differing[0], differs[origin], count, gain = origin, True, 1, 0.0
    for period in range(first, periods):
        for slot in range(count):
            zone = differing[slot]
            if period > first and extra[zone] == 0:
                continue
            place, old_price = period * zones + zone, prices[period, zone]
            price = new if period == first else old_price
            old_left, left = stock[period, zone], stock[period, zone] + extra[zone]
            for customer in range(starts[place], starts[place + 1]):
                rode = int(
                    old_price <= highest_price[customer] and old_left >= least_stock[customer]
                )
                rides = int(price <= highest_price[customer] and left >= least_stock[customer])
                old_left, left, end = old_left - rode, left - rides, destination[customer]
                gain += rides * (fare + minutes[customer] * margin_per_minute[price])
                gain -= rode * (fare + minutes[customer] * margin_per_minute[old_price])
                arriving[end] += rides - rode
                if rides != rode and not differs[end]:
                    differing[count], differs[end] = end, True
                    count += 1
            extra[zone] = left - old_left
        for slot in range(count):
            extra[differing[slot]] += arriving[differing[slot]]
            arriving[differing[slot]] = 0
    return gain
