"""The simple forecast of a day's total trips, which applies without `forecast.model`.

It is an exponentially weighted mean of the daily totals, times factors for the day of the week and
for holidays.
"""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.days import dates_of, day_spread, is_of_kind, weekdays_of
from fleetsweep.inputs.trips.settings import DayKind
from fleetsweep.scenarios.settings import DemandSettings, Weekday

WEEKDAYS: tuple[str, ...] = get_args(Weekday)
_LEVEL_HALF_LIVES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
_FEWEST_DAYS = 14
_WARM_UP_DAYS = 5
_ERROR_HALF_LIFE = 60.0
_EFFECT_PRIOR_DAYS = 2.0
_HOLIDAY_PRIOR_DAYS = 1.0


@dataclass(frozen=True)
class TotalForecast:
    """The total trips of the day that is planned for, and how uncertain they are."""

    trips: float
    """The expected number."""
    spread: float
    """The standard deviation of the daily factor around that."""
    note: str = ""
    is_plain_mean: bool = False
    """Whether `trips` is the mean of all fitted days, with none left out or weighted."""
    factors: Floats | None = None
    """Equally likely values of the daily factor, if its distribution is calibrated."""

    @property
    def variables(self) -> dict[str, tuple[str, Floats]]:
        """What a fitted dataset holds of the factor, besides its spread."""
        return {} if self.factors is None else {"day_factor": ("quantile", self.factors)}

    def with_note(self, note: str) -> "TotalForecast":
        return replace(self, note=note)

    def range_sentence(self) -> str:
        assert self.factors is not None
        low, high = np.quantile(self.factors, [0.05, 0.95])
        return f"By past errors, nine days in ten bring {low:.0%} to {high:.0%} of that."


def day_weights(days: Ints, half_life: float | None) -> Floats:
    """The last day weighs 1, and weights halve with every `half_life` calendar days before it."""
    if half_life is None:
        return np.ones(len(days))
    return np.asarray(0.5 ** ((days[-1] - days) / half_life))


def forecast_total(
    days: Ints,
    totals: Ints,
    settings: DemandSettings,
    kind: DayKind,
    holidays: Ints | None = None,
    day: int | None = None,
) -> TotalForecast:
    """Forecast the total trips of the day that is planned for.

    Args:
        days: The fitted days, in order.
        totals: The trips on each of them.
        settings: The `[demand]` table, for `half_life_days` and `weekday`.
        kind: The value of `trips.days`.
        holidays: The days that are holidays.
        day: The day to plan for. By default, the one that `planned_day` gives.
    """
    day = planned_day(int(days[-1]), settings.weekday, kind) if day is None else day
    weekday = None if settings.weekday == "any" else int(weekdays_of(np.array(day)))
    is_holiday = np.isin(days, [] if holidays is None else holidays)
    ordinary = ~is_holiday if (~is_holiday).any() else is_holiday
    if ordinary.sum() < _FEWEST_DAYS or (settings.half_life_days is None and weekday is None):
        trips, is_plain = float(totals[ordinary].mean()), bool(ordinary.all())
        note = (
            "" if is_plain else f"Demand is that of a day that is no holiday: {trips:,.0f} trips."
        )
        return TotalForecast(trips, day_spread(totals[ordinary]), note, is_plain)
    effects = np.ones(7) if weekday is None else _weekday_effects(days[ordinary], totals[ordinary])
    usual = effects[weekdays_of(days)]
    levels, spread = _best_levels(days[ordinary], totals[ordinary], usual[ordinary], settings)
    trips = float(levels[-1] * (1.0 if weekday is None else effects[weekday]))
    name = "the next day" if weekday is None else f"a {WEEKDAYS[weekday].title()}"
    remark = ""
    if weekday is not None and holidays is not None and day in holidays:
        otherwise = (usual * levels[ordinary.cumsum()])[~ordinary]
        share, spread = _holiday_effect(totals[~ordinary], otherwise, spread)
        trips *= share
        remark = _holiday_remark(day, share, ~ordinary)
    note = (
        f"Demand is forecast for {name} at the end of the log: {trips:,.0f} trips, "
        f"where its days average {totals.mean():,.0f}.{remark}"
    )
    return TotalForecast(trips, spread, note)


