"""Request rates by period, origin, destination and type, from counts of trips."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints

MAX_UNSEEN_CELLS = 200_000
"""Smoothing gives a rate to at most this many cells that saw no trip, the likeliest ones."""
MIN_AVAILABILITY = 0.2
"""Availability counts as at least this, or a few quick rentals would imply huge demand."""
_DEPARTURES_PRIOR = 0.2
"""The weight of the pattern in a zone's departures, as a share of `demand.smoothing`."""


@dataclass(frozen=True)
class CellCounts:
    """The trips in each demand cell that had any. `cells` are flat indices into `shape`."""

    shape: tuple[int, int, int, int]
    """Periods, types, origins, destinations."""
    cells: Ints
    trips: Ints | Floats
    days: float
    """The number of days. Where recent days weigh more, this and `trips` are sums of weights."""

    def departures(self) -> Floats:
        """Trips by period, type and origin."""
        periods, types, zones, _ = self.shape
        totals = np.bincount(self.cells // zones, self.trips, periods * types * zones)
        return totals.reshape(periods, types, zones).astype(np.float64)


def departure_rates(counts: CellCounts, availability: Floats | None, smoothing: float) -> Floats:
    """Estimate the requests a day by period, type and origin.

    The maximum-likelihood rate is the number of trips over the time in which a vehicle was
    available. A gamma prior shrinks small counts towards the zone's level times the city's profile
    over the day.

    Args:
        counts: The observed trips.
        availability: By period and zone, the share of time with a vehicle. None means all the time.
        smoothing: The value of `demand.smoothing`.
    """
    trips = counts.departures()
    share = 1.0 if availability is None else np.maximum(availability, MIN_AVAILABILITY)[:, None]
    exposure = np.broadcast_to(counts.days * share, trips.shape)
    prior = smoothing * _DEPARTURES_PRIOR
    pattern = _level_times_profile(trips, exposure)
    rates = pattern * ratio(trips + prior, pattern * exposure + prior)
    # Smoothing moves trips between zones, and must not add any to a period.
    return rates * ratio(trips.sum(axis=2), (rates * exposure).sum(axis=2))[:, :, None]


def spread_over_destinations(
    counts: CellCounts, departures: Floats, smoothing: float
) -> tuple[Ints, Floats]:
    """Split departure rates over destinations, and return the sorted cells and their rates.

    A period's own destinations are mixed with those that the origin has over the whole day, each
    weighted by how much it attracts in this period. That keeps the direction of the rush hours.
    """
    periods, types, zones, _ = counts.shape
    per_period = types * zones * zones
    routes, route_of_cell = np.unique(counts.cells % per_period, return_inverse=True)
    all_day = np.bincount(route_of_cell, counts.trips)
    source = routes // zones
    target = routes // (zones * zones) * zones + routes % zones
    bounds = np.searchsorted(counts.cells, np.arange(periods + 1) * per_period)
    cells, rates = [], []
    for period in range(periods):
        own = slice(bounds[period], bounds[period + 1])
        seen = np.bincount(route_of_cell[own], counts.trips[own], len(routes)).astype(np.float64)
        leaving = departures[period].ravel()[source]
        usual = _shares(all_day, source)
        expected = np.bincount(target, usual * np.bincount(source, seen)[source])
        attraction = ratio(np.bincount(target, seen) + smoothing, expected + smoothing)
        weights = seen + smoothing * _shares(usual * attraction[target], source)
        # Requests can be known, from app openings, in a period with no trip.
        weights = np.where(np.bincount(source, weights)[source] > 0, weights, usual)
        weights = _pruned(weights, leaving, seen, source, MAX_UNSEEN_CELLS // periods)
        rate = leaving * _shares(weights, source)
        kept = (rate > 0) | (seen > 0)
        cells.append(period * per_period + routes[kept])
        rates.append(rate[kept])
    return np.concatenate(cells), np.concatenate(rates)


def _pruned(weights: Floats, leaving: Floats, seen: Floats, source: Ints, most: int) -> Floats:
    """Set to zero the weights of all but the `most` likeliest routes that had no trip."""
    unseen = np.flatnonzero((seen == 0) & (weights * leaving > 0))
    if len(unseen) <= most:
        return weights
    rates = (leaving * _shares(weights, source))[unseen]
    pruned = weights.copy()
    pruned[unseen[np.argsort(-rates, kind="stable")[most:]]] = 0
    # Every origin keeps its likeliest destination, or its requests would vanish.
    likeliest = pd.Series(weights).groupby(source).idxmax().to_numpy()
    pruned[likeliest] = weights[likeliest]
    return pruned


def _level_times_profile(trips: Floats, exposure: Floats) -> Floats:
    """Fit rate = level[type, zone] * profile[period, type] by iterative proportional fitting."""
    profile = np.ones((*trips.shape[:2], 1))
    for _ in range(20):
        level = ratio(trips.sum(axis=0), (profile * exposure).sum(axis=0))
        profile = ratio(trips.sum(axis=2), (level * exposure).sum(axis=2))[:, :, None]
    return level * profile


def _shares(weights: Floats | Ints, group: Ints) -> Floats:
    """Return each weight as a share of its group's total."""
    return ratio(weights, np.bincount(group, weights)[group])
