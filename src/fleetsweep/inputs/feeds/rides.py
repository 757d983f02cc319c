"""Finds the sightings of vehicles that are under way, which some feeds keep showing."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.geo import distance_km

DRIFT_KM = 0.15
"""A parked vehicle's GPS position can wander this far."""
_STILL_KM = 0.05
_SHORTEST_STAY = 180
"""In seconds. A shorter halt is a red light."""
_LONGEST_STEP = 900
"""Between snapshots that are farther apart, two moves in a row are more likely two trips."""


def is_under_way(rows: pd.DataFrame) -> Bools:
    """Mark the sightings in the middle of a ride. A vehicle's first and last are never marked."""
    under_way = np.zeros(len(rows), bool)
    followed = np.flatnonzero((rows["vehicle"] != "") & (rows["time"] > 0) & rows["lat"].notna())
    for own in rows.iloc[followed].groupby("operator").indices.values():
        under_way[followed[own]] = _of_one_operator(rows.iloc[followed[own]])
    return under_way


def _of_one_operator(rows: pd.DataFrame) -> Bools:
    moments, snapshot = np.unique(rows["time"], return_inverse=True)
    vehicle = pd.factorize(rows["vehicle"])[0]
    order = np.lexsort((snapshot, vehicle))
    vehicle, snapshot = vehicle[order], snapshot[order]
    time, points = moments[snapshot], rows[["lat", "lon"]].to_numpy()[order].T
    here = np.arange(len(order))
    first, last = np.searchsorted(vehicle, vehicle), np.searchsorted(vehicle, vehicle, "right") - 1

    def km_to(others: Ints) -> Floats:
        return distance_km(*points, *points[:, others.clip(first, last)])

    step_km, is_next = km_to(here - 1), (np.diff(snapshot, prepend=0) == 1) & (here > first)
    longest = _LONGEST_STEP if _shows_rides(step_km > DRIFT_KM, is_next) else _SHORTEST_STAY - 1
    tracked = is_next & (np.diff(time, prepend=0) <= longest)
    # A spell is a run of sightings with no step between them. A slow ride can be one too.
    spell = np.cumsum((step_km > _STILL_KM) | (here == first))
    spells = pd.Series(time).groupby(spell)
    lasts = (spells.transform("max") - spells.transform("min")).to_numpy() >= _SHORTEST_STAY
    clock = vehicle * (np.ptp(moments) + 2 * _SHORTEST_STAY) + time
    stands = lasts & (km_to(np.searchsorted(spell, spell)) <= _STILL_KM)
    # A rider who turns back passes the same spot twice, but goes far in between.
    earlier = np.searchsorted(clock, clock - _SHORTEST_STAY, "right") - 1
    for then in (earlier, np.searchsorted(clock, clock + _SHORTEST_STAY)):
        stands |= (km_to(then) <= _STILL_KM) & (km_to((here + then) // 2) <= DRIFT_KM)
    moving = (tracked & np.roll(tracked, -1) & ~stands) | rows["in_use"].to_numpy()[order]
    moving &= (here > first) & (here < last)
    # Without ever getting far from where it last stood, a vehicle only has a poor GPS fix.
    stood = np.maximum.accumulate(np.where(moving, 0, here))
    has_left = pd.Series(km_to(stood) > DRIFT_KM).groupby(stood).transform("any").to_numpy()
    marked = np.zeros(len(rows), bool)
    marked[order] = moving & has_left
    return marked


def _shows_rides(moved: Bools, is_next: Bools) -> bool:
    """Return whether moves happen in sight, and come in runs far more often than by chance."""
    after_move, after_rest = (moved[is_next & np.roll(is_next & m, 1)] for m in (moved, ~moved))
    in_sight = (moved & is_next).sum() > 0.8 * moved.sum()
    usual = after_rest.mean() if len(after_rest) else 1
    return bool(in_sight and after_move.sum() >= 2 and after_move.mean() > max(0.3, 3 * usual))
