"""The prices, fleet and demand that the models and simulators work with."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.scenarios.demand import Demand
from fleetsweep.scenarios.matching import constant_coverage, coverage_slope
from fleetsweep.studies.pricing.fluid import FluidDay, run_day


@dataclass(frozen=True)
class PriceMenu:
    """The prices to choose from. A price table holds indices into these arrays."""

    fare_per_minute: Floats
    """In rising order."""
    demand_factors: Floats
    """What each price multiplies demand by. They fall, and are 1 at the base price."""
    fare: float = 0.0
    cost_per_minute: float = 0.0

    @property
    def base(self) -> int:
        """Return the index of the base price."""
        return int(np.flatnonzero(self.demand_factors == 1)[0])

    @property
    def margin_per_minute(self) -> Floats:
        return self.fare_per_minute - self.cost_per_minute


@dataclass(frozen=True)
class PricingMarket:
    """One fleet, its demand and the prices that it may charge."""

    tariff: PriceMenu
    initial: Floats
    """Vehicles by zone at midnight."""
    demand: Demand
    """The demand at the base price."""
    minutes: Floats
    """A trip's duration, for each of the demand's cells."""
    reach: Floats
    """The share of each zone that lies within a walk of one point."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached arrays, which workers rebuild faster than they could receive."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        """Return the shape of a price table: periods by zones."""
        return self.demand.cells.periods, len(self.initial)

    def uniform(self) -> Ints:
        """Return the table that charges the base price everywhere."""
        return np.full(self.shape, self.tariff.base, np.int64)

    @cached_property
    def rates(self) -> Floats:
        """Return the mean requests by period, origin and destination."""
        return self._by_route(self.demand.rates)

    @cached_property
    def route_minutes(self) -> Floats:
        """Return a trip's mean duration by period, origin and destination, over all types."""
        return ratio(self._by_route(self.demand.rates * self.minutes), self.rates)

    @cached_property
    def mean_day(self) -> FluidDay:
        return self.fluid_day(self.rates)

    def fluid_day(self, rates: Floats) -> FluidDay:
        """Return the fluid day with these requests by period, origin and destination."""
        requests = rates.sum(axis=2)
        minutes = ratio(np.einsum("tij,tij->ti", rates, self.route_minutes), requests)
        customers = requests[..., None] * self.tariff.demand_factors
        vehicles, usual = (typical[..., None] for typical in self._linearisation_point)
        return FluidDay(
            customers,
            coverage_slope(customers, self.reach[:, None], vehicles, usual),
            self.tariff.fare + minutes[..., None] * self.tariff.margin_per_minute,
            minutes,
            ratio(rates, requests[..., None]),
        )

    def mean_profit(self, prices: Ints) -> float:
        """Return the table's profit on the mean day, which is not its mean over random days."""
        return run_day(self.mean_day, prices, self.initial).profit

    @cached_property
    def _linearisation_point(self) -> tuple[Floats, Floats]:
        """Return the vehicles and customers by period and zone on the mean day at the base price.

        The matching of customers to vehicles is linearised at this point.
        """
        customers, vehicles = self.rates.sum(axis=2), np.empty(self.shape)
        stock = self.initial
        for period, (rates, asking) in enumerate(zip(self.rates, customers, strict=True)):
            vehicles[period] = stock
            slope = coverage_slope(asking, self.reach, stock, asking)
            rentals = constant_coverage(stock, asking, slope)
            stock = stock - rentals + np.einsum("i,ij->j", ratio(rentals, asking), rates)
        return vehicles, customers

    def _by_route(self, amounts: Floats) -> Floats:
        """Sum amounts by demand cell into an array by period, origin and destination."""
        cells, (periods, zones) = self.demand.cells, self.shape
        shape = (periods, zones, zones)
        route = np.ravel_multi_index((cells.period, cells.origin, cells.destination), shape)
        return np.bincount(route, amounts, periods * zones**2).astype(np.float64).reshape(shape)
