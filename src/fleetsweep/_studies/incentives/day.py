"""One day's requests, and the changes that their customers would agree to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetsweep._core.arrays import Bools, Floats, Ints

START_TIME, ARRIVAL_TIME, ORIGIN, DESTINATION = range(4)
CHANGES = ("start-time", "arrival-time", "origin", "destination")
"""By the numbers above. Each is also the name of the policy that offers it alone."""


@dataclass(frozen=True)
class Day:
    vehicles: Ints
    """By zone, as the day begins. The other arrays are by request."""
    origin: Ints
    destination: Ints
    start: Ints
    arrival: Ints
    """The first period in which the vehicle is free again. It may lie beyond the day."""
    minutes: Floats
    fare: Floats
    accepts: Bools

    def __len__(self) -> int:
        return len(self.start)


@dataclass(frozen=True)
class Offers:
    """Each moves one end of one request to another zone or period, and leaves the other end."""

    request: Ints
    change: Ints
    zone: Ints
    period: Ints
    discount: Floats

    @cached_property
    def at_start(self) -> Bools:
        return np.asarray((self.change == START_TIME) | (self.change == ORIGIN))

    def only(self, kept: Bools) -> Offers:
        fields = (self.request, self.change, self.zone, self.period)
        request, change, zone, period = (field[kept] for field in fields)
        return Offers(request, change, zone, period, self.discount[kept])


@dataclass(frozen=True)
class Terms:
    """What the operator may offer."""

    distance_km: Floats
    walk_km: float
    km_per_period: float
    """No changed trip may need a higher speed."""
    discount: float

    @cached_property
    def neighbours(self) -> Bools:
        return (self.distance_km <= self.walk_km) & ~np.eye(len(self.distance_km), dtype=bool)

    def offers(self, day: Day, changes: tuple[int, ...]) -> Offers:
        willing = np.flatnonzero(day.accepts)
        parts = [self._offers_of(day, willing, change) for change in changes]
        request, change, zone, period = np.hstack([np.empty((4, 0), np.int64), *parts])
        return Offers(request, change, zone, period, self.discount * day.fare[request])

    def _offers_of(self, day: Day, request: Ints, change: int) -> Ints:
        at_start = change in (START_TIME, ORIGIN)
        moved, other = (day.origin, day.destination) if at_start else (day.destination, day.origin)
        period, lasts = day.start if at_start else day.arrival, day.arrival - day.start
        if change in (ORIGIN, DESTINATION):
            place, zone = self._within_a_walk(moved[request])
            request = request[place]
            # Nobody rides in a circle and walks the whole way.
            is_sensible = zone != other[request]
        else:
            zone, period, lasts = moved[request], period + (1 if at_start else -1), lasts - 1
            is_sensible = lasts[request] > 0
        km = self.distance_km[zone, other[request]]
        kept = is_sensible & (km <= self.km_per_period * lasts[request])
        return np.stack([request, np.full(len(request), change), zone, period[request]])[:, kept]

    def _within_a_walk(self, zones: Ints) -> tuple[Ints, Ints]:
        """Pairs of a place in `zones` and a neighbour of the zone there."""
        firsts, listed = self._neighbour_lists
        counts = firsts[zones + 1] - firsts[zones]
        place = np.repeat(np.arange(len(zones)), counts)
        shift = firsts[zones] - (np.cumsum(counts) - counts)
        return place, listed[np.arange(len(place)) + shift[place]]

    @cached_property
    def _neighbour_lists(self) -> tuple[Ints, Ints]:
        zone, neighbour = np.nonzero(self.neighbours)
        return np.searchsorted(zone, np.arange(len(self.neighbours) + 1)), neighbour
