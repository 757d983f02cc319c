"""One day's requests, and the changes that their customers would agree to."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Bools, Floats, Ints

START_TIME, ARRIVAL_TIME, ORIGIN, DESTINATION = range(4)
CHANGES = ("start-time", "arrival-time", "origin", "destination")
"""The names of the changes numbered above. Each also names the policy that offers only it."""


@dataclass(frozen=True)
class RequestDay:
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
    """Discounts on offer. Each moves one end of one request to another zone or period."""

    request: Ints
    change: Ints
    zone: Ints
    period: Ints
    discount: Floats

    @cached_property
    def at_start(self) -> Bools:
        return np.asarray((self.change == START_TIME) | (self.change == ORIGIN))

    def only(self, kept: Bools) -> Offers:
        return Offers(*(getattr(self, field.name)[kept] for field in fields(self)))


@dataclass(frozen=True)
class OfferTerms:
    """What the operator may offer."""

    distance_km: Floats
    walk_km: float
    km_per_period: float
    """No changed trip may need a higher speed."""
    discount: float

    @cached_property
    def neighbours(self) -> Bools:
        return (self.distance_km <= self.walk_km) & ~np.eye(len(self.distance_km), dtype=bool)

    def offers(self, day: RequestDay, changes: tuple[int, ...]) -> Offers:
        """List every offer of these kinds that the day's willing customers could take."""
        willing = np.flatnonzero(day.accepts)
        parts = [self._offers_of(day, willing, change) for change in changes]
        request, change, zone, period = np.hstack([np.empty((4, 0), np.int64), *parts])
        return Offers(request, change, zone, period, self.discount * day.fare[request])

    def _offers_of(self, day: RequestDay, request: Ints, change: int) -> Ints:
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
        """Return all pairs of an index into `zones` and a neighbour of the zone at that index."""
        rows = self._sparse_neighbours[zones]
        return np.repeat(np.arange(len(zones)), np.diff(rows.indptr)), rows.indices

    @cached_property
    def _sparse_neighbours(self) -> sparse.csr_array:
        return sparse.csr_array(self.neighbours)
