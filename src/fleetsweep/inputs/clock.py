"""Time zones, and conversion between UTC and local time. Times are in seconds since 1970."""

from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import tzfpy

from fleetsweep.core.arrays import Ints

_EPOCH = datetime(1970, 1, 1)
_QUARTER_HOUR = 900
"""Clocks change on a whole quarter of an hour."""


def timezone_at(lat: float, lon: float) -> str:
    return str(tzfpy.get_tz(float(lon), float(lat)) or "UTC")


def is_inhabited(timezone: str) -> bool:
    """Return False for the time zones of the open sea and Antarctica."""
    return not timezone.startswith(("Etc/", "Antarctica/", "UTC"))


def to_local(utc: Ints, timezone: str) -> Ints:
    zone = ZoneInfo(timezone)
    return utc + _offsets(utc, lambda moment: datetime.fromtimestamp(moment, zone))


def to_utc(local: Ints, timezone: str, second_time: bool = False) -> Ints:
    """Convert local times to UTC.

    When clocks go back, one hour occurs twice. `second_time` picks the later occurrence.
    """
    zone = ZoneInfo(timezone)

    def on_the_clock(moment: int) -> datetime:
        return (_EPOCH + timedelta(seconds=moment)).replace(tzinfo=zone, fold=int(second_time))

    return local - _offsets(local, on_the_clock)


def _offsets(seconds: Ints, as_datetime: Callable[[int], datetime]) -> Ints:
    """Return each time's offset from UTC, looking it up once for each quarter of an hour."""
    codes, quarters = pd.factorize(seconds // _QUARTER_HOUR, size_hint=1024)
    offsets = (as_datetime(int(quarter) * _QUARTER_HOUR).utcoffset() for quarter in quarters)
    distinct = np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int32)
    return distinct[codes]
