"""Which days a log covers, and how much they differ."""

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Bools, Ints
from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.remarks import Remarks, counted, some
from fleetsweep._scenarios.settings import DayKind

DAY = 86_400
"""Times are seconds on the local clock since 1970, and days are numbered from there."""


def seconds_of(times: "pd.Series[pd.Timestamp]") -> Ints:
    return times.to_numpy().astype("datetime64[s]", copy=False).view(np.int64)


def dates_of(days: Ints) -> list[str]:
    return [str(date) for date in days.astype("datetime64[D]")]


def is_of_kind(days: Ints, kind: DayKind) -> Bools:
    weekday = np.is_busday(days.astype("datetime64[D]"))
    return np.ones_like(weekday) if kind == "all" else weekday == (kind == "weekdays")


def fitting_days(starts: Ints, kind: DayKind, remarks: Remarks) -> Ints:
    """The days of this kind that the log covers. `starts` are sorted."""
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
    cut = wanted & _cut_short(starts, days, firsts, counts)
    if cut.any() and (wanted & ~cut).any():
        remarks.note(f"Left out of the fit as incomplete days: {some(dates_of(days[cut]))}.")
        wanted &= ~cut
    return days[wanted]


def is_stray(days: Ints, counts: Ints) -> Bools:
    """Dates at an edge of the log with next to no trips, as where a file ends at midnight UTC."""
    at_edge = ~np.isin(days - 1, days) | ~np.isin(days + 1, days)
    return np.asarray(at_edge & (counts < 0.02 * _usual_trips(counts)))


def day_spread(totals: Ints) -> float:
    """The standard deviation of a daily factor that explains what Poisson noise does not."""
    if len(totals) < 2:
        return 0.0
    return float(np.sqrt(max(totals.var(ddof=1) - totals.mean(), 0)) / totals.mean())


def _cut_short(starts: Ints, days: Ints, firsts: Ints, counts: Ints) -> Bools:
    """Days next to a gap or an end of the log that miss too much of the usual day for chance."""
    minute = starts % DAY // 60
    by_minute = np.bincount(minute, minlength=DAY // 60) / len(starts)
    through = by_minute.cumsum()
    before, after = (through - by_minute)[minute[firsts]], 1 - through[minute[firsts + counts - 1]]
    missed = before * ~np.isin(days - 1, days) + after * ~np.isin(days + 1, days)
    is_partial = (missed > 0.25) & (missed * _usual_trips(counts) > 10)
    return np.asarray(is_stray(days, counts) | is_partial)


def _usual_trips(counts: Ints) -> int:
    """On the day that the median trip is on. A run of near-empty days does not pull this down."""
    ranked = np.sort(counts)
    return int(ranked[np.searchsorted(ranked.cumsum(), counts.sum() / 2)])
