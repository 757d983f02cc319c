"""The staff study's problem as arrays: vehicles, staff, requests and travel times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.scenarios.city import City, apportion
from fleetsweep.scenarios.demand import Demand
from fleetsweep.studies.staff.settings import StaffingSettings

TRIP, RELOCATION, TRANSIT = range(3)
"""The kinds of journey: a customer drives, a staff member drives, or one rides a scooter."""


@dataclass(frozen=True)
class StaffProblem:
    vehicles: Ints
    """The number in each zone at midnight. So is `staff`."""
    staff: Ints
    demand: Demand
    usual_minutes: Floats
    """By kind of journey, origin and destination."""
    pace: Floats
    """By kind of journey and period of departure, a factor on `usual_minutes`."""

    @property
    def zones(self) -> int:
        return len(self.vehicles)

    @property
    def periods(self) -> int:
        return self.demand.cells.periods

    @property
    def period_minutes(self) -> float:
        return MINUTES_PER_DAY / self.periods

    def minutes(self, period: int) -> Floats:
        """Return travel times in this period, by kind of journey, origin and destination."""
        return np.asarray(self.usual_minutes * self.pace[:, period, None, None])

    def steps(self, minutes: Floats) -> Ints:
        """Return the number of periods for which journeys of these durations keep one busy."""
        return np.asarray(np.ceil(minutes / self.period_minutes).clip(1, self.periods), np.int32)

    def hours(self, minutes: Floats, period: int | Ints) -> Floats:
        """Return the hours of each journey that lie before midnight."""
        return np.asarray(np.minimum(minutes, (self.periods - period) * self.period_minutes) / 60)

    @cached_property
    def request_minutes(self) -> Floats:
        """The duration of a customer's trip, for each cell of the demand."""
        cells = self.demand.cells
        usual = self.usual_minutes[TRIP, cells.origin, cells.destination]
        return np.asarray(usual * self.pace[TRIP, cells.period])

    @cached_property
    def departures(self) -> Floats:
        """Expected requests by period and zone."""
        cells = self.demand.cells
        places = cells.period * self.zones + cells.origin
        totals = np.bincount(places, self.demand.rates, self.periods * self.zones)
        return totals.reshape(self.periods, self.zones).astype(np.float64)


def build_problem(
    city: City, staffing: StaffingSettings, pace: Floats, mean_trip_minutes: float | None
) -> StaffProblem:
    cells, usual = city.demand.cells, city.trip_minutes[0]
    direct = usual[cells.origin, cells.destination] * pace[cells.period]
    # Staff take a route's median time. Customers stop on the way, so theirs is scaled to the mean.
    mean_direct = float((direct * city.demand.rates).sum() / city.demand.rates.sum())
    stops = (mean_trip_minutes or mean_direct) / mean_direct
    minutes, paces = np.stack([usual * stops, usual, usual]), np.stack([pace] * 3)
    if staffing.scooter_speed_kmh:
        minutes[TRANSIT], paces[TRANSIT] = 60 * city.distance_km / staffing.scooter_speed_kmh, 1.0
    for kind in (RELOCATION, TRANSIT):
        np.fill_diagonal(minutes[kind], 0.0)
    vehicles = city.initial[0]
    staff = apportion(staffing.count, vehicles.astype(np.float64))
    return StaffProblem(vehicles, staff, city.demand, minutes, paces)
