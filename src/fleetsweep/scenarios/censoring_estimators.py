"""Estimators for censored demand: a log shows no request that found no vehicle.

One kind measures how long each zone had a vehicle. The other scales trips up to app openings.
"""

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import DAY
from fleetsweep.inputs.fleet import Stays

_BUSY = 0.25
"""Periods with less than this share of an average period's trips are too noisy to set a scale."""


def availability_from_stays(stays: Stays, days: Ints, periods: int, zones: int) -> Floats:
    """Return, by period and zone, the share of time on these days with a vehicle in the zone."""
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
    """Return, by period and zone, the share of snapshots in which the zone had a vehicle.

    `vehicles` is by snapshot and zone. A period with no snapshot, or a zone that never has a
    vehicle in one, counts as always available.
    """
    period = times % DAY // (DAY // periods)
    empty = np.zeros((periods, vehicles.shape[1]))
    np.add.at(empty, period, vehicles == 0)
    # One more snapshot with a vehicle, so that a single empty one does not multiply demand.
    share: Floats = 1 - empty / (np.bincount(period, minlength=periods) + 1)[:, None]
    share[:, ~vehicles.any(axis=0)] = 1
    return share


def openings_per_request(openings: Floats, departures: Floats) -> float:
    """Return the largest divisor that leaves no busy period with fewer requests than trips."""
    opened, made = openings.sum(axis=1), departures.sum(axis=(1, 2))
    informative = (made >= _BUSY * made.mean()) & (opened > 0)
    if not informative.any():
        return float(opened.sum() / made.sum())
    return float((opened[informative] / made[informative]).min())


def scaled_by_openings(departures: Floats, requests: Floats) -> Floats:
    """Scale departures up to the requests that app openings imply, keeping the mix of types.

    This is equation 5 of Szwed, Skrzyński and Wąs (2026), except that no rate falls below the trips
    that were made. `requests` are openings over their divisor, by period and zone.
    """
    made = departures.sum(axis=1, keepdims=True)
    mix = np.where(made > 0, departures, departures.sum(axis=0))
    shares = ratio(mix, mix.sum(axis=1, keepdims=True))
    return np.asarray(shares * np.maximum(made, requests[:, None]))


def _time_without_vehicle(since: Ints, until: Ints, moments: Ints) -> Floats:
    """Return the seconds for which a zone had been empty, in total, at each moment.

    Before its first stay and after its last, a zone counts as closed and not as empty.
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
