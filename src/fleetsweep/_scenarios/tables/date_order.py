"""Decides whether 01/02/2024 is in January or in February."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Ints
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.settings import DateOrder
from fleetsweep._scenarios.tables import times
from fleetsweep._scenarios.tables.times import Stamps

# The United States and Canada, whose zones do not share a prefix of their own.
_MONTH_FIRST_ZONES = re.compile(
    "US/|Pacific/Honolulu|Asia/Manila|America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Detroit"
    "|Anchorage|Boise|Indiana|Kentucky|Puerto_Rico|Toronto|Vancouver|Edmonton|Winnipeg|Halifax)"
)


@dataclass(frozen=True)
class OrderHints:
    """What to go by where a file's own dates leave the order open."""

    setting: DateOrder | None
    timezone: str
    other_files: frozenset[DateOrder] = frozenset()


def shown_order(columns: Iterable[Stamps]) -> DateOrder | None:
    """The order that days above 12 prove."""
    day_first, month_first = _votes(columns)
    if day_first == month_first:
        return None
    return "day-first" if day_first > month_first else "month-first"


def settle_order(
    name: str, columns: Sequence[Stamps], hints: OrderHints, remarks: Remarks
) -> DateOrder | None:
    """Put one file's dates right, in place. Returns the order if it had to be guessed."""
    open_dates = [stamps.has(times.EITHER_ORDER) & stamps.known for stamps in columns]
    if not any(rows.any() for rows in open_dates):
        return None
    mixed = min(_votes(columns)) > 0
    order = (hints.setting if mixed else None) or shown_order(columns) or hints.setting
    guess = None
    if order is None:
        guess, reason = _guess(columns, hints)
        remarks.warn(
            f"{name}: day and month cannot be told apart, so the dates are ambiguous. They were "
            f"read {guess}, {reason}. Set trips.date_order (--date-order) to day-first or "
            "month-first to settle it."
        )
    elif mixed and not hints.setting:
        remarks.warn(
            f"{name} has both day-first and month-first dates. Those that can be either were read "
            f"{order}, like most. Set trips.date_order (--date-order) if that is wrong."
        )
    if (order or guess) == "day-first":
        for stamps, rows in zip(columns, open_dates, strict=True):
            stamps.micros[rows] = times.swap_day_and_month(stamps.micros[rows])
    return guess


def _votes(columns: Iterable[Stamps]) -> tuple[int, int]:
    counts = [[s.has(flag).sum() for flag in (times.DAY_FIRST, times.MONTH_FIRST)] for s in columns]
    day_first, month_first = np.sum(counts, axis=0)
    return int(day_first), int(month_first)


def _guess(columns: Sequence[Stamps], hints: OrderHints) -> tuple[DateOrder, str]:
    def days(stamps: Stamps, swap: bool) -> Ints:
        micros = stamps.micros.copy()
        if swap:
            rows = stamps.has(times.EITHER_ORDER) & stamps.known
            micros[rows] = times.swap_day_and_month(micros[rows])
        return pd.unique(micros[stamps.known] // times.DAY)

    month_first, day_first = (
        np.ptp(np.concatenate([days(stamps, swap) for stamps in columns])) for swap in (False, True)
    )
    if max(month_first, day_first) > 3 * min(month_first, day_first):
        order: DateOrder = "day-first" if day_first < month_first else "month-first"
        return order, "which puts the days next to each other"
    if len(hints.other_files) == 1:
        return next(iter(hints.other_files)), "like the other files"
    order = "month-first" if _MONTH_FIRST_ZONES.match(hints.timezone) else "day-first"
    return order, f"as is usual in {hints.timezone}"
