"""Decides whether 01/02/2024 is in January or in February."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Ints
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.times import Timestamps
from fleetsweep.inputs.trips.settings import DateOrder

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


def shown_order(columns: Iterable[Timestamps]) -> DateOrder | None:
    """Return the order that most days above 12 prove, or None if they prove none."""
    day_first, month_first = _votes(columns)
    if day_first == month_first:
        return None
    return "day-first" if day_first > month_first else "month-first"


def settle_order(
    name: str, columns: Sequence[Timestamps], hints: OrderHints, remarks: Remarks
) -> DateOrder | None:
    """Correct one file's ambiguous dates in place, and return the order if it was guessed.

    The file's own days above 12 decide first, then the setting, then a guess with a warning. In a
    file that has both orders, the setting comes first.
    """
    if not any(_ambiguous(stamps).any() for stamps in columns):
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
        for stamps in columns:
            stamps.micros[:] = _read_day_first(stamps)
    return guess


def _ambiguous(stamps: Timestamps) -> Bools:
    return stamps.has(times.EITHER_ORDER) & stamps.known


def _read_day_first(stamps: Timestamps) -> Ints:
    micros, rows = stamps.micros.copy(), _ambiguous(stamps)
    micros[rows] = times.swap_day_and_month(micros[rows])
    return micros


def _votes(columns: Iterable[Timestamps]) -> tuple[int, int]:
    """Count the dates that can only be day-first, and those that can only be month-first."""
    counts = [[s.has(flag).sum() for flag in (times.DAY_FIRST, times.MONTH_FIRST)] for s in columns]
    day_first, month_first = np.sum(counts, axis=0)
    return int(day_first), int(month_first)


def _guess(columns: Sequence[Timestamps], hints: OrderHints) -> tuple[DateOrder, str]:
    """Return the likelier order, and the reason for it as the end of a sentence."""

    def span(micros: Iterable[Ints]) -> int:
        days = [pd.unique(each[each != times.MISSING] // times.DAY) for each in micros]
        return int(np.ptp(np.concatenate(days)))

    month_first, day_first = span(s.micros for s in columns), span(map(_read_day_first, columns))
    if max(month_first, day_first) > 3 * min(month_first, day_first):
        order: DateOrder = "day-first" if day_first < month_first else "month-first"
        return order, "which puts the days next to each other"
    if len(hints.other_files) == 1:
        return next(iter(hints.other_files)), "like the other files"
    order = "month-first" if _MONTH_FIRST_ZONES.match(hints.timezone) else "day-first"
    return order, f"as is usual in {hints.timezone}"
