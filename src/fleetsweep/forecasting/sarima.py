"""SARIMA(1,0,1)(0,1,1) with a day as the season, and one set of coefficients for all zones."""

import warnings
from functools import partial

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from fleetsweep.core.arithmetic import known_mean
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.forecasting.fold import FittedModel, Fold
from fleetsweep.inputs.days import WEEK

_SAMPLE_PERIODS = 1_500
_SAMPLE_ZONES = 4


def fit_sarima(fold: Fold) -> FittedModel:
    # With one period a day, the week is the only season there is.
    season = fold.series.periods_per_day if fold.series.periods_per_day > 1 else WEEK
    means = known_mean(fold.training, 0.0)
    profile = np.stack([known_mean(fold.training[at::season], means) for at in range(season)])
    return partial(_predict, profile, _estimate(fold.training, season))


def _predict(profile: Floats, coefficients: Floats, fold: Fold) -> Floats:
    first = fold.window.start
    values = fold.series.values[first:]
    found = extrapolate(values, profile, coefficients, fold.origins - first, fold.horizon)
    return found[:, fold.steps.start - 1 :]


def extrapolate(
    values: Floats, profile: Floats, coefficients: Floats, origins: Ints, steps: int
) -> Floats:
    """Forecast all zones at once by the model's recursion. statsmodels takes one at a time.

    `profile` stands in for the season before the first period. A missing count is replaced by its
    forecast.
    """
    season, (ar, ma, seasonal_ma) = len(profile), coefficients
    back = np.array([1, season, season + 1])
    of_counts, of_errors = np.array([ar, 1, -ar]), np.array([ma, seasonal_ma, ma * seasonal_ma])
    counts = np.vstack([profile[-1:], profile, values[: origins.max()]])
    errors = np.zeros(counts.shape)
    for now in range(season + 1, len(counts)):
        expected = of_counts @ counts[now - back] + of_errors @ errors[now - back]
        counts[now] = np.where(np.isnan(counts[now]), expected, counts[now])
        errors[now] = counts[now] - expected
    forecasts = np.zeros((len(origins), steps, values.shape[1]))
    for step in range(steps):
        for lag, of_count, of_error in zip(back, of_counts, of_errors, strict=True):
            if lag <= step:
                forecasts[:, step] += of_count * forecasts[:, step - lag]
            else:
                then = origins + season + 1 + step - lag
                forecasts[:, step] += of_count * counts[then] + of_error * errors[then]
    return forecasts


def _estimate(training: Floats, season: int) -> Floats:
    """Estimate coefficients by maximum likelihood, on the busiest zones' seasonal differences."""
    changes = training[season:] - training[:-season]
    busiest = np.argsort(-np.nansum(training, axis=0), kind="stable")[:_SAMPLE_ZONES]
    latest = max(_SAMPLE_PERIODS // len(busiest), 2 * WEEK * season)
    pieces = [np.nan_to_num(changes[-latest:, zone]) for zone in busiest]
    if not (pieces := [piece / piece.std() for piece in pieces if piece.size and piece.std()]):
        return np.zeros(3)
    model = SARIMAX(
        np.concatenate(pieces),
        order=(1, 0, 1),
        seasonal_order=(0, 0, 1, season),
        concentrate_scale=True,
    )
    model.ssm.filter_chandrasekhar = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = model.fit([0.6, -0.3, -0.8], disp=False, maxiter=20, factr=1e11, return_params=True)
    return np.asarray(found)
