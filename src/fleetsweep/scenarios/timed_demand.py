"""Sampled days in which each request has its own time and duration, for the event simulator."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.inputs.days import DAY
from fleetsweep.scenarios.city import City
from fleetsweep.scenarios.demand import Demand
from fleetsweep.scenarios.events import Trips

_NEIGHBOURS = 6
_DURATION_SPREAD = 0.35
"""The standard deviation of the logarithm of a ride's duration, around its route's median."""


@dataclass(frozen=True)
class TimedDemand:
    """A demand model's requests, each at a uniformly random time in its period."""

    demand: Demand
    seconds: Floats
    """By cell, the median duration of a ride."""
    partners: Ints
    """For each zone, the zones that a start or end there may be moved to. The last is its own."""
    thresholds: Floats
    """The cumulative probabilities of `partners`."""

    def trips(self, rng: np.random.Generator, index: int, days: int = 1) -> Trips:
        """Draw scenario `index`, of so many days in a row. The first never depends on `days`."""
        drawn = [self._day(rng, index, number * DAY) for number in range(days)]
        return drawn[0] if days == 1 else Trips(*map(np.concatenate, zip(*drawn, strict=True)))

    def _day(self, rng: np.random.Generator, index: int, midnight: int) -> Trips:
        requests, cells = self.demand.day(rng, index), self.demand.cells
        uniforms = rng.random((3, len(requests)))
        start = ((cells.period[requests] + uniforms[0]) * (DAY // cells.periods)).astype(np.int64)
        start += midnight
        seconds = self.seconds[requests] * rng.lognormal(0, _DURATION_SPREAD, len(requests))
        return Trips(
            start,
            start + 1 + seconds.astype(np.int64),
            _exchanged(cells.origin[requests], uniforms[1], self.partners, self.thresholds),
            _exchanged(cells.destination[requests], uniforms[2], self.partners, self.thresholds),
            cells.vehicle[requests].astype(np.int64),
        )


def timed_demand(city: City, days: float, prior_trips: float, is_open: Bools) -> TimedDemand:
    """Return the city's demand, with thin zones shrunk towards their neighbours.

    Args:
        city: The fitted city.
        days: The number of days that the fit rests on.
        prior_trips: How many starts and ends the neighbours' pattern is worth in each zone.
        is_open: By zone. The riders of a closed station go to the nearest open one.
    """
    cells, rates, zones = city.demand.cells, city.demand.rates, len(city.zones)
    ends = np.append(cells.origin, cells.destination)
    seen = np.asarray(days * np.bincount(ends, np.tile(rates, 2), zones), np.float64)
    partners, shares = exchange_shares(city.distance_km, seen * is_open, prior_trips)
    if is_open.any():
        nearest_open = np.where(is_open, city.distance_km[~is_open], np.inf).argmin(axis=1)
        partners[~is_open] = nearest_open[:, None]
    minutes = city.trip_minutes[cells.vehicle, cells.origin, cells.destination]
    return TimedDemand(city.demand, 60 * minutes, partners, shares.cumsum(axis=1))


def exchange_shares(distance: Floats, seen: Floats, prior_trips: float) -> tuple[Ints, Floats]:
    """Return each zone's partners, itself last, and the share of its trip ends that each gets.

    Neighbours swap equal numbers of trip ends. So each zone keeps its own volume, while up to
    `prior_trips / (seen + prior_trips)` of its pattern over the day becomes theirs.
    """
    own = np.arange(len(seen))[:, None]
    ranked = np.where((seen > 0) & (own != own.T), distance, np.inf)
    near = np.argsort(ranked, axis=1, kind="stable")[:, :_NEIGHBOURS]
    linked = np.zeros(distance.shape, bool)
    linked[own, near] = np.isfinite(ranked[own, near])
    linked &= linked.T
    # Metropolis weights: they are symmetric, and those of a zone add up to 1 at most.
    degree = linked.sum(axis=1)
    weight = linked[own, near] / np.maximum(np.maximum(degree[own], degree[near]), 1)
    offered = seen * prior_trips / np.maximum(seen + prior_trips, 1e-12)
    shares = weight * np.minimum(offered[own], offered[near]) / np.maximum(seen[own], 1e-12)
    return np.hstack([near, own]), np.hstack([shares, 1 - shares.sum(axis=1, keepdims=True)])


@compiled
def _exchanged(zones: Ints, uniforms: Floats, partners: Ints, thresholds: Floats) -> Ints:
    exchanged = np.empty(len(zones), np.int64)
    for number, zone in enumerate(zones):
        # Most ends stay where they are, so the search starts from the zone itself.
        choice = partners.shape[1] - 1
        while choice and uniforms[number] < thresholds[zone, choice - 1]:
            choice -= 1
        exchanged[number] = partners[zone, choice]
    return exchanged
