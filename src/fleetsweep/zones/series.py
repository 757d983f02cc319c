"""Vehicles and departures in each quarter of an hour, by cell or by zone."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.fleet import Stays, stays_between_trips

STEP = 900
"""Seconds."""
STEPS_PER_DAY = DAY // STEP


class Occupancy:
    """The vehicles standing in each place over time.

    Without vehicle ids that is unknown, and net arrivals since midnight are used in its place.
    """

    def __init__(self, trips: pd.DataFrame, origin: Ints, destination: Ints, places: int) -> None:
        self._start, self._end = seconds_of(trips["start"]), seconds_of(trips["end"])
        self._origin, self._destination, self._places = origin, destination, places
        self._stays = stays_between_trips(trips, origin, destination)
        self.days: Ints = np.unique(self._start // DAY)
        """The days that have trips."""

    @property
    def meaning(self) -> str:
        return "standing vehicles" if self._stays else "net arrivals since midnight"

    def vehicles(self, days: Ints) -> Floats:
        """Return the vehicles at the end of each step, by place, day and step."""
        if self._stays:
            return self._standing(self._stays, days)
        arrivals = self._counted(self._destination, self._end, days)
        departures = self._counted(self._origin, self._start, days)
        return np.asarray((arrivals - departures).cumsum(axis=2))

    def usual_vehicles(self) -> Floats:
        """Return the mean vehicles over the days, by place and step."""
        if self._stays:
            since, until, zone = self._stays.since, self._stays.until, self._stays.zone
            # Each midnight within a stay adds a vehicle to a whole day.
            nights = np.bincount(zone, until // DAY - since // DAY, self._places)
            change = self._by_step(zone, since) - self._by_step(zone, until)
            return np.asarray((nights[:, None] + change.cumsum(axis=1)) / len(self.days))
        arrivals = self._by_step(self._destination, self._end)
        change = arrivals - self._by_step(self._origin, self._start)
        return np.asarray(change.cumsum(axis=1) / len(self.days))

    def usual_departures(self) -> Floats:
        return self._by_step(self._origin, self._start) / len(self.days)

    def _by_step(self, place: Ints, time: Ints) -> Floats:
        slots = place.astype(np.int64) * STEPS_PER_DAY + time % DAY // STEP
        counts = np.bincount(slots, minlength=self._places * STEPS_PER_DAY)
        return counts.reshape(self._places, STEPS_PER_DAY).astype(np.float64)

    def _counted(self, place: Ints, time: Ints, days: Ints) -> Floats:
        """Count events by place, day and step, leaving out those on other days."""
        counts = np.zeros((self._places, len(days), STEPS_PER_DAY))
        rows = np.isin(time // DAY, days)
        day, second = np.divmod(time[rows], DAY)
        np.add.at(counts, (place[rows], np.searchsorted(days, day), second // STEP), 1)
        return counts

    def _standing(self, stays: Stays, days: Ints) -> Floats:
        step_ends = (days[:, None] * DAY + STEP * np.arange(1, STEPS_PER_DAY + 1)).ravel()
        change = np.zeros((self._places, len(step_ends) + 1))
        np.add.at(change, (stays.zone, np.searchsorted(step_ends, stays.since, "right")), 1)
        np.add.at(change, (stays.zone, np.searchsorted(step_ends, stays.until, "right")), -1)
        return change.cumsum(axis=1)[:, :-1].reshape(self._places, len(days), STEPS_PER_DAY)
