"""The features from which a learned model predicts the count in a zone and period.

One model serves all zones, busy or quiet. So its target is the standardised residual: the count
less the expected one, over its standard deviation. The features are on that scale too.
"""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arithmetic import known_mean
from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.forecasting import lags
from fleetsweep.forecasting.fold import Fold
from fleetsweep.forecasting.lags import values_at
from fleetsweep.forecasting.usual import usual_counts
from fleetsweep.inputs.days import DAY, WEEK, weekdays_of

_WEEKS_BACK = 4
_PRIOR_COUNTS = 5.0
_LARGEST_RESIDUAL = 10.0


@dataclass(frozen=True)
class FeatureRows:
    features: Floats
    expected: Floats
    """With `noise`, what turns a model's output into a count: `expected + noise * output`."""
    noise: Floats


def count_deviation(expected: Floats) -> Floats:
    """Approximate a count's standard deviation: Poisson's, plus overdispersion for large counts."""
    return np.asarray(np.sqrt(0.05 + expected + 0.02 * expected**2))


class Features:
    """Builds the rows of a fold. A row depends on no count at or after its origin."""

    def __init__(self, fold: Fold) -> None:
        series, covariates = fold.series, fold.covariates
        starts = series.seconds(np.arange(len(series.values)))
        days = starts[:: series.periods_per_day] // DAY
        is_day_off = (weekdays_of(days) >= 5) | np.isin(days, covariates.holidays)
        self._lagged = [
            _LagFeatures(each.values, is_day_off, fold.steps[-1])
            for each in (series, *fold.related)
        ]
        weather = covariates.weather_during(starts, 60 * series.period_minutes)
        self._by_period = np.hstack(
            [_calendar(starts, covariates.holidays), _standardised(weather, fold.window)]
        )
        self._by_zone = np.log1p(covariates.points_near(series.lat, series.lon))

    @property
    def usual(self) -> Floats:
        """The usual count in each period and zone, from the days before it."""
        return self._lagged[0].usual

    def rows(self, periods: Ints, zones: Ints, ahead: Ints) -> FeatureRows:
        """Return a row for each period and zone, as it is known that many steps `ahead` of time."""
        origins = periods - ahead + 1
        expected = self._lagged[0].expected(periods, zones, origins)
        noise = count_deviation(expected)
        residuals = [each.residuals(periods, zones, origins) for each in self._lagged]
        # These change a count by a share, and so by more where more is expected.
        relative = np.hstack(
            [
                *(each.levels(zones, origins) for each in self._lagged),
                self._by_period[periods],
                self._by_zone[zones],
                np.ones((len(periods), 1)),
            ]
        )
        columns = [*residuals, relative * (expected / noise)[:, None], np.log(noise)[:, None]]
        return FeatureRows(np.hstack(columns), expected, noise)


class _LagFeatures:
    """The features that come from the earlier values of one series."""

    def __init__(self, values: Floats, is_day_off: Bools, farthest: int) -> None:
        self._day = len(values) // len(is_day_off)
        self._lags = lags.observable_lags(farthest, self._day)
        self._values = values
        self._usual_then = usual_counts(values, is_day_off, 1)
        days_back = -(-farthest // self._day)
        self.usual = self._usual_then
        if days_back > 1:
            self.usual = usual_counts(values, is_day_off, days_back)
        # The first days have no usual counts to be compared with.
        compared = ~np.isnan(values) & self._usual_then.any(axis=1, keepdims=True)
        self._seen, self._due = (
            _running_totals(np.where(compared, each, 0)) for each in (values, self._usual_then)
        )

    def expected(self, periods: Ints, zones: Ints, origins: Ints) -> Floats:
        return np.asarray(self.usual[periods, zones] * self._level(origins))

    def residuals(self, periods: Ints, zones: Ints, origins: Ints) -> Floats:
        """Return the standardised residuals of each lag, and of summaries of the lags."""
        level, expected = self._level(origins), self.expected(periods, zones, origins)
        back = periods - np.array(self._lags)[:, None]
        lagged, due = (
            values_at(self._values, back, zones),
            level * values_at(self._usual_then, back, zones),
        )
        daily = lagged[[lag % self._day == 0 for lag in self._lags]]
        weeks = WEEK * self._day * np.arange(1, _WEEKS_BACK + 1)
        weekly = values_at(self._values, periods - weeks[:, None], zones)
        mean = known_mean(daily, expected)
        summaries = [
            mean - expected,
            np.sqrt(known_mean((daily - mean) ** 2, 0.0)),
            known_mean(weekly, expected) - expected,
            known_mean(weekly[:-1] - weekly[1:], 0.0),
        ]
        found = np.vstack(
            [(lagged - due) / count_deviation(due), summaries / count_deviation(expected)]
        )
        return np.asarray(np.nan_to_num(found).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL).T)

    def levels(self, zones: Ints, origins: Ints) -> Floats:
        """Return log ratios of recent to usual counts, in the city and the zone, less the level."""
        spans = (1, 2, 3, self._day, 3 * self._day, WEEK * self._day)
        city = [self._against_usual(-1, origins, span) for span in spans]
        own = [self._against_usual(zones, origins, span) for span in spans[3:]]
        return np.asarray(np.log(np.array([*city, *own]) / self._level(origins)).clip(-2, 2).T)

    def _level(self, origins: Ints) -> Floats:
        """Return how busy the city is against the usual, from the last day and the last week."""
        day, week = (self._against_usual(-1, origins, n * self._day) for n in (1, WEEK))
        return np.asarray(np.sqrt(day * week))

    def _against_usual(self, zones: Ints | int, origins: Ints, span: int) -> Floats:
        end, first = np.maximum(origins, 0), np.maximum(origins - span, 0)
        seen, due = (each[end, zones] - each[first, zones] for each in (self._seen, self._due))
        return np.asarray((seen + _PRIOR_COUNTS) / (due + _PRIOR_COUNTS))


def _running_totals(values: Floats) -> Floats:
    """Row n sums the periods before n. A last column is added for the whole city."""
    return np.pad(np.column_stack([values, values.sum(axis=1)]).cumsum(axis=0), ((1, 0), (0, 0)))


def _calendar(starts: Ints, holidays: Ints) -> Floats:
    days, angle = starts // DAY, 2 * np.pi * (starts % DAY) / DAY
    clock = [wave(turns * angle) for turns in (1, 2, 3) for wave in (np.sin, np.cos)]
    weekdays = [weekdays_of(days) == weekday for weekday in range(WEEK)]
    around_holidays = [np.isin(days + shift, holidays) for shift in (-1, 0, 1)]
    return np.column_stack([*clock, *weekdays, *around_holidays])


def _standardised(weather: Floats, window: range) -> Floats:
    """Return z-scores, clipped to their range in the training window, with 0 for a blank."""
    seen = weather[window.start : window.stop]
    mean = known_mean(seen, 0.0)
    deviation = np.sqrt(known_mean((seen - mean) ** 2, 0.0))
    scores = np.nan_to_num((weather - mean) / np.where(deviation > 1e-9, deviation, np.inf))
    seen = scores[window.start : window.stop]
    return np.asarray(scores.clip(seen.min(axis=0), seen.max(axis=0)))
