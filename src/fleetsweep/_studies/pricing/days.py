"""Random days of either kind. A day does not depend on prices, so all tables meet the same one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.streams import scenario_rng
from fleetsweep._scenarios.demand import PoissonDemand
from fleetsweep._studies.pricing import customers, fluid
from fleetsweep._studies.pricing.customers import Customers, Served
from fleetsweep._studies.pricing.market import Market, Tariff


class Day(Protocol):
    @property
    def nbytes(self) -> int: ...

    def serve(self, prices: Ints) -> Served: ...

    def single_gains(self, prices: Ints) -> Floats:
        """By period, zone and price: what changing that one entry of the table would gain."""


@dataclass(frozen=True)
class Days:
    market: Market
    noise: float | None
    seed: int

    def draw(self, stream: int, index: int) -> Day:
        market, rng = self.market, scenario_rng(self.seed, stream, index)
        if self.noise is None:
            return WholeDay(market, self._customers(rng, index))
        if self.noise == 0:
            return NoisyDay(market, market.mean_day)
        factors = np.maximum(rng.normal(1, self.noise, market.rates.shape), 0)
        return NoisyDay(market, market.fluid_day(factors * market.rates))

    @property
    def size(self) -> float:
        """About how many numbers a day has, to size blocks by."""
        periods, zones = self.market.shape
        if self.noise is not None:
            return periods * zones**2
        return float(5 * self.market.demand.rates.sum() + periods * zones)

    def _customers(self, rng: np.random.Generator, index: int) -> Customers:
        market, cells = self.market, self.market.demand.cells
        periods, zones = market.shape
        cell, reluctance = self._requests(rng, index)
        place = cells.period[cell].astype(np.int64) * zones + cells.origin[cell]
        order = np.argsort(place, kind="stable")
        cell = cell[order]
        accepted = np.searchsorted(-market.tariff.demand_factors, -reluctance[order])
        return Customers(
            np.append(0, np.bincount(place, minlength=periods * zones).cumsum()).astype(np.int32),
            cells.destination[cell].astype(np.int32),
            market.minutes[cell],
            (accepted - 1).astype(np.int32),
            # Each vehicle is within reach by chance, so the first that is comes geometrically.
            rng.geometric(market.reach[cells.origin[cell]]).astype(np.int64),
        )

    def _requests(self, rng: np.random.Generator, index: int) -> tuple[Ints, Floats]:
        """Cells in order of arrival, and the demand factor above which each request is made."""
        most = self.market.tariff.demand_factors[0]
        if self._at_lowest_price is not None:
            cell = self._at_lowest_price.day(rng, index)
            return cell, most * rng.random(len(cell))
        # A real day stays as it was at the base price, and lower prices repeat its trips.
        real = self.market.demand.day(rng, index)
        copies = int(np.ceil(most))
        reluctance = (np.arange(copies)[:, None] + rng.random((copies, len(real)))).ravel()
        made = rng.permutation(np.flatnonzero(reluctance < most))
        return np.tile(real, copies)[made], reluctance[made]

    @cached_property
    def _at_lowest_price(self) -> PoissonDemand | None:
        demand = self.market.demand
        if not isinstance(demand, PoissonDemand):
            return None
        return replace(demand, rates=demand.rates * self.market.tariff.demand_factors[0])


@dataclass(frozen=True)
class WholeDay:
    market: Market
    customers: Customers

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.customers)

    def serve(self, prices: Ints) -> Served:
        return customers.serve(self.customers, prices, self.market.initial)

    def single_gains(self, prices: Ints) -> Floats:
        tariff = self.market.tariff
        return customers.single_gains(
            self.customers, prices, self.market.initial, tariff.fare, tariff.margin_per_minute
        )


@dataclass(frozen=True)
class NoisyDay:
    market: Market
    day: fluid.FluidDay

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.day)

    def serve(self, prices: Ints) -> Served:
        trips = fluid.run_day(self.day, prices, self.market.initial).rentals
        return Served(fluid.at_prices(self.day.customers, prices), trips, trips * self.day.minutes)

    def single_gains(self, prices: Ints) -> Floats:
        return fluid.single_gains(self.day, prices, self.market.initial)


def revenue_and_profit(tariff: Tariff, prices: Ints, served: Served) -> tuple[float, float]:
    revenue = tariff.fare * served.trips.sum()
    revenue += (tariff.fare_per_minute[prices] * served.minutes).sum()
    return float(revenue), float(revenue - tariff.cost_per_minute * served.minutes.sum())
