"""What a period usually brings, judged from earlier days alone."""

import numpy as np

from fleetsweep._core.arrays import Bools, Floats
from fleetsweep._scenarios.forecast.arithmetic import ratio

_KEPT_PER_DAY = 0.5 ** (1 / 21)
_OTHER_KIND_WEIGHT = 0.03
_PATTERN_WEIGHT = 2.0
"""In counts. A zone with few of them in a period leans on the whole city's pattern."""


def usual_counts(values: Floats, is_day_off: Bools, days_back: int) -> Floats:
    """By period and zone, a mean over days of the same kind that are `days_back` or more before.

    `values` holds whole days. Recent days weigh more, and the other kind of day a little.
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
        # Taken a day late: a forecast for the morning knows nothing of that day's evening.
        shares = ratio(counts.sum(axis=(0, 1)), exposure.sum(axis=(0, 1)))
    return usual.reshape(values.shape)


def _smoothed(counts: Floats, exposure: Floats, shares: Floats) -> Floats:
    pattern = ratio(counts.sum(axis=1), (exposure * shares).sum(axis=1))[:, None] * shares
    drawn = pattern * (counts + _PATTERN_WEIGHT) / (pattern * exposure + _PATTERN_WEIGHT)
    return np.where(pattern > 0, drawn, ratio(counts, exposure))
