"""Seasonal means: the usual count in each period and zone, estimated from earlier days alone."""

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Bools, Floats

_KEPT_PER_DAY = 0.5 ** (1 / 21)
_OTHER_KIND_WEIGHT = 0.03
_PATTERN_WEIGHT = 2.0
"""The weight, in counts, with which a zone's mean is shrunk towards the city's daily pattern."""


def usual_counts(values: Floats, is_day_off: Bools, days_back: int) -> Floats:
    """Return, by period and zone, a weighted mean over the days at least `days_back` earlier.

    `values` holds whole days. Weights decay exponentially with age. For a working day, days off
    count only a little, and the other way round.
    """
    days = values.reshape(len(is_day_off), -1, values.shape[1])
    usual = np.zeros(days.shape)
    counts, exposure = np.zeros((2, 2, *days.shape[1:]))
    shares = np.zeros(days.shape[2])
    for day in range(len(days) - days_back):
        observed = ~np.isnan(days[day])
        weights = np.where([not is_day_off[day], is_day_off[day]], 1.0, _OTHER_KIND_WEIGHT)
        counts = _KEPT_PER_DAY * counts + weights[:, None, None] * np.nan_to_num(days[day])
        exposure = _KEPT_PER_DAY * exposure + weights[:, None, None] * observed
        kind = int(is_day_off[day + days_back])
        usual[day + days_back] = _smoothed(counts[kind], exposure[kind], shares)
        # Updated last, since a forecast for the morning must not depend on that day's evening.
        shares = ratio(counts.sum(axis=(0, 1)), exposure.sum(axis=(0, 1)))
    return usual.reshape(values.shape)


def _smoothed(counts: Floats, exposure: Floats, shares: Floats) -> Floats:
    pattern = ratio(counts.sum(axis=1), (exposure * shares).sum(axis=1))[:, None] * shares
    shrunk = pattern * (counts + _PATTERN_WEIGHT) / (pattern * exposure + _PATTERN_WEIGHT)
    return np.where(pattern > 0, shrunk, ratio(counts, exposure))
