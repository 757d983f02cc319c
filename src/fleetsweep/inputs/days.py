"""Calendar arithmetic, and which days a trip log covers completely.

Times are seconds since 1970 on the local clock, and days are numbered from 1 January 1970.
"""

from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Bools, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.trips.settings import DayKind

if TYPE_CHECKING:
    import pandas as pd

MINUTES_PER_DAY = 1440
WEEK = 7
"""In days."""
DAY = 86_400
"""In seconds."""


def seconds_of(times: "pd.Series[pd.Timestamp]") -> Ints:
    return times.to_numpy().astype("datetime64[s]", copy=False).view(np.int64)


def dates_of(days: Ints) -> list[str]:
    """Return day numbers as ISO dates."""
    return [str(date) for date in days.astype("datetime64[D]")]


def weekdays_of(days: Ints) -> Ints:
    """Return the day of the week of each day, with 0 for Monday."""
    # Day 0, 1 January 1970, was a Thursday.
    return np.asarray((days + 3) % WEEK)


def is_of_kind(days: Ints, kind: DayKind) -> Bools:
    weekday = weekdays_of(days) < 5
    return np.ones_like(weekday) if kind == "all" else weekday == (kind == "weekdays")


def fitting_days(starts: Ints, kind: DayKind, remarks: Remarks) -> Ints:
    """Return the days of this kind that the log covers completely, and note those it does not.

    Args:
        starts: The start time of every trip, sorted.
        kind: The value of `trips.days`.
        remarks: Receives notes on gaps and on incomplete days.

    Raises:
        InputError: The log has no day of this kind.
    """
    days, firsts, counts = np.unique(starts // DAY, return_index=True, return_counts=True)
    wanted = is_of_kind(days, kind)
    if not wanted.any():
        raise InputError(
            f'trips.days = "{kind}", but the log has none: it covers {some(dates_of(days))}. '
            'Set trips.days = "all".'
        )
    absent = np.setdiff1d(np.arange(days[0], days[-1]), days)
    if gaps := dates_of(absent[is_of_kind(absent, kind)]):
        remarks.note(
            f"The log has no trips on {counted(len(gaps), 'day')} ({some(gaps)}). "
            "Such days count as gaps, not as zero demand."
        )
    cut = wanted & _is_incomplete(starts, days, firsts, counts)
    if cut.any() and (wanted & ~cut).any():
        remarks.note(f"Left out of the fit as incomplete days: {some(dates_of(days[cut]))}.")
        wanted &= ~cut
    return days[wanted]


def is_stray(days: Ints, counts: Ints) -> Bools:
    """Mark days that have almost no trips and lie next to a gap or an end of the log.

    A file that ends at midnight UTC leaves such a day. `counts` are the trips on each day.
    """
    at_edge = ~np.isin(days - 1, days) | ~np.isin(days + 1, days)
    return np.asarray(at_edge & (counts < 0.02 * _usual_trips(counts)))


def day_spread(totals: Ints) -> float:
    """Estimate the standard deviation of the daily demand factor, by the method of moments.

    The factor accounts for the variance of the daily `totals` beyond that of Poisson counts.
    """
    if len(totals) < 2:
        return 0.0
    return float(np.sqrt(max(totals.var(ddof=1) - totals.mean(), 0)) / totals.mean())


def _is_incomplete(starts: Ints, days: Ints, firsts: Ints, counts: Ints) -> Bools:
    """Mark days next to a gap or an end of the log that start too late or end too early.

    A day is incomplete if the hours before its first trip or after its last usually hold over a
    quarter of a day's trips, and too many for chance.
    """
    minute = starts % DAY // 60
    by_minute = np.bincount(minute, minlength=MINUTES_PER_DAY) / len(starts)
    through = by_minute.cumsum()
    before, after = (through - by_minute)[minute[firsts]], 1 - through[minute[firsts + counts - 1]]
    missed = before * ~np.isin(days - 1, days) + after * ~np.isin(days + 1, days)
    is_partial = (missed > 0.25) & (missed * _usual_trips(counts) > 10)
    return np.asarray(is_stray(days, counts) | is_partial)


def _usual_trips(counts: Ints) -> int:
    """Return the trip-weighted median of trips a day, which near-empty days do not pull down."""
    ranked = np.sort(counts)
    return int(ranked[np.searchsorted(ranked.cumsum(), counts.sum() / 2)])
