"""A learned forecast of the day that is planned for, on which its scenarios are centred."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.forecaster import days_needed, days_used
from fleetsweep.forecasting.rolling import forecast_each
from fleetsweep.forecasting.series import Series
from fleetsweep.forecasting.settings import ForecastModel, ForecastSettings
from fleetsweep.inputs.days import DAY, WEEK, dates_of
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.scenarios.calibration import ForecastErrors
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.scenarios.simple_forecast import TotalForecast, error_spread, planned_day
from fleetsweep.scenarios.trip_counts import trip_counts

FEWEST_ERRORS = 7


@dataclass(frozen=True)
class PlannedDayForecast:
    departures: Floats
    """By period and zone."""
    total: TotalForecast

    def centred(self, requests: Floats, served: Floats) -> Floats:
        """Scale fitted requests, by period, type and zone, so that those served match the forecast.

        Hidden demand and the mix of types keep their shares. What is forecast for a zone with no
        fitted trips goes to the others.
        """
        usual = served.sum(axis=1)
        placed = np.where(usual > 0, self.departures, 0)
        placed *= ratio(self.departures.sum(axis=1), placed.sum(axis=1))[:, None]
        return requests * ratio(placed, usual, 1.0)[:, None]


def forecast_planned_day(
    model: ForecastModel,
    sample: TripSample,
    settings: CitySettings,
    covariates: Covariates,
    remarks: Remarks,
    day: int | None = None,
) -> PlannedDayForecast:
    """Forecast the day's departures, with a spread from the model's recent out-of-sample errors.

    Args:
        model: The value of `forecast.model`.
        sample: The trips to learn from.
        settings: The study's settings.
        covariates: Holidays, weather and points of interest.
        remarks: Receives warnings of gaps in the covariates.
        day: The day to plan for. By default, the one that `planned_day` gives.

    Raises:
        InputError: The log is too short, or the model expects no trips.
    """
    scored = sample.days[-max(settings.forecast.validation_days, FEWEST_ERRORS) :]
    counts = trip_counts(sample, days_used(settings.forecast) + int(np.ptp(scored)) + 2 * WEEK)
    periods, first = counts[0].periods_per_day, int(counts[0].seconds(np.array(0))) // DAY
    totals = counts[0].values.sum(axis=1).reshape(-1, periods).sum(axis=1)
    last = first + len(totals) - 1
    day = planned_day(last, settings.demand.weekday, settings.trips.days) if day is None else day
    # Days past a week's lead count as a gap in the log.
    lead, number = min(day - last, WEEK), day - first
    past = _error_days(model, totals, scored - first, lead)
    covariates.warn_of_gaps(counts[0], range(number * periods, (number + 1) * periods), remarks)
    forecast = partial(_whole_days, model, counts, settings.forecast, covariates, lead)
    expected, earlier = forecast(np.array([number]))[0], forecast(past).sum(axis=(1, 2))
    date = dates_of(np.array([day]))[0]
    if not (expected.any() and earlier.any()):
        raise InputError(f'forecast.model = "{model}" expects no trips on {date}. Choose another.')
    opening = f"Demand is the {model} forecast for {date}:"
    if settings.demand.is_calibrated:
        errors = ForecastErrors(past, totals[past], np.maximum(earlier, 0.5))
        total = errors.around(float(expected.sum()))
        note = f"{opening} {total.trips:,.0f} trips. {total.range_sentence()}"
        return PlannedDayForecast(expected * total.trips / expected.sum(), total.with_note(note))
    spread = error_spread(totals[past], earlier)
    note = (
        f"{opening} {expected.sum():,.0f} trips. Its errors on the last "
        f"{counted(len(past), 'day')} give a spread of {spread:.0%}."
    )
    return PlannedDayForecast(expected, TotalForecast(float(expected.sum()), spread, note))


def _whole_days(
    model: ForecastModel,
    counts: tuple[Series, ...],
    settings: ForecastSettings,
    covariates: Covariates,
    lead: int,
    days: Ints,
) -> Floats:
    """Forecast these days by period and zone, each from the end of the day `lead` days before."""
    periods = counts[0].periods_per_day
    origins, horizon = (days - lead + 1) * periods, lead * periods
    steps = range(horizon - periods + 1, horizon + 1)
    series, *related = (each.between(0, origins[-1]) for each in counts)
    found = forecast_each(
        [model], series, settings, covariates, origins, horizon, related, steps=steps
    )
    return found[model][:, -periods:]


def _error_days(model: ForecastModel, totals: Floats, fitted: Ints, lead: int) -> Ints:
    """The fitted days that have enough history before them to be forecast."""
    observed = np.flatnonzero(~np.isnan(totals))
    days = np.intersect1d(fitted, observed)
    days = days[np.searchsorted(observed, days - lead, side="right") >= days_needed(model)]
    if len(days) < FEWEST_ERRORS:
        raise InputError(
            f'forecast.model = "{model}" needs {counted(days_needed(model), "day")} to learn from, '
            f"then {FEWEST_ERRORS} of the kind in trips.days on which to measure its errors. The "
            f"log has {counted(len(observed), 'day')}, which leaves {len(days)} for that. Add "
            "earlier trips, or remove forecast.model."
        )
    return days
