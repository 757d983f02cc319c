"""What trips' straight-line speeds say about the places that they were given."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Floats

FASTEST_KMH = 50.0
"""Hardly any trip in a city covers the straight line between its ends faster, even by car."""
_SLOWEST_KMH = 1.0
_FEWEST_TRIPS = 10


def is_too_fast(km: Floats, minutes: Floats, limit: float | Floats = FASTEST_KMH) -> Bools:
    """Mark the trips above the limit, even with a minute added for rounding."""
    return np.asarray(km > limit * (minutes + 1) / 60)


def follows_distance(km: Floats, minutes: Floats) -> bool:
    """Return whether longer trips clearly take longer, as they do between their true places."""
    known = ~np.isnan(km + minutes)
    chance = 3.5 / np.sqrt(max(known.sum(), 1))
    return bool(_rank_correlation(km[known], minutes[known]) > max(0.3, chance))


def correlation_range(km: Floats, minutes: Floats) -> tuple[float, float]:
    """Return the rank correlation of distance and duration, three standard errors down and up."""
    found, chance = _rank_correlation(km, minutes), 3 / np.sqrt(max(len(km), 1))
    return found - chance, found + chance


def fits_durations_better(km: Floats, rival_km: Floats, minutes: Floats) -> bool:
    """Return whether durations follow one set of distances clearly better than another."""
    known = ~np.isnan(km + rival_km + minutes)
    own, rival = (_rank_correlation(each[known], minutes[known]) for each in (km, rival_km))
    return bool(own > 0.3 and own - rival > max(0.15, 4 / np.sqrt(max(known.sum(), 1))))


def has_likelier_speeds(km: Floats, rival_km: Floats, minutes: Floats) -> bool:
    """Return whether one set of distances gives clearly more plausible speeds than another."""
    known = ~np.isnan(km + rival_km + minutes)
    if known.sum() < _FEWEST_TRIPS:
        return False
    own, rival = (_is_plausible(each[known], minutes[known]) for each in (km, rival_km))
    won, lost = (own & ~rival).sum(), (rival & ~own).sum()
    # McNemar's test, and a margin so that a slight edge does not decide in a large log.
    return bool(won - lost > max(3 * np.sqrt(won + lost), 0.1 * known.sum()) and won > 3 * lost)


def _is_plausible(km: Floats, minutes: Floats) -> Bools:
    return ~is_too_fast(km, minutes) & (km >= _SLOWEST_KMH * minutes / 60)


def _rank_correlation(km: Floats, minutes: Floats) -> float:
    if len(km) < _FEWEST_TRIPS or not (np.ptp(km) and np.ptp(minutes)):
        return 0.0
    return float(np.corrcoef(pd.Series(km).rank(), pd.Series(minutes).rank())[0, 1])
