"""Draws random days. A day does not depend on prices, so all tables meet the same one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.streams import scenario_rng
from fleetsweep.scenarios.demand import PoissonDemand
from fleetsweep.studies.pricing import fluid
from fleetsweep.studies.pricing.customers import CustomerDay, Customers, ServedTrips
from fleetsweep.studies.pricing.market import PriceMenu, PricingMarket


@dataclass(frozen=True)
class NoisyFluidDay:
    """One drawn day with fractional trips: the mean day, with noise on each route's demand."""

    market: PricingMarket
    day: fluid.FluidDay

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.day)

    def serve(self, prices: Ints) -> ServedTrips:
        trips = fluid.run_day(self.day, prices, self.market.initial).rentals
        return ServedTrips(
            fluid.at_prices(self.day.customers, prices), trips, trips * self.day.minutes
        )

    def single_gains(self, prices: Ints) -> Floats:
        """Return, by period, zone and price, the gain from changing only that entry."""
        return fluid.single_gains(self.day, prices, self.market.initial)


SampledDay = CustomerDay | NoisyFluidDay


@dataclass(frozen=True)
class PricingDays:
    """Draws days of whole customers, or fluid days if `noise` is set."""

    market: PricingMarket
    noise: float | None
    seed: int

    def draw(self, stream: int, index: int) -> SampledDay:
        market, rng = self.market, scenario_rng(self.seed, stream, index)
        if self.noise is None:
            return CustomerDay(market, self._customers(rng, index))
        if self.noise == 0:
            return NoisyFluidDay(market, market.mean_day)
        factors = np.maximum(rng.normal(1, self.noise, market.rates.shape), 0)
        return NoisyFluidDay(market, market.fluid_day(factors * market.rates))

    @property
    def size(self) -> float:
        """Return about how many numbers a day holds, which sets the size of a block."""
        periods, zones = self.market.shape
        if self.noise is not None:
            return periods * zones**2
        return float(5 * self.market.demand.rates.sum() + periods * zones)

    def _customers(self, rng: np.random.Generator, index: int) -> Customers:
        """Draw a day's customers, each with the highest price that they accept."""
        market, cells = self.market, self.market.demand.cells
        periods, zones = market.shape
        cell, threshold = self._requests(rng, index)
        place = cells.period[cell].astype(np.int64) * zones + cells.origin[cell]
        order = np.argsort(place, kind="stable")
        cell = cell[order]
        accepted = np.searchsorted(-market.tariff.demand_factors, -threshold[order])
        return Customers(
            np.append(0, np.bincount(place, minlength=periods * zones).cumsum()).astype(np.int32),
            cells.destination[cell].astype(np.int32),
            market.minutes[cell],
            (accepted - 1).astype(np.int32),
            # Each vehicle is within reach independently, so the number needed is geometric.
            rng.geometric(market.reach[cells.origin[cell]]).astype(np.int64),
        )

    def _requests(self, rng: np.random.Generator, index: int) -> tuple[Ints, Floats]:
        """Return the requests' cells in order of arrival, and their thresholds.

        A request is made at the prices whose demand factor is above its threshold.
        """
        most = self.market.tariff.demand_factors[0]
        if self._at_lowest_price is not None:
            cell = self._at_lowest_price.day(rng, index)
            return cell, most * rng.random(len(cell))
        # A real day stays as it was at the base price, and lower prices repeat its trips.
        real = self.market.demand.day(rng, index)
        copies = int(np.ceil(most))
        threshold = (np.arange(copies)[:, None] + rng.random((copies, len(real)))).ravel()
        made = rng.permutation(np.flatnonzero(threshold < most))
        return np.tile(real, copies)[made], threshold[made]

    @cached_property
    def _at_lowest_price(self) -> PoissonDemand | None:
        """Return the demand at the lowest price, or None if real days are replayed."""
        demand = self.market.demand
        if not isinstance(demand, PoissonDemand):
            return None
        return replace(demand, rates=demand.rates * self.market.tariff.demand_factors[0])


def revenue_and_profit(tariff: PriceMenu, prices: Ints, served: ServedTrips) -> tuple[float, float]:
    """Return a day's fares under this price table, and the same less the cost of its minutes."""
    revenue = tariff.fare * served.trips.sum()
    revenue += (tariff.fare_per_minute[prices] * served.minutes).sum()
    return float(revenue), float(revenue - tariff.cost_per_minute * served.minutes.sum())
