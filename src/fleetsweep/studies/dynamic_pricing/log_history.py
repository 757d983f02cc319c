"""The history of real vehicles, followed through a trip log by their ids."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.fleet import Stays, stays_between_trips
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.dynamic_pricing.histories import VehicleHistory, VehicleVisits


def logged_history(sample: TripSample, grid: SpotGrid, profit: Floats) -> VehicleHistory:
    """Return the vehicles' history on the days that demand is fitted on.

    `profit` has one entry for each trip in the log.
    """
    trips = sample.trips
    stays = stays_between_trips(trips, sample.zoning.origin, sample.zoning.destination)
    if stays is None:
        raise InputError(
            'dynamic_pricing.history = "log" needs vehicle ids that last from trip to trip, and '
            "this log has none. Name their column in trips.columns.vehicle_id, or set "
            'dynamic_pricing.history = "simulated".'
        )
    vehicle, start = trips["vehicle"].to_numpy(), seconds_of(trips["start"])
    used = sample.used[vehicle[sample.used] >= 0]
    earnings = _Earnings(vehicle[used], start[used], profit[used])
    minute = start[used] % DAY / 60
    later = earnings.between(vehicle[used], start[used] + 1, (start[used] // DAY + 1) * DAY)
    departing = VehicleVisits(_points(trips, "start", grid)[used], minute, minute, later)
    return VehicleHistory(_idle(sample, stays, grid, earnings), departing)


def _idle(sample: TripSample, stays: Stays, grid: SpotGrid, earnings: "_Earnings") -> VehicleVisits:
    """Return an observation for each stay between two trips, split at midnight."""
    trips = sample.trips
    stay, midnight = _days_of_each(stays, sample.days)
    own = sample.kind[stays.trip[stay]] >= 0
    stay, midnight = stay[own], midnight[own]
    trip = stays.trip[stay]
    since = np.maximum(stays.since[stay], midnight)
    until = np.minimum(stays.until[stay], midnight + DAY)
    follows_trip = stays.since[stay] == seconds_of(trips["end"])[trip]
    ends, starts = (_points(trips, side, grid)[trip] for side in ("end", "start"))
    return VehicleVisits(
        np.where(follows_trip[:, None], ends, starts),
        (since - midnight) / 60,
        (until - midnight) / 60,
        earnings.between(trips["vehicle"].to_numpy()[trip], until, midnight + DAY),
    )


def _days_of_each(stays: Stays, days: Ints) -> tuple[Ints, Ints]:
    """Return each stay's index once for each of the `days` that it touches, and that midnight."""
    first = np.searchsorted(days, stays.since // DAY)
    counts = np.searchsorted(days, stays.until // DAY, side="right") - first
    stay = np.repeat(np.arange(len(first)), counts)
    onward = np.arange(len(stay)) - (counts.cumsum() - counts)[stay]
    return stay, days[first[stay] + onward] * DAY


def _points(trips: pd.DataFrame, side: str, grid: SpotGrid) -> Floats:
    return grid.projection.points(trips[f"{side}_lat"], trips[f"{side}_lon"])


class _Earnings:
    """A running total of profit over the trips, sorted by vehicle and then by start."""

    def __init__(self, vehicle: Ints, start: Ints, profit: Floats) -> None:
        keys = self._key(vehicle, start)
        order = np.argsort(keys, kind="stable")
        self.keys, self.totals = keys[order], np.concatenate([[0.0], profit[order].cumsum()])

    def between(self, vehicle: Ints, since: Ints, before: Ints) -> Floats:
        """Return what each vehicle earned on trips that start from `since` until `before`."""
        first, end = (np.searchsorted(self.keys, self._key(vehicle, at)) for at in (since, before))
        return np.asarray(self.totals[end] - self.totals[first])

    @staticmethod
    def _key(vehicle: Ints, seconds: Ints) -> Ints:
        """Pack a vehicle and a time into one integer that sorts by both."""
        return (vehicle.astype(np.int64) << 34) + seconds
