"""Intervals for the mean of consecutive days, which resemble their neighbours."""

import numpy as np

from fleetsweep._core.arrays import Floats

_MOST_CORRELATION = 0.9
_FEWEST_EFFECTIVE_DAYS = 3.0


def effective_days(values: Floats) -> Floats:
    """For each row of days, how many independent ones would tell as much about the mean.

    The days are taken to be a first-order autoregression. A negative correlation counts as none.
    """
    days = values.shape[1]
    centred = values - values.mean(axis=1, keepdims=True)
    squares = np.square(centred).sum(axis=1)
    sample = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / np.where(squares > 0, squares, 1)
    # A short series understates its correlation by about this much.
    correlation = np.clip(sample + (1 + 4 * sample) / days, 0, _MOST_CORRELATION)
    effective = days * (1 - correlation) / (1 + correlation)
    return np.asarray(np.maximum(effective, min(_FEWEST_EFFECTIVE_DAYS, days)))
