"""Model selection: choose a model on validation days, and then score it on later test days."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.workers import Workers
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.forecaster import (
    SHORTEST_SARIMA_MINUTES,
    check_forecast,
    days_needed,
    observed_days,
)
from fleetsweep.forecasting.rolling import forecast_each
from fleetsweep.forecasting.scores import Score, score
from fleetsweep.forecasting.series import Series
from fleetsweep.forecasting.settings import BASELINES, MODELS, ForecastModel, ForecastSettings
from fleetsweep.inputs.days import DAY, dates_of, is_of_kind
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.inputs.trips.settings import DayKind


@dataclass(frozen=True)
class SplitScores:
    """The models' scores on the validation days, or on the test days."""

    first_day: str
    last_day: str
    mean: float
    """The mean of the observed counts."""
    scores: dict[ForecastModel, Score]

    @property
    def best(self) -> ForecastModel:
        """The model with the least mean absolute error. A tie goes to the simpler one."""
        return min(self.scores, key=lambda model: self.scores[model].mae)


@dataclass(frozen=True)
class ModelComparison:
    """A comparison of forecast models on one series."""

    series: Series
    related: Sequence[Series]
    settings: ForecastSettings
    covariates: Covariates
    kind: DayKind
    """The days that are scored. Models learn from all days."""

    @property
    def models(self) -> list[ForecastModel]:
        is_fine = self.series.period_minutes < SHORTEST_SARIMA_MINUTES
        usual = [model for model in MODELS if not (model == "sarima" and is_fine)]
        return [m for m in MODELS if m in BASELINES or m in (self.settings.compare or usual)]

    def check(self, remarks: Remarks) -> None:
        """Refuse bad input before any worker starts."""
        validation, test = self._periods()
        for model in self.models:
            check_forecast(self.series, model, validation.start, self.settings.horizon)
        for periods, key in ((validation, "validation_days"), (test, "test_days")):
            if np.isnan(self._observed(periods)).all():
                raise InputError(
                    f'forecast.{key} takes in no day of trips.days = "{self.kind}". Raise it.'
                )
        if "sarima" not in self.models and self.settings.compare is None:
            remarks.note(f"sarima needs periods of {SHORTEST_SARIMA_MINUTES} minutes or more.")
        self.covariates.warn_of_gaps(self.series, range(validation.start, test.stop), remarks)

    def validate(self, workers: Workers) -> SplitScores:
        """Score every model on the validation days, with the test days cut off the series."""
        return self._stage(self.models, self._periods()[0], workers)

    def test(self, chosen: ForecastModel, workers: Workers) -> SplitScores:
        """Score only the chosen model and the baselines, so that the test days choose nothing."""
        return self._stage(list(dict.fromkeys([*BASELINES, chosen])), self._periods()[1], workers)

    def _periods(self) -> tuple[range, range]:
        """Return the validation periods and the test periods."""
        settings, end = self.settings, len(self.series.values)
        days, learning = observed_days(self.series, end), max(map(days_needed, self.models))
        scored = settings.validation_days + settings.test_days
        if len(days) < learning + scored:
            raise InputError(
                f"Comparing forecasts needs {learning + scored} days of history, and there "
                f"{'is' if len(days) == 1 else 'are'} {len(days)} of {self.series.name}: "
                f"{learning} to learn from, {settings.validation_days} of forecast.validation_days "
                f"and {settings.test_days} of forecast.test_days. Add "
                f"{counted(learning + scored - len(days), 'day')} of data, or lower those settings."
            )
        cut = int(days[-settings.test_days])
        return range(int(days[-scored]), cut), range(cut, end)

    def _observed(self, periods: range) -> Floats:
        days = self.series.seconds(np.array(periods)) // DAY
        values = self.series.values[periods.start : periods.stop]
        return np.where(is_of_kind(days, self.kind)[:, None], values, np.nan)

    def _stage(
        self, models: Sequence[ForecastModel], periods: range, workers: Workers
    ) -> SplitScores:
        horizon, day = self.settings.horizon, self.series.periods_per_day
        series, *related = (each.before(periods.stop) for each in (self.series, *self.related))
        observed = np.pad(self._observed(periods), ((0, horizon), (0, 0)), constant_values=np.nan)
        targets = _origins(len(periods), horizon, day)[:, None] + np.arange(horizon)
        targets = targets[~np.isnan(observed[targets]).all(axis=(1, 2))]
        origins = periods.start + targets[:, 0]
        forecasts = forecast_each(
            models, series, self.settings, self.covariates, origins, horizon, related, workers
        )
        scores = {m: score(forecasts[m], observed[targets], targets[:, 0] // day) for m in models}
        ends = dates_of(series.seconds(np.array([periods[0], periods[-1]])) // DAY)
        return SplitScores(ends[0], ends[1], float(np.nanmean(observed)), scores)


def _origins(periods: int, horizon: int, periods_per_day: int) -> Ints:
    """Return every period or, for a long horizon, a subset that still has every time of day."""
    stride = max(horizon // 2, 1)
    while math.gcd(stride, periods_per_day) > 1:
        stride -= 1
    return np.arange(0, periods, stride)