def planned_day(last: int, weekday: str, kind: DayKind) -> int:
    """The first day after `last` that is of this kind, and is this weekday if one is named."""
    coming = last + np.arange(1, 8)
    possible = coming[is_of_kind(coming, kind)]
    if weekday in WEEKDAYS:
        possible = possible[weekdays_of(possible) == WEEKDAYS.index(weekday)]
    if not len(possible):
        raise InputError(
            f'demand.weekday = "{weekday}" is not among trips.days = "{kind}". Change one of them.'
        )
    return int(possible[0])


def error_spread(totals: Ints | Floats, forecasts: Floats, weights: Floats | None = None) -> float:
    """Return the root mean square error beyond Poisson noise, relative to the forecasts' size."""
    excess = np.average((totals - forecasts) ** 2 - forecasts, weights=weights)
    return float(np.sqrt(max(excess, 0) / np.average(forecasts**2, weights=weights)))


def _best_levels(
    days: Ints, totals: Ints, usual: Floats, settings: DemandSettings
) -> tuple[Floats, float]:
    """Choose the half-life with the least one-day-ahead error. Return its levels and that error."""
    weights = day_weights(days, _ERROR_HALF_LIFE)[_WARM_UP_DAYS:]
    forecasts = [smoothed_levels(days, totals / usual, each) for each in _half_lives(settings)]
    spreads = [
        error_spread(totals[_WARM_UP_DAYS:], (usual * levels[:-1])[_WARM_UP_DAYS:], weights)
        for levels in forecasts
    ]
    best = int(np.argmin(spreads))
    return forecasts[best], spreads[best]


def _holiday_effect(totals: Ints, otherwise: Floats, spread: float) -> tuple[float, float]:
    """Return a holiday's trips as a share of an ordinary day's, and the spread around that.

    `otherwise` is what each past holiday would have had as an ordinary day. Holidays differ, so
    each is forecast from those before it, and the errors give the spread.
    """
    if not len(totals) or not otherwise.all():
        return 1.0, spread
    ratios = np.append(_HOLIDAY_PRIOR_DAYS, totals / otherwise)
    shares = ratios.cumsum() / (_HOLIDAY_PRIOR_DAYS + np.arange(len(ratios)))
    return float(shares[-1]), max(spread, error_spread(totals, shares[:-1] * otherwise))


def _holiday_remark(day: int, share: float, is_holiday: Bools) -> str:
    opening = f" That day, {dates_of(np.array([day]))[0]}, is a holiday"
    if not is_holiday.any():
        return f"{opening}, but the fitted days have none to learn from."
    return f"{opening}, and is given {share:.0%} of the trips of an ordinary one."


def _half_lives(settings: DemandSettings) -> list[float | None]:
    """List the half-lives to try. Totals change faster than patterns, so shorter ones count too."""
    longest = settings.half_life_days
    shorter = [each for each in _LEVEL_HALF_LIVES if longest is not None and each < longest]
    return [longest, *shorter]


def smoothed_levels(days: Ints, totals: Floats, half_life: float | None) -> Floats:
    """Return exponentially weighted means. Entry n is that of the days before day n."""
    levels, weighted, weight = np.full(len(days) + 1, totals[0]), 0.0, 0.0
    for number, gap in enumerate(np.diff(days, prepend=days[0])):
        kept = 1.0 if half_life is None else 0.5 ** (gap / half_life)
        weighted, weight = kept * weighted + totals[number], kept * weight + 1
        levels[number + 1] = weighted / weight
    return levels


def _weekday_effects(days: Ints, totals: Ints) -> Floats:
    """Return each weekday's trips relative to the two weeks around it, shrunk towards 1."""
    first, end = np.searchsorted(days, days - 7), np.searchsorted(days, days + 7)
    running = np.append(0, totals.cumsum())
    around = (running[end] - running[first]) / (end - first)
    prior = _EFFECT_PRIOR_DAYS * totals.mean()
    seen, expected = (np.bincount(weekdays_of(days), each, 7) for each in (totals, around))
    return np.asarray((seen + prior) / (expected + prior))
