"""Days of riders from a morning stock, and what they earn."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.core.streams import scenario_rng
from fleetsweep.inputs.days import DAY
from fleetsweep.scenarios.events import LOST, Network, Rides, Trips, events_of, simulate
from fleetsweep.scenarios.timed_demand import TimedDemand
from fleetsweep.studies.fares import Fares
from fleetsweep.studies.routes.curves import PricedDay
from fleetsweep.studies.routes.settings import ModelSettings

HOURS = 24


class Failures(NamedTuple):
    """Sums over the first days of the scenarios that were played."""

    lost_by_zone: Floats
    lost_by_hour: Floats
    full_by_zone: Floats

    @classmethod
    def none(cls, zones: int) -> "Failures":
        return cls(np.zeros(zones), np.zeros(HOURS), np.zeros(zones))


class DayResult(NamedTuple):
    """Earnings are fares less the costs of failures. All but the last are of the first day."""

    earnings: float
    requests: int
    lost: int
    full_returns: int
    earnings_ahead: float
    """Over all the days of the scenario."""


@dataclass(frozen=True)
class Simulator:
    network: Network
    demand: TimedDemand
    distance_km: Floats
    fares: tuple[Fares, ...]
    model: ModelSettings
    seed: int

    @property
    def requests_per_scenario(self) -> float:
        return float(self.demand.demand.rates.sum()) * self.model.days_ahead

    def for_one_day(self) -> "Simulator":
        return replace(self, model=self.model.model_copy(update={"days_ahead": 1}))

    def scenario(self, stream: int, index: int) -> PricedDay:
        rng = scenario_rng(self.seed, stream, index)
        return self.priced(self.demand.trips(rng, index, self.model.days_ahead))

    def priced(self, trips: Trips) -> PricedDay:
        km, minutes = np.zeros(len(trips.start)), (trips.end - trips.start) / 60
        if any(fares.fare_per_km for fares in self.fares):
            km = self.distance_km[trips.origin, trips.destination]
        reward = np.array([fares.earnings(km, minutes) for fares in self.fares])
        reward += self.model.lost_request_cost
        return PricedDay(trips, events_of(trips), reward, self.model.full_dock_cost)

    def run(self, day: PricedDay, stock: Ints, failures: Failures) -> tuple[DayResult, Ints]:
        """Play the scenario, and add to `failures`. Return its result and its final stock."""
        rides, stock = simulate(self.network, day.trips, day.events, stock)
        return DayResult(*_tally(day, rides, self.model.lost_request_cost, failures)), stock


@compiled
def _tally(
    day: PricedDay, rides: Rides, lost_request_cost: float, failures: Failures
) -> tuple[float, int, int, int, float]:
    trips, first, later, requests, lost, full = day.trips, 0.0, 0.0, 0, 0, 0
    for trip, kind in enumerate(rides.served_by):
        is_full = kind != LOST and rides.parked_at[trip] != trips.destination[trip]
        earned = day.reward[kind, trip] if kind != LOST else 0.0
        earned -= lost_request_cost + day.full_dock_cost * is_full
        if trips.start[trip] >= DAY:
            later += earned
            continue
        first += earned
        requests += 1
        if kind == LOST:
            lost += 1
            failures.lost_by_zone[trips.origin[trip]] += 1
            failures.lost_by_hour[trips.start[trip] * HOURS // DAY] += 1
        elif is_full:
            full += 1
            failures.full_by_zone[trips.destination[trip]] += 1
    return first, requests, lost, full, first + later
