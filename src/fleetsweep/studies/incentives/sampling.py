"""Draws a day: its requests, who would accept a change, and where the vehicles start."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.streams import scenario_rng
from fleetsweep.scenarios.city import City
from fleetsweep.scenarios.demand import PoissonDemand
from fleetsweep.studies.incentives.day import RequestDay
from fleetsweep.studies.incentives.durations import Durations
from fleetsweep.studies.incentives.settings import IncentivesSettings, OfferSettings, RentedVehicle


@dataclass(frozen=True)
class DaySampler:
    city: City
    durations: Durations
    overnight: Floats | None
    """By zone, weights from which each vehicle's place is drawn. None keeps the city's own."""
    vehicle: RentedVehicle
    settings: OfferSettings
    seed: int

    @classmethod
    def of(cls, settings: IncentivesSettings, city: City, inputs: xr.Dataset) -> "DaySampler":
        slots, minutes = inputs["duration_slot"].to_numpy(), inputs["duration_minutes"].to_numpy()
        durations = Durations(slots, minutes, city.demand.cells.periods, settings.demand.smoothing)
        overnight = inputs["overnight"].to_numpy()[0] if settings.fleet.start == "history" else None
        [vehicle] = settings.vehicles.values()
        return cls(city, durations, overnight, vehicle, settings.incentives, settings.seed)

    @property
    def first_period(self) -> int:
        return 60 * self.settings.start_hour // self.city.period_minutes

    @property
    def rates_by_zone(self) -> Floats:
        """Expected requests a day by origin, before `requests` fixes their number."""
        demand, zones = self.city.demand, len(self.city.zones)
        rates = demand.rates * (demand.cells.period >= self.first_period)
        return np.bincount(demand.cells.origin, rates, zones).astype(np.float64)

    def day(self, stream: int, index: int) -> RequestDay:
        # With separate generators, a sweep of the fleet sees the same requests, and vice versa.
        rng, fleet_rng = scenario_rng(self.seed, stream, index).spawn(2)
        city, cells, vehicle = self.city, self.city.demand.cells, self.vehicle
        requests = self._requests(rng, index)
        origin, destination, start = (
            column[requests].astype(np.int64)
            for column in (cells.origin, cells.destination, cells.period)
        )
        minutes = self.durations.draw(rng, origin * len(city.zones) + destination, start)
        km = np.maximum(city.distance_km[origin, destination], vehicle.min_trip_km)
        return RequestDay(
            vehicles=self._vehicles(fleet_rng),
            origin=origin,
            destination=destination,
            start=start,
            arrival=start + np.ceil(minutes / city.period_minutes).astype(np.int64),
            minutes=minutes,
            fare=vehicle.earnings(km, minutes),
            accepts=rng.random(len(requests)) < self.settings.acceptance,
        )

    def _requests(self, rng: np.random.Generator, index: int) -> Ints:
        demand, count = self.city.demand, self.settings.requests
        if count is None:
            requests = demand.day(rng, index)
            return requests[demand.cells.period[requests] >= self.first_period]
        assert isinstance(demand, PoissonDemand)
        rates = demand.period_rates * (np.arange(demand.cells.periods) >= self.first_period)
        return demand.requests(rng, _multinomial(rng, count, rates))

    def _vehicles(self, rng: np.random.Generator) -> Ints:
        [standing] = self.city.initial
        if self.overnight is None or not self.overnight.any():
            return np.asarray(standing)
        return _multinomial(rng, int(standing.sum()), self.overnight)


def _multinomial(rng: np.random.Generator, count: int, weights: Floats) -> Ints:
    """Draw the items one at a time, so that a larger count only adds to a smaller one's draw."""
    places = rng.choice(len(weights), count, p=weights / weights.sum())
    return np.bincount(places, minlength=len(weights))
