"""Out-of-sample forecasts from a moving training window, with the fits spread over workers.

Origins and steps are as in `forecaster`. Nothing here opens a file.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.errors import check_limit
from fleetsweep.core.workers import InProcess, ResidentCache, Workers
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.forecaster import (
    DEFAULT_MODEL,
    Forecaster,
    check_forecast,
    days_used,
    shared_steps,
)
from fleetsweep.forecasting.series import Series
from fleetsweep.forecasting.settings import ForecastModel, ForecastSettings

MOST_VALUES = 30_000_000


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
    model, origins = settings.model or DEFAULT_MODEL, [len(series.values)]
    found = forecast_each([model], series, settings, covariates, origins, horizon, related, workers)
    return np.asarray(found[model][0])


def forecast_each(
    models: Sequence[ForecastModel],
    series: Series,
    settings: ForecastSettings,
    covariates: Covariates,
    origins: Sequence[int] | Ints,
    horizon: int,
    related: Sequence[Series] = (),
    workers: Workers | None = None,
    steps: range | None = None,
) -> dict[ForecastModel, Floats]:
    """Make rolling-origin forecasts with each model. The result is the same for any `workers`.

    A model is fitted at the first origin, and again every `settings.refit_days`.

    Args:
        models: The models to fit.
        series: The counts to forecast.
        settings: The `[forecast]` table.
        covariates: Holidays, weather and points of interest.
        origins: Rising period numbers. The last may be `len(series.values)`.
        horizon: How many periods to forecast from each origin: a week at most.
        related: Other counts over the same periods and zones, whose lags are features too.
        workers: Where the fits run. By default, in this process.
        steps: The only periods ahead to forecast, with one fit. The others are NaN.

    Returns:
        For each model, expected counts by origin, step and zone, neither negative nor rounded.

    Raises:
        InputError: The history is too short, or the horizon or the result too large.
    """
    numbers = np.asarray(origins, np.int64)
    for model in models:
        check_forecast(series, model, int(numbers[0]), horizon)
    shape = (len(numbers), horizon, series.values.shape[1])
    _check_size(series, settings, int(np.prod(shape)) * len(models))
    refits = (numbers - numbers[0]) // (settings.refit_days * series.periods_per_day)
    fits = tuple(
        _Refit(model, np.flatnonzero(refits == refit), run)
        for model in models
        for refit in np.unique(refits)
        for run in ([steps] if steps else shared_steps(model, horizon, series.periods_per_day))
    )
    job = _RefitJob((series, *related), settings, covariates, numbers, horizon, fits)
    workers = workers or InProcess()
    try:
        answers = workers.map(job, range(len(fits)), {})
    finally:
        workers.release(job)
    found = {model: np.full(shape, np.nan) for model in models}
    for fit, answer in zip(fits, answers, strict=True):
        found[fit.model][fit.rows, fit.steps.start - 1 : fit.steps.stop - 1] = answer["forecasts"]
    return found


def _check_size(series: Series, settings: ForecastSettings, forecasts: int) -> None:
    history = series.values[-days_used(settings) * series.periods_per_day :].size
    fix = "Use longer periods, fewer zones, a shorter horizon or fewer days."
    check_limit(max(history, forecasts), MOST_VALUES, "The forecast would hold {} counts", fix)


@dataclass(frozen=True)
class _Refit:
    model: ForecastModel
    rows: Ints
    """Which of the origins it serves."""
    steps: range


@dataclass(frozen=True)
class _RefitJob:
    counts: tuple[Series, ...]
    """The series to forecast, then the related ones."""
    settings: ForecastSettings
    covariates: Covariates
    origins: Ints
    horizon: int
    fits: tuple[_Refit, ...]

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        fit = self.fits[block]
        origins = self.origins[fit.rows]
        earlier, *related = (each.before(origins[0]) for each in self.counts)
        settings = self.settings.model_copy(update={"model": fit.model})
        fitted = Forecaster(earlier, settings, self.covariates, self.horizon, related, fit.steps)
        return {"forecasts": fitted.predict(self.counts[0], origins, self.counts[1:])}
