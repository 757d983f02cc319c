"""Demand that a log hides: when zones had a vehicle, and what app openings say."""

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._scenarios.days import DAY
from fleetsweep._scenarios.fleet import Stays
from fleetsweep._scenarios.forecast.arithmetic import ratio

_BUSY = 0.25
"""Periods with less than this share of an average period's trips are too noisy to set a scale."""


def availability_from_stays(stays: Stays, days: Ints, periods: int, zones: int) -> Floats:
    """By period and zone, the share of time on these days in which the zone had a vehicle."""
    edges = days[:, None] * DAY + np.arange(periods + 1) * (DAY // periods)
    order = np.argsort(stays.zone, kind="stable")
    bounds = np.searchsorted(stays.zone[order], np.arange(zones + 1))
    share = np.ones((periods, zones))
    for zone in np.flatnonzero(np.diff(bounds)):
        own = order[bounds[zone] : bounds[zone + 1]]
        empty = _time_without_vehicle(stays.since[own], stays.until[own], edges)
        share[:, zone] -= np.diff(empty).mean(axis=0) / (DAY // periods)
    return share


def availability_from_snapshots(times: Ints, vehicles: Floats, periods: int) -> Floats:
    """The same from `vehicles[snapshot, zone]`. What no snapshot saw is taken as available."""
    period = times % DAY // (DAY // periods)
    empty = np.zeros((periods, vehicles.shape[1]))
    np.add.at(empty, period, vehicles == 0)
    # One more snapshot with a vehicle, so that a single empty one does not multiply demand.
    share: Floats = 1 - empty / (np.bincount(period, minlength=periods) + 1)[:, None]
    share[:, ~vehicles.any(axis=0)] = 1
    return share


def openings_per_request(openings: Floats, departures: Floats) -> float:
    """The largest divisor that leaves each busy period with as many requests as trips."""
    opened, made = openings.sum(axis=1), departures.sum(axis=(1, 2))
    telling = (made >= _BUSY * made.mean()) & (opened > 0)
    if not telling.any():
        return float(opened.sum() / made.sum())
    return float((opened[telling] / made[telling]).min())


def scaled_by_openings(departures: Floats, requests: Floats) -> Floats:
    """Equation 5 of Szwed, Skrzyński and Wąs (2026), but never below the trips that were made.

    `requests[period, zone]` are openings over their divisor. Types keep their shares.
    """
    made = departures.sum(axis=1, keepdims=True)
    mix = np.where(made > 0, departures, departures.sum(axis=0))
    shares = ratio(mix, mix.sum(axis=1, keepdims=True))
    return np.asarray(shares * np.maximum(made, requests[:, None]))


def _time_without_vehicle(since: Ints, until: Ints, moments: Ints) -> Floats:
    """Empty seconds up to each moment. Before its first stay and after its last, a zone was
    closed rather than empty.
    """
    order = np.argsort(since, kind="stable")
    covered_to, next_stay = np.maximum.accumulate(until[order])[:-1], since[order][1:]
    hole = next_stay > covered_to
    if not hole.any():
        return np.zeros(moments.shape)
    lengths = (next_stay - covered_to)[hole]
    knots = np.column_stack([covered_to[hole], next_stay[hole]]).ravel()
    totals = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()]).ravel()
    return np.asarray(np.interp(moments, knots, totals))
