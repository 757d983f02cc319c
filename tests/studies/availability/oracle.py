"""The model by enumeration, sharing no code with the study."""

from itertools import product
from math import comb


def chance(arrivals, away, probability):
    return comb(away, arrivals) * probability**arrivals * (1 - probability) ** (away - arrivals)


def futures(station, offered, period=0, stock=None):
    """Every course of events under `offered(period, stock)`: probability, trips and final stock."""
    stock = station.start if stock is None else stock
    if period == station.periods:
        yield 1.0, 0, stock
        return
    asks = station.request_probability if stock and offered(period, stock) else 0.0
    for rented, weight in ((0, 1 - asks), (1, asks)):
        away = max(station.fleet - stock - rented, 0)
        for arrivals in range(away + 1 if weight else 0):
            step = weight * chance(arrivals, away, station.arrival_probability)
            for rest, trips, final in futures(
                station, offered, period + 1, stock - rented + arrivals
            ):
                yield step * rest, trips + rented, final


def profit(station, offered):
    return sum(
        probability
        * (
            station.rental_revenue * trips
            - station.relocation_cost * max(station.reserved - final, 0)
        )
        for probability, trips, final in futures(station, offered)
    )


def best_profit(station):
    """Tries every table of decisions."""
    states = [(0, station.start), *product(range(1, station.periods), range(1, station.fleet + 1))]
    tables = (dict(zip(states, on, strict=True)) for on in product((0, 1), repeat=len(states)))
    return max(profit(station, lambda *state, table=table: table[state]) for table in tables)


def one_shot_value(station, periods_left, stock, rentals):
    """Equation 8."""
    arrives = 1 - (1 - station.arrival_probability) ** periods_left
    away = max(station.fleet - stock - rentals, 0)
    missing = sum(
        chance(arrivals, away, arrives) * max(station.reserved - stock + rentals - arrivals, 0)
        for arrivals in range(away + 1)
    )
    return station.rental_revenue * rentals - station.relocation_cost * missing
