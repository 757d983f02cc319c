"""The paper's fluid model of a day, in which fractions of vehicles flow in proportion to demand."""

from typing import Any, NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled


class FluidDay(NamedTuple):
    """A day's demand. A zone's rentals in a period are `min(slope * stock, customers)`."""

    customers: Floats
    """By period, zone and price."""
    slope: Floats
    """By period, zone and price. It is 1 where customers reach every vehicle."""
    margin: Floats
    """A rental's profit, by period, zone and price."""
    minutes: Floats
    """A rental's duration, by period and zone."""
    shares: Floats
    """Where rentals end, by period, origin and destination."""

    @property
    def saturation(self) -> Floats:
        """Return, by period, zone and price, the stock at which every customer finds a vehicle."""
        return self.customers / np.where(self.slope > 0, self.slope, 1.0)

    def during(self, first: int, end: int) -> "FluidDay":
        """Return the periods from `first` up to, but not including, `end`."""
        return FluidDay(*(part[first:end] for part in self))


class FluidFlows(NamedTuple):
    profit: float
    stock: Floats
    """By period and zone, with a last row for the end of the day."""
    rentals: Floats


def run_day(day: FluidDay, prices: Ints, initial: Floats) -> FluidFlows:
    """Play a price table from the `initial` stock, and return its profit and flows."""
    stock, rentals = np.empty((len(prices) + 1, len(initial))), np.empty(prices.shape)
    stock[0] = initial
    return FluidFlows(_flow(day, prices, stock, rentals, 0), stock, rentals)


def at_prices(by_price: Floats, prices: Ints) -> Floats:
    """Pick from an array by period, zone and price the entries at the table's prices."""
    return np.take_along_axis(by_price, prices[..., None], axis=-1)[..., 0]


def single_gains(day: FluidDay, prices: Ints, initial: Floats) -> Floats:
    """Return, by period, zone and price, the gain from changing only that entry."""
    gains = np.zeros(day.customers.shape)
    _scan_table(day, prices, initial, np.full(prices.shape, np.inf), gains)
    return gains


def change_prices(day: FluidDay, prices: Ints, initial: Floats, least_gain: Floats) -> float:
    """Make one pass over the table, in place, and return its profit.

    Each entry takes its best change, if that gains more than the entry's `least_gain`.
    """
    return _scan_table(day, prices, initial, least_gain, np.zeros(day.customers.shape))


@compiled
def _flow(day: FluidDay, prices: Ints, stock: Floats, rentals: Floats, first: int) -> float:
    """Fill in the rentals from period `first` on and the stock after it. Returns their profit."""
    customers, slope, margin, _, shares = day
    periods, zones = prices.shape
    profit = 0.0
    for period in range(first, periods):
        after = stock[period + 1]
        for zone in range(zones):
            price, standing = prices[period, zone], stock[period, zone]
            rented = min(slope[period, zone, price] * standing, customers[period, zone, price])
            rentals[period, zone] = rented
            after[zone] = standing - rented
            profit += rented * margin[period, zone, price]
        for zone in range(zones):
            rented = rentals[period, zone]
            if rented > 0:
                for other in range(zones):
                    after[other] += rented * shares[period, zone, other]
    return profit


@compiled
def _scan_table(
    day: FluidDay, prices: Ints, initial: Floats, least_gain: Floats, gains: Floats
) -> float:
    """Do the pass of `change_prices`, and record in `gains` each change that it evaluates."""
    periods, zones, choices = gains.shape
    stock, rentals = np.empty((periods + 1, zones)), np.empty((periods, zones))
    for zone in range(zones):
        stock[0, zone] = initial[zone]
    start: Any = np.int64(0)  # A literal would have Numba compile `_flow` a second time.
    _flow(day, prices, stock, rentals, start)
    for period in range(periods):
        for zone in range(zones):
            best, best_gain = prices[period, zone], least_gain[period, zone]
            for price in range(choices):
                if price != prices[period, zone] and rentals[period, zone] > 0:
                    gain = _gain(day, prices, stock, rentals, period, zone, price)
                    gains[period, zone, price] = gain
                    if gain > best_gain:
                        best, best_gain = price, gain
            if best != prices[period, zone]:
                prices[period, zone] = best
                _flow(day, prices, stock, rentals, period)
    return _flow(day, prices, stock, rentals, start)


@compiled
def _gain(
    day: FluidDay, prices: Ints, stock: Floats, rentals: Floats, first: int, origin: int, new: int
) -> float:
    """Return the gain from charging price `new` at `origin` in period `first`.

    Only the difference in stock is carried forward. That is quick, because a zone with vehicles to
    spare does not pass a difference on.
    """
    customers, slope, margin, _, shares = day
    periods, zones = prices.shape
    was = rentals[first, origin]
    rented = min(slope[first, origin, new] * stock[first, origin], customers[first, origin, new])
    gain = rented * margin[first, origin, new] - was * margin[first, origin, prices[first, origin]]
    if rented == was:
        return float(gain)
    extra, more = np.empty(zones), np.empty(zones)
    for zone in range(zones):
        extra[zone] = (rented - was) * shares[first, origin, zone]
    extra[origin] -= rented - was
    for period in range(first + 1, periods):
        for zone in range(zones):
            price, standing = prices[period, zone], stock[period, zone] + extra[zone]
            rented = min(slope[period, zone, price] * standing, customers[period, zone, price])
            more[zone] = rented - rentals[period, zone]
        for zone in range(zones):
            change = more[zone]
            if change != 0:
                gain += change * margin[period, zone, prices[period, zone]]
                extra[zone] -= change
                for other in range(zones):
                    extra[other] += change * shares[period, zone, other]
    return float(gain)
