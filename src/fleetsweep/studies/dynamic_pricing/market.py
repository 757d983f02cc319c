"""A city with its tariff, and the days that are drawn from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.streams import scenario_rng
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.scenarios.city import City
from fleetsweep.studies.dynamic_pricing.choice import LogitTariff
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.dynamic_pricing.settings import CustomerPricingSettings

SLOT_MINUTES = 15
"""Vehicles are valued once for each slot of the day."""
SLOTS = MINUTES_PER_DAY // SLOT_MINUTES


class DayScenario(NamedTuple):
    """All that is random in a day, drawn before any price is set, so that policies share it.

    A position is a point where a vehicle may idle. The positions where the vehicles start the day
    come first, and then those where each customer would leave one. The other arrays are by
    customer, in order of arrival.
    """

    position_point: Floats
    position_spot: Ints
    position_zone: Ints
    point: Floats
    zone: Ints
    period: Ints
    time: Floats
    """Minutes after midnight."""
    minutes: Floats
    """How long the rental would last."""
    expected_minutes: Floats
    """The duration that the operator expects, since it does not know the destination."""
    choice_draws: Floats
    """Two uniform random numbers, which decide whether the customer rents and which vehicle."""
    by_return: Ints
    """The customers in the order in which their rentals would end."""


@dataclass(frozen=True)
class LogitMarket:
    """A fitted city with its grid and its tariff."""

    city: City
    grid: SpotGrid
    tariff: LogitTariff
    seed: int

    @property
    def fleet(self) -> int:
        return int(self.city.initial.sum())

    @property
    def periods(self) -> int:
        return self.city.demand.cells.periods

    @cached_property
    def expected_minutes(self) -> Floats:
        """Return a rental's mean duration by period and origin.

        Where no customer is expected, it is the mean of the whole day.
        """
        cells, rates = self.city.demand.cells, self.city.demand.rates
        minutes = self.city.trip_minutes[cells.vehicle, cells.origin, cells.destination]
        totals, weights = np.zeros((2, self.periods, len(self.city.zones)))
        np.add.at(totals, (cells.period, cells.origin), rates * minutes)
        np.add.at(weights, (cells.period, cells.origin), rates)
        return ratio(totals, weights, np.average(minutes, weights=rates))

    def day(self, stream: int, index: int) -> DayScenario:
        """Draw the day with this index in a random stream."""
        rng, city = scenario_rng(self.seed, stream, index), self.city
        requests, cells = city.demand.day(rng, index), city.demand.cells
        kinds = cells.period[requests], cells.origin[requests], cells.destination[requests]
        period, origin, destination = np.array(kinds, np.int64)
        time = np.sort(period + rng.random(len(period))) * city.period_minutes
        minutes = city.trip_minutes[cells.vehicle[requests], origin, destination]
        point, _ = self.grid.scatter(origin, rng)
        choice_draws = rng.random((len(period), 2))
        ends = self.grid.scatter(destination, rng)
        # Drawn last, so that a sweep of the fleet's size keeps the same customers.
        start_zone = np.repeat(np.arange(len(city.zones)), city.initial.sum(axis=0))
        starts = self.grid.scatter(start_zone, rng)
        return DayScenario(
            position_point=np.concatenate([starts[0], ends[0]]),
            position_spot=np.concatenate([starts[1], ends[1]]),
            position_zone=np.concatenate([start_zone, destination]),
            point=point,
            zone=origin,
            period=period,
            time=time,
            minutes=minutes,
            expected_minutes=self.expected_minutes[period, origin],
            choice_draws=choice_draws,
            by_return=np.argsort(time + minutes, kind="stable"),
        )


def tariff_of(model: CustomerPricingSettings) -> LogitTariff:
    """Return the settings' prices and utilities in the form that compiled code takes."""
    price_utility, walk_utility, no_rental_utility = model.utilities
    prices = np.array(model.fare_per_minute, np.float64)
    return LogitTariff(
        prices=prices,
        rental_odds=np.exp(price_utility * prices - no_rental_utility),
        base=model.base,
        fare=float(model.fare),
        cost_per_minute=float(model.cost_per_minute),
        walk_km=float(model.walk_km),
        walk_utility_per_km=float(walk_utility),
    )
