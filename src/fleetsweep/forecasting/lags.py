"""Which earlier periods a forecast may look at.

A forecast is made at an origin: the first period that has not been observed. The origin itself
is 1 period ahead, and for a period that is `ahead` periods ahead no lag below `ahead` is known.
"""

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import WEEK

_RECENT = (1, 2, 3)


def observable_lags(ahead: int, periods_per_day: int) -> list[int]:
    """Return the lags known `ahead` periods early, of the last three periods and seven days."""
    lags = {*_RECENT, *(day * periods_per_day for day in range(1, WEEK + 1))}
    return sorted(lag for lag in lags if lag >= ahead)


def steps_sharing_lags(horizon: int, periods_per_day: int) -> list[range]:
    """Split the steps ahead into runs that can observe the same lags, and so share a model.

    The last run may pass the horizon, so that no forecast depends on how many others are wanted.
    """
    ends = observable_lags(1, periods_per_day)
    runs = [range(before + 1, end + 1) for before, end in zip([0, *ends], ends, strict=False)]
    return [run for run in runs if run.start <= horizon]


def values_at(values: Floats, periods: Ints, zones: Ints) -> Floats:
    """Index `values`, giving NaN for a negative period, which would otherwise read the future."""
    return np.asarray(np.where(periods >= 0, values[np.maximum(periods, 0), zones], np.nan))
