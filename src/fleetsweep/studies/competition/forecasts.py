"""Forecasts the departures and arrivals that a decision plans for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.workers import Workers
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.forecaster import (
    DEFAULT_MODEL,
    Forecaster,
    check_forecast,
    days_needed,
    observed_days,
)
from fleetsweep.forecasting.rolling import forecast_next
from fleetsweep.forecasting.series import Series
from fleetsweep.forecasting.settings import ForecastSettings
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.studies.competition.model import OWN
from fleetsweep.studies.competition.observations import ObservedCounts
from fleetsweep.studies.competition.settings import CompetitionSettings
from fleetsweep.studies.competition.setup import MarketSetup

_PRIOR_RENTALS = 10


class FlowForecast(NamedTuple):
    """Expected counts by period ahead and zone, in the order of `observations.SERIES`."""

    own_demand: Floats
    own_inflow: Floats
    demand: Floats
    inflow: Floats

    @property
    def inflow_by_operator(self) -> Floats:
        """Return the arrivals by period, operator (own, then rivals) and zone."""
        own = np.minimum(self.own_inflow, self.inflow)
        return np.stack([own, self.inflow - own], axis=1)


def own_share(counts: Floats) -> Floats:
    """Return the own fleet's share by zone, of counts by period, operator and zone.

    The share of a zone with few counts is shrunk towards the city's.
    """
    totals = counts[np.isfinite(counts).all(axis=(1, 2))].sum(axis=0)
    overall = totals[OWN].sum() / max(totals.sum(), 1e-9)
    return np.asarray((totals[OWN] + _PRIOR_RENTALS * overall) / (totals.sum(0) + _PRIOR_RENTALS))


def series_of(record: ObservedCounts, setup: MarketSetup) -> list[Series]:
    return record.series(setup.market.period_minutes, setup.lat, setup.lon)


def can_forecast_now(settings: CompetitionSettings, setup: MarketSetup, remarks: Remarks) -> bool:
    """Return whether the history lets `[forecast]` look ahead from now.

    If not, a note says that the fitted rates are used.
    """
    market, model = setup.market, settings.forecast.model
    series, end = series_of(setup.history, setup), market.now - setup.history.first_period
    if model:
        for each in series:
            check_forecast(each, model, len(each.values), settings.competition.horizon)
    needed = days_needed(model or DEFAULT_MODEL)
    if not 0 < end <= len(setup.history) + market.periods_per_day:
        reason = "fleet.start is not from the day after the history"
    elif min(len(observed_days(each, end)) for each in series) < needed:
        reason = f"the forecast model needs {needed} days of history"
    else:
        return True
    remarks.note(f"The plan expects the usual demand for its time of day, because {reason}.")
    return False


def forecast_now(
    settings: CompetitionSettings, setup: MarketSetup, workers: Workers
) -> FlowForecast:
    """Return the forecast from the real history, for the moves that `plan` gives."""
    market, history, horizon = setup.market, setup.history, settings.competition.horizon
    if not can_forecast_now(settings, setup, Remarks()):
        demand, inflow = (market.usual(r, horizon) for r in (market.departures, market.arrivals))
        shares = own_share(history.outflow), own_share(history.inflow)
        return FlowForecast(demand * shares[0], inflow * shares[1], demand, inflow)
    series = [s.between(0, market.now - history.first_period) for s in series_of(history, setup)]
    expected = [
        forecast_next(
            each, settings.forecast, setup.covariates, horizon, related=related, workers=workers
        )
        for each, related in _with_related(series)
    ]
    return FlowForecast(*(settings.demand.scale * counts for counts in expected))


class WeekForecaster:
    """The models of `[forecast]`, fitted once on simulated weeks and asked about the next one."""

    def __init__(
        self, past: ObservedCounts, setup: MarketSetup, settings: ForecastSettings, horizon: int
    ) -> None:
        self._past, self._setup = past, setup
        # Simulated weeks have no weather and no holidays.
        known = setup.covariates
        places = Covariates(points=known.points, point_categories=known.point_categories)
        self._models = [
            Forecaster(each, settings, places, horizon, related)
            for each, related in _with_related(series_of(past, setup))
        ]

    def forecast_week(self, week: ObservedCounts) -> list[FlowForecast]:
        """Return a forecast for each period of the week, made from the periods before it."""
        origins = len(self._past) + np.arange(len(week))
        series = _with_related(series_of(self._past.followed_by(week), self._setup))
        expected = [
            model.predict(each, origins, related)
            for model, (each, related) in zip(self._models, series, strict=True)
        ]
        return [FlowForecast(*counts) for counts in zip(*expected, strict=True)]


def _with_related(series: Sequence[Series]) -> list[tuple[Series, list[Series]]]:
    """Pair each series with the others that its model may use.

    The own fleet's forecasts use its own counts alone, so that `own-fleet-only` learns nothing of
    rivals.
    """
    return [
        (each, [other for other in (series[:2] if number < 2 else series) if other is not each])
        for number, each in enumerate(series)
    ]
