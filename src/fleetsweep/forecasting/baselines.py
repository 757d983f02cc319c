"""Persistence and the historical average."""

from functools import partial

import numpy as np

from fleetsweep.core.arithmetic import known_mean
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.forecasting.fold import FittedModel, Fold
from fleetsweep.forecasting.lags import observable_lags, values_at

_AVERAGED_LAGS = 3


def persistence(fold: Fold) -> Floats:
    """Forecast each zone's last observed value, or 0 where it has none."""
    values = fold.series.values
    observed = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    latest = np.maximum.accumulate(observed, axis=0)[fold.origins - 1]
    last = np.nan_to_num(values_at(values, latest, np.arange(values.shape[1])))
    return np.stack([last for _ in fold.wanted_steps], axis=1)


def fit_historical_average(fold: Fold) -> FittedModel:
    """Fit a model that averages the three known lags which correlate best with the series."""
    means = known_mean(fold.training, 0.0)
    deviations = fold.training - means
    lags = observable_lags(fold.steps[-1], fold.series.periods_per_day)
    best = sorted(lags, key=lambda lag: -_correlation(deviations, lag))[:_AVERAGED_LAGS]
    return partial(_average, np.array(best), means)


def _average(lags: Ints, means: Floats, fold: Fold) -> Floats:
    values, zones = fold.series.values, np.arange(len(means))
    first = fold.origins - lags[:, None]
    forecasts = [
        known_mean(values_at(values, first[..., None] + ahead - 1, zones), means)
        for ahead in fold.wanted_steps
    ]
    return np.stack(forecasts, axis=1)


def _correlation(deviations: Floats, lag: int) -> float:
    """Return the autocorrelation at this lag, pooled over all zones, or -1 if it is undefined."""
    later, earlier = deviations[lag:], deviations[:-lag]
    both = ~np.isnan(later + earlier)
    later, earlier = later[both], earlier[both]
    size = np.sqrt((later**2).sum() * (earlier**2).sum())
    return float((later * earlier).sum() / size) if size else -1.0
