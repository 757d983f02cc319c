"""One model, fitted once and then asked at any later origins. Nothing here opens a file.

Periods are numbered as the rows of `Series.values`. A forecast made at origin n has seen the
periods before n, and no other. Its step 0 is period n itself.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.extras import require_extra
from fleetsweep.forecasting.baselines import fit_historical_average, persistence
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.fold import FittedModel, Fold
from fleetsweep.forecasting.lags import steps_sharing_lags
from fleetsweep.forecasting.series import Series
from fleetsweep.forecasting.settings import BASELINES, ForecastModel, ForecastSettings
from fleetsweep.inputs.days import WEEK
from fleetsweep.inputs.remarks import counted

DEFAULT_MODEL: ForecastModel = "historical-average"
SHORTEST_SARIMA_MINUTES = 30
_LOOKBACK_DAYS = 28
"""How far before its window a fit looks for lags."""


class Forecaster:
    """`settings.model`, or else the historical average, fitted on the series' latest days.

    The same arguments give the same fit, to the bit. It cannot be pickled, so fit it where it is
    used.

    Args:
        series: The counts to learn from.
        settings: The `[forecast]` table.
        covariates: Holidays, weather and points of interest.
        horizon: How many periods to forecast from each origin: a week at most.
        related: Other counts over the same periods and zones, whose lags are features too.
        steps: The only periods ahead to forecast. They share one fit, with the last one's lags.
    """

    def __init__(
        self,
        series: Series,
        settings: ForecastSettings,
        covariates: Covariates,
        horizon: int,
        related: Sequence[Series] = (),
        steps: range | None = None,
    ) -> None:
        self._model, end = settings.model or DEFAULT_MODEL, len(series.values)
        check_forecast(series, self._model, end, horizon)
        start = max(int(observed_days(series, end)[-settings.window_days :][0]), 0)
        self._window, self._covariates, self._horizon = range(start, end), covariates, horizon
        runs = [steps] if steps else shared_steps(self._model, horizon, series.periods_per_day)
        fold = partial(self._fold, (series, *related), np.array([end]))
        with _one_thread(self._model):
            self._predictors = {run: _fit(self._model, fold(run)) for run in runs}

    def predict(
        self, series: Series, origins: Sequence[int] | Ints, related: Sequence[Series] = ()
    ) -> Floats:
        """Expected counts by origin, step and zone: never NaN or negative, and not rounded.

        `series` and `related` are those it was fitted on, with any periods added. The origins
        rise, from the end of the fitted series at the earliest.
        """
        if origins[0] < self._window.stop:
            raise ValueError("The model has learned from periods after this origin.")
        fold = partial(self._fold, (series, *related), np.asarray(origins, np.int64))
        with _one_thread(self._model):
            parts = [predict(fold(run)) for run, predict in self._predictors.items()]
        return np.maximum(np.concatenate(parts, axis=1), 0)

    def _fold(self, counts: Sequence[Series], origins: Ints, steps: range) -> Fold:
        day, last = counts[0].periods_per_day, int(origins[-1])
        first = max(self._window.start - _LOOKBACK_DAYS * day, 0)
        first -= int(counts[0].seconds(np.array(first))) // (60 * counts[0].period_minutes) % day
        length = math.ceil((last + self._horizon - first) / day) * day
        series, *related = (each.between(first, last).between(0, length) for each in counts)
        window = range(self._window.start - first, self._window.stop - first)
        return Fold(
            series, tuple(related), self._covariates, window, origins - first, steps, self._horizon
        )


def shared_steps(model: ForecastModel, horizon: int, periods_per_day: int) -> list[range]:
    """The runs of periods ahead that each need a fit of their own."""
    if model in ("persistence", "sarima"):
        return [range(1, horizon + 1)]
    return steps_sharing_lags(horizon, periods_per_day)


def days_needed(model: ForecastModel) -> int:
    """Return the observed days needed before the first origin. The first week only gives lags."""
    return {"persistence": 1, "historical-average": WEEK + 1}.get(model, 2 * WEEK)


def days_used(settings: ForecastSettings) -> int:
    """The most days before its first origin that a fit looks at."""
    return settings.window_days + _LOOKBACK_DAYS


def check_forecast(series: Series, model: ForecastModel, first_origin: int, horizon: int) -> None:
    """Raise any `InputError` that forecasting would, without fitting, so that a run fails early."""
    if horizon > (week := WEEK * series.periods_per_day):
        raise InputError(
            f"A horizon of {horizon:,} periods is more than a week. Give {week:,} or fewer."
        )
    if model not in BASELINES:
        require_extra("forecast", f"The forecast model {model}")
    if model == "sarima" and series.period_minutes < SHORTEST_SARIMA_MINUTES:
        raise InputError(
            f"sarima is too slow for periods of {series.period_minutes} minutes. Set "
            f"demand.period_minutes to {SHORTEST_SARIMA_MINUTES} or more, or choose another model."
        )
    if (days := len(observed_days(series, first_origin))) < days_needed(model):
        raise InputError(
            f"The forecast model {model} needs {counted(days_needed(model), 'day')} of history "
            f"before its first forecast, and there {'is' if days == 1 else 'are'} {days} of "
            f"{series.name}. Add {counted(days_needed(model) - days, 'day')} of data, or choose "
            "a simpler forecast.model."
        )


def observed_days(series: Series, end: int) -> Ints:
    """Counting whole days back from period `end`, return the start of each that has any count."""
    periods = np.flatnonzero(~np.isnan(series.values[: max(end, 0)]).all(axis=1))
    day = series.periods_per_day
    return np.unique(end + (periods - end) // day * day)


def _fit(model: ForecastModel, fold: Fold) -> FittedModel:
    if model in BASELINES:
        return persistence if model == "persistence" else fit_historical_average(fold)
    if model == "sarima":
        from fleetsweep.forecasting.sarima import fit_sarima

        return fit_sarima(fold)
    from fleetsweep.forecasting.learners import fit_learner

    return fit_learner(model, fold)


def _one_thread(model: ForecastModel) -> AbstractContextManager[object]:
    """Limit numerical libraries to one thread, since threaded sums differ in their last bits."""
    if model in BASELINES:
        return nullcontext()
    # The limit reaches only the libraries that are loaded by then.
    import_module("sklearn.ensemble")
    limit: AbstractContextManager[object] = import_module("threadpoolctl").threadpool_limits(1)
    return limit
