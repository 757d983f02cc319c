"""How busy the next day will be, from recent days and the day of the week."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.days import day_spread, is_of_kind
from fleetsweep._scenarios.settings import DayKind, DemandSettings, Weekday

WEEKDAYS: tuple[str, ...] = get_args(Weekday)
_LEVEL_HALF_LIVES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
_FEWEST_DAYS = 14
_WARM_UP_DAYS = 5
_ERROR_HALF_LIFE = 60.0
_EFFECT_PRIOR_DAYS = 2.0
_A_THURSDAY = 3


@dataclass(frozen=True)
class Outlook:
    trips: float
    """Expected on the day that is planned for."""
    spread: float
    """The standard deviation of the daily factor around that."""
    note: str = ""


def day_weights(days: Ints, half_life: float | None) -> Floats:
    """The last day weighs 1, and weights halve with every `half_life` calendar days before it."""
    if half_life is None:
        return np.ones(len(days))
    return np.asarray(0.5 ** ((days[-1] - days) / half_life))


def outlook(days: Ints, totals: Ints, settings: DemandSettings, kind: DayKind) -> Outlook:
    weekday = _planned_weekday(days, settings.weekday, kind)
    if len(days) < _FEWEST_DAYS or (settings.half_life_days is None and weekday is None):
        return Outlook(float(totals.mean()), day_spread(totals))
    effects = np.ones(7) if weekday is None else _weekday_effects(days, totals)
    usual = effects[weekdays_of(days)]
    weights = day_weights(days, _ERROR_HALF_LIFE)[_WARM_UP_DAYS:]
    forecasts = [_forecasts(days, totals / usual, each) for each in _half_lives(settings)]
    spreads = [
        _spread(totals[_WARM_UP_DAYS:], (usual * levels[:-1])[_WARM_UP_DAYS:], weights)
        for levels in forecasts
    ]
    best = int(np.argmin(spreads))
    trips = float(forecasts[best][-1] * (1.0 if weekday is None else effects[weekday]))
    day = "the next day" if weekday is None else f"a {WEEKDAYS[weekday].title()}"
    note = (
        f"Demand is forecast for {day} at the end of the log: {trips:,.0f} trips, "
        f"where its days average {totals.mean():,.0f}."
    )
    return Outlook(trips, spreads[best], note)


def _half_lives(settings: DemandSettings) -> list[float | None]:
    """The day's total moves faster than its pattern, so it may forget sooner."""
    longest = settings.half_life_days
    shorter = [each for each in _LEVEL_HALF_LIVES if longest is not None and each < longest]
    return [longest, *shorter]


def _forecasts(days: Ints, totals: Floats, half_life: float | None) -> Floats:
    """Entry n is the weighted mean of the first n days, and so knows nothing of day n."""
    levels, weighted, weight = np.full(len(days) + 1, totals[0]), 0.0, 0.0
    for number, gap in enumerate(np.diff(days, prepend=days[0])):
        kept = 1.0 if half_life is None else 0.5 ** (gap / half_life)
        weighted, weight = kept * weighted + totals[number], kept * weight + 1
        levels[number + 1] = weighted / weight
    return levels


def _spread(totals: Ints, forecasts: Floats, weights: Floats) -> float:
    """What the forecasts missed by, beyond Poisson noise, as a share of their size."""
    excess = np.average((totals - forecasts) ** 2 - forecasts, weights=weights)
    return float(np.sqrt(max(excess, 0) / np.average(forecasts**2, weights=weights)))


def _weekday_effects(days: Ints, totals: Ints) -> Floats:
    """Each weekday against the weeks around it, drawn towards 1 where there are few."""
    first, end = np.searchsorted(days, days - 7), np.searchsorted(days, days + 7)
    running = np.append(0, totals.cumsum())
    around = (running[end] - running[first]) / (end - first)
    prior = _EFFECT_PRIOR_DAYS * totals.mean()
    seen, expected = (np.bincount(weekdays_of(days), each, 7) for each in (totals, around))
    return np.asarray((seen + prior) / (expected + prior))


def _planned_weekday(days: Ints, weekday: str, kind: DayKind) -> int | None:
    coming = days[-1] + np.arange(1, 8)
    possible = weekdays_of(coming[is_of_kind(coming, kind)])
    if weekday in ("any", "next"):
        return None if weekday == "any" else int(possible[0])
    if WEEKDAYS.index(weekday) not in possible:
        raise InputError(
            f'demand.weekday = "{weekday}" is not among trips.days = "{kind}". Change one of them.'
        )
    return WEEKDAYS.index(weekday)


def weekdays_of(days: Ints) -> Ints:
    """Monday is 0. Day 0 of the calendar was a Thursday."""
    return np.asarray((days + _A_THURSDAY) % 7)
