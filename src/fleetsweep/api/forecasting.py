"""`forecast`: which model forecasts a study's counts best, and what it expects next."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fleetsweep.cluster import connect
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles, Location
from fleetsweep.core.workers import Workers
from fleetsweep.forecasting.comparison import ModelComparison, SplitScores
from fleetsweep.forecasting.forecaster import check_forecast
from fleetsweep.forecasting.rolling import forecast_next
from fleetsweep.forecasting.settings import ForecastModel
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.results.estimates import serial_estimate
from fleetsweep.runs.preparation import errors_naming_case, study_of
from fleetsweep.runs.study_file import StudyFile, read_study_file
from fleetsweep.runs.validation import validate
from fleetsweep.scenarios.forecast_inputs import comparisons_of
from fleetsweep.scenarios.settings import CitySettings

_Row = dict[str, Any]


def forecast(
    study: Location,
    *,
    next: bool = False,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> pd.DataFrame:
    """Compare forecast models on validation days, and try the best on later test days.

    Args:
        study: The file of a study that starts from trips.
        next: Give the forecast itself instead. It is that of `forecast.model`, or else of the
            best model.
        set: Dotted keys and the values that replace those in the file.
        workers: The most Ray workers to use. 0 stays in this process.
        address: An existing Ray cluster.

    Returns:
        A row for each series, stage and model, where `chosen` marks the model with the least
        validation `mae`. With `next`, a row for each zone and each of the next `forecast.horizon`
        periods.

    Raises:
        InputError: The study has no trips or too few days, or a model's extra is not installed.
    """
    return pd.DataFrame(make_forecasts(study, next, set, workers, address)[0])


def make_forecasts(
    study: Location,
    coming: bool,
    changes: Mapping[str, Any] | None,
    workers: int | None,
    address: str | None,
) -> tuple[list[_Row], list[str]]:
    """Return the rows of `forecast` and the notes on its data. `coming` is its argument `next`."""
    source, remarks = read_study_file(study, changes), Remarks()
    with errors_naming_case(source, {}):
        comparisons = _comparisons(source, remarks)
        for comparison in comparisons:
            _check(comparison, coming, remarks)
    for warning in remarks.warnings:
        warnings.warn(warning, stacklevel=1)
    rows_of = _coming_rows if coming else _comparison_rows
    with connect(workers, address) as pool:
        rows = [row for comparison in comparisons for row in rows_of(comparison, pool)]
    return rows, remarks.notes


def _comparisons(source: StudyFile, remarks: Remarks) -> list[ModelComparison]:
    study = study_of(source)
    if not issubclass(study.settings, CitySettings):
        raise InputError("this study does not start from trips, so it has no forecast.")
    _, given = next(source.cases())
    if source.sweep:
        remarks.note("Of each list in [sweep], the first value is used. Give another with --set.")
    settings, files = validate(study.settings, given), InputFiles(source.folder)
    return comparisons_of(settings, study.series(settings, files), files, remarks)


def _check(comparison: ModelComparison, coming: bool, remarks: Remarks) -> None:
    series, settings = comparison.series, comparison.settings
    end = len(series.values)
    if coming and settings.model:
        check_forecast(series, settings.model, end, settings.horizon)
    else:
        comparison.check(remarks)
    if coming:
        comparison.covariates.warn_of_gaps(series, range(end, end + settings.horizon), remarks)


def _comparison_rows(comparison: ModelComparison, workers: Workers) -> Iterator[_Row]:
    validation = comparison.validate(workers)
    stages = {"validation": validation, "test": comparison.test(validation.best, workers)}
    for name, stage in stages.items():
        for model in stage.scores:
            row = {"series": comparison.series.name, "stage": name, "model": model}
            yield row | _figures(stage, model, validation.best)


def _figures(stage: SplitScores, model: ForecastModel, chosen: ForecastModel) -> _Row:
    own = stage.scores[model]
    behind = serial_estimate((own.daily_errors - stage.scores[chosen].daily_errors)[None])
    excess, margin = (np.nan,) * 2 if model == chosen else (behind.mean[0], behind.half_width[0])
    return {
        "chosen": model == chosen,
        "mae": own.mae,
        "smape": own.smape,
        "bias": own.bias,
        "mae_nearest": own.mae_by_step[0],
        "mae_farthest": own.mae_by_step[-1],
        "excess_mae": excess,
        "excess_mae_ci_low": excess - margin,
        "excess_mae_ci_high": excess + margin,
        "mean_count": stage.mean,
        "first_day": stage.first_day,
        "last_day": stage.last_day,
    }


def _coming_rows(comparison: ModelComparison, workers: Workers) -> Iterator[_Row]:
    series, covariates, related = comparison.series, comparison.covariates, comparison.related
    model = comparison.settings.model or comparison.validate(workers).best
    settings = comparison.settings.model_copy(update={"model": model})
    counts = forecast_next(
        series, settings, covariates, settings.horizon, related=related, workers=workers
    )
    starts = series.seconds(len(series.values) + np.arange(settings.horizon))
    for (step, zone), count in np.ndenumerate(counts):
        yield {
            "series": series.name,
            "model": model,
            "time": pd.Timestamp(int(starts[step]), unit="s"),
            "zone": series.zones[zone] if series.zones else str(zone),
            "lat": series.lat[zone],
            "lon": series.lon[zone],
            "forecast": count,
        }
