"""One-day-ahead forecasts of daily totals by a dynamic linear model (West and Harrison, 1997).

The logarithm of a day's total is a level that drifts, plus a fixed effect for each predictor. A
Kalman filter passes over the days once, so each day is forecast from earlier days alone.
"""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints

_DRIFTS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1.0])
"""The variances of the level's daily step that are tried, as shares of the noise's."""
_FIRST_NOISE = 0.2**2
_FIRST_NOISE_DAYS = 2.0
_UNKNOWN_LEVEL = 100.0
_OUTLIER = 2.0
"""An error counts for at most this many standard deviations, so one storm is not a new level."""


class Predictors(NamedTuple):
    values: Floats
    """By day and predictor."""
    prior_mean: Floats
    """With `prior_spread`, what each one's effect is believed to be before any day is seen."""
    prior_spread: Floats


class RollingForecasts(NamedTuple):
    trips: Floats
    """By day. That of the first day means nothing."""
    variance: Floats
    """The variance of each forecast's error, as a multiple of the noise's. It is large while the
    level or an effect is little known, as on the first holiday."""


def rolling_forecasts(days: Ints, totals: Floats, predictors: Predictors) -> RollingForecasts:
    """Forecast each of the `days`, of which the last has no total yet.

    One filter runs for each rate of drift, and each forecast weighs them by how likely they made
    the days before it.
    """
    design = np.column_stack([np.ones(len(days)), predictors.values])
    state = np.tile(np.append(np.log(totals[0]), predictors.prior_mean), (len(_DRIFTS), 1))
    prior = np.append(_UNKNOWN_LEVEL, predictors.prior_spread**2)
    covariance = np.tile(np.diag(prior), (len(_DRIFTS), 1, 1))
    squares = np.full(len(_DRIFTS), _FIRST_NOISE * _FIRST_NOISE_DAYS)
    likelihood, forecasts = np.zeros(len(_DRIFTS)), np.empty((2, len(days)))
    for seen, (row, gap) in enumerate(zip(design, np.diff(days, prepend=days[0]), strict=True)):
        noise = squares / (_FIRST_NOISE_DAYS + max(seen - 1, 0))
        covariance[:, 0, 0] += gap * _DRIFTS * noise
        shared = (covariance * row).sum(axis=2)
        mean, variance = (state * row).sum(axis=1), noise + (shared * row).sum(axis=1)
        weights = np.exp(likelihood - likelihood.max())
        forecasts[:, seen] = np.average([mean, variance / noise], axis=1, weights=weights)
        if seen == len(totals):
            break
        error, limit = np.log(totals[seen]) - mean, _OUTLIER * np.sqrt(variance)
        # The limit is wider here, or the noise would take weeks to follow a real rise.
        surprise = np.clip(error, -2 * limit, 2 * limit) ** 2 / variance
        squares += surprise * noise
        likelihood -= (np.log(variance) + surprise) / 2
        state += shared * (np.clip(error, -limit, limit) / variance)[:, None]
        covariance -= shared[:, :, None] * shared[:, None, :] / variance[:, None, None]
    return RollingForecasts(np.exp(forecasts[0]), forecasts[1])
