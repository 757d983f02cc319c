"""Out-of-sample forecasts from a moving training window. Nothing here opens a file.

Periods are numbered as the rows of `Series.values`. A forecast made at origin n has seen the
periods before n, and no other. Its step 0 is period n itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats, Ints
from fleetsweep._core.errors import InputError
from fleetsweep._core.extras import require_extra
from fleetsweep._core.workers import InProcess, Residents, Workers
from fleetsweep._scenarios.forecast.baselines import historical_average, persistence
from fleetsweep._scenarios.forecast.covariates import Covariates
from fleetsweep._scenarios.forecast.fold import Fold
from fleetsweep._scenarios.forecast.lags import WEEK, alike_steps
from fleetsweep._scenarios.forecast.series import Series
from fleetsweep._scenarios.forecast.settings import BASELINES, ForecastSettings, Model
from fleetsweep._scenarios.remarks import counted

DEFAULT_MODEL: Model = "historical-average"
MOST_VALUES = 30_000_000
SHORTEST_SARIMA_MINUTES = 30
LOOKBACK_DAYS = 28
"""How far before its window a fit looks for lags."""


def forecast_from(
    series: Series,
    settings: ForecastSettings,
    covariates: Covariates,
    origins: Sequence[int],
    horizon: int,
    *,
    related: Sequence[Series] = (),
    workers: Workers | None = None,
) -> Floats:
    """Expected counts by origin, step and zone: never NaN or negative, and not rounded.

    The model is `settings.model`, or else the historical average. It is fitted at the first
    origin and again every `settings.refit_days`. The result is the same for any `workers`.

    Args:
        origins: Rising period numbers, such as a range. The last may be `len(series.values)`.
        horizon: How many periods to forecast from each origin: a week at most.
        related: Other counts over the same periods and zones, whose lags are features too.
    """
    model = settings.model or DEFAULT_MODEL
    found = forecast_each([model], series, settings, covariates, origins, horizon, related, workers)
    return found[model]


def forecast_next(
    series: Series,
    settings: ForecastSettings,
    covariates: Covariates,
    horizon: int,
    *,
    related: Sequence[Series] = (),
    workers: Workers | None = None,
) -> Floats:
    """Expected counts by step and zone, for the periods after the series ends."""
    origins = [len(series.values)]
    found = forecast_from(
        series, settings, covariates, origins, horizon, related=related, workers=workers
    )
    return np.asarray(found[0])


def forecast_each(
    models: Sequence[Model],
    series: Series,
    settings: ForecastSettings,
    covariates: Covariates,
    origins: Sequence[int],
    horizon: int,
    related: Sequence[Series] = (),
    workers: Workers | None = None,
) -> dict[Model, Floats]:
    """As `forecast_from`, for several models whose fits share the workers."""
    numbers = np.asarray(origins, np.int64)
    for model in models:
        check_forecast(series, model, int(numbers[0]), horizon)
    shape = (len(numbers), horizon, series.values.shape[1])
    _check_size(series, settings, int(np.prod(shape)) * len(models))
    refits = (numbers - numbers[0]) // (settings.refit_days * series.periods_per_day)
    fits = tuple(
        _Fit(model, np.flatnonzero(refits == refit), steps)
        for model in models
        for refit in np.unique(refits)
        for steps in _steps(model, horizon, series.periods_per_day)
    )
    job = _Fitting(series, tuple(related), covariates, settings.window_days, numbers, horizon, fits)
    workers = workers or InProcess()
    try:
        answers = workers.map(job, range(len(fits)), {})
    finally:
        workers.release(job)
    found = {model: np.empty(shape) for model in models}
    for fit, answer in zip(fits, answers, strict=True):
        found[fit.model][fit.rows, fit.steps.start - 1 : fit.steps.stop - 1] = answer["forecasts"]
    return found


def days_needed(model: Model) -> int:
    """Days with observations before the first origin. A week of them only supplies lags."""
    return {"persistence": 1, "historical-average": WEEK + 1}.get(model, 2 * WEEK)


def check_forecast(series: Series, model: Model, first_origin: int, horizon: int) -> None:
    """Raise the `InputError` that forecasting would, at next to no cost. For `Study.case`."""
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
    """Counting back from period `end` a day at a time, the start of each day with any count."""
    periods = np.flatnonzero(~np.isnan(series.values[: max(end, 0)]).all(axis=1))
    day = series.periods_per_day
    return np.unique(end + (periods - end) // day * day)


def _check_size(series: Series, settings: ForecastSettings, forecasts: int) -> None:
    days = settings.window_days + LOOKBACK_DAYS
    history = min(len(series.values), days * series.periods_per_day) * series.values.shape[1]
    if max(history, forecasts) > MOST_VALUES:
        raise InputError(
            f"The forecast would hold {max(history, forecasts):,} counts, and the limit is "
            f"{MOST_VALUES:,}. Use longer periods, fewer zones, a shorter horizon or fewer days."
        )


def _steps(model: Model, horizon: int, periods_per_day: int) -> list[range]:
    if model in ("persistence", "sarima"):
        return [range(1, horizon + 1)]
    return alike_steps(horizon, periods_per_day)


@dataclass(frozen=True)
class _Fit:
    model: Model
    rows: Ints
    """Which of the origins it serves."""
    steps: range


@dataclass(frozen=True)
class _Fitting:
    series: Series
    related: tuple[Series, ...]
    covariates: Covariates
    window_days: int
    origins: Ints
    horizon: int
    fits: tuple[_Fit, ...]

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        fit = self.fits[block]
        return {"forecasts": np.maximum(_forecasts(fit.model, self._fold(fit)), 0)}

    def _fold(self, fit: _Fit) -> Fold:
        origins, day = self.origins[fit.rows], self.series.periods_per_day
        cut, last = int(origins[0]), int(origins[-1])
        start = max(int(observed_days(self.series, cut)[-self.window_days :][0]), 0)
        first = max(start - LOOKBACK_DAYS * day, 0)
        first -= int(self.series.seconds(np.array(first))) // 60 // self.series.period_minutes % day
        length = -((first - last - self.horizon) // day) * day
        series, *related = (
            each.between(first, last).between(0, length) for each in (self.series, *self.related)
        )
        window = range(start - first, cut - first)
        return Fold(
            series,
            tuple(related),
            self.covariates,
            window,
            origins - first,
            fit.steps,
            self.horizon,
        )


def _forecasts(model: Model, fold: Fold) -> Floats:
    if model in BASELINES:
        return persistence(fold) if model == "persistence" else historical_average(fold)
    if model == "sarima":
        from fleetsweep._scenarios.forecast.sarima import sarima

        fit = partial(sarima)
    else:
        from fleetsweep._scenarios.forecast.learners import learned

        fit = partial(learned, model)
    from threadpoolctl import threadpool_limits

    # Sums split over threads differ in their last bits, and workers already fill the cores.
    with threadpool_limits(1):
        return fit(fold)
