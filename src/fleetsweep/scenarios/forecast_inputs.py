"""Setting up the comparisons of the `forecast` command from a study's settings and files."""

from operator import attrgetter

import numpy as np

from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.forecasting.comparison import ModelComparison
from fleetsweep.forecasting.forecaster import days_used
from fleetsweep.forecasting.series import Series
from fleetsweep.inputs.clock import timezone_at
from fleetsweep.inputs.days import DAY
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.scenarios.loading import study_covariates, study_grouping, study_log
from fleetsweep.scenarios.sample import sample_of
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.scenarios.trip_counts import trip_counts


def comparisons_of(
    settings: CitySettings, own: list[Series] | None, files: InputFiles, remarks: Remarks
) -> list[ModelComparison]:
    """Return a comparison for each of the study's `own` series, or else for its departures."""
    trips = settings.trips
    if own:
        middle = float(np.median(own[0].lat)), float(np.median(own[0].lon))
        counts, timezone = own, trips.timezone or timezone_at(*middle)
    else:
        counts, timezone = _from_trips(settings, files, remarks)
    first, last = counts[0].seconds(np.array([0, len(counts[0].values)])) // DAY
    covariates = study_covariates(settings, timezone, (first, last), files, remarks)
    return [
        ModelComparison(
            each, _related_series(each, counts), settings.forecast, covariates, trips.days
        )
        for each in own or counts[:1]
    ]


def _from_trips(
    settings: CitySettings, files: InputFiles, remarks: Remarks
) -> tuple[list[Series], str]:
    if not (settings.trips.files or settings.trips.synthetic):
        raise InputError("a forecast needs a trip log. Give one in trips.files.")
    vehicles = getattr(settings, "vehicles", {})
    labels = {name: tuple(vehicle.labels) for name, vehicle in vehicles.items()} or {"bike": ()}
    log = study_log(settings.trips, list(labels), files)
    remarks.extend(log.remarks)
    sample = sample_of(log.trips, settings, labels, remarks, study_grouping(settings, log, files))
    scored = settings.forecast.validation_days + settings.forecast.test_days
    return list(trip_counts(sample, days_used(settings.forecast) + scored)), log.timezone


def _related_series(series: Series, counts: list[Series]) -> list[Series]:
    """The other series that cover the same periods and zones."""
    grid = attrgetter("start", "period_minutes", "values.shape")
    return [other for other in counts if other is not series and grid(other) == grid(series)]
