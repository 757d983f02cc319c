"""Means and intervals for scenarios that have weights, or that are consecutive days."""

from dataclasses import replace

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.moments import PolicyMeans, with_intervals

_MOST_CORRELATION = 0.9
_FEWEST_EFFECTIVE_DAYS = 3.0


def weighted_estimate(values: Floats, probabilities: Floats, *, exact: bool) -> PolicyMeans:
    """Return weighted means, with intervals from Kish's effective sample size.

    With `exact`, the scenarios are the whole distribution, and the intervals have no width.
    """
    mean = (values * probabilities).sum(axis=1)
    variance = (np.square(values - mean[:, None]) * probabilities).sum(axis=1)
    if exact:
        return PolicyMeans(values.shape[1], mean, np.sqrt(variance), np.zeros_like(mean))
    effective = 1 / float(np.square(probabilities).sum())
    return with_intervals(values.shape[1], effective, mean, variance)


def serial_estimate(values: Floats) -> PolicyMeans:
    """Return the means of consecutive days, with intervals that allow for autocorrelation."""
    rows = [
        with_intervals(len(row), effective, row.mean(keepdims=True), row.var(keepdims=True))
        for row, effective in zip(values, _effective_days(values), strict=True)
    ]
    plain = weighted_estimate(values, np.full(values.shape[1], 1 / values.shape[1]), exact=False)
    return replace(plain, half_width=np.concatenate([row.half_width for row in rows]))


def _effective_days(values: Floats) -> Floats:
    """Return, for each row of days, how many independent ones would tell as much about the mean.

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
