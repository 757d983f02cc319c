"""Parses dates, times of day and durations from a column's cells."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.inputs.tables.values import (
    ArrowColumn,
    each_distinct,
    matches,
    numbers,
    texts,
    unaccented,
)

SECOND = 1_000_000
DAY = 86_400 * SECOND
MISSING = np.iinfo(np.int64).min

# The bits of `Stamps.flags`.
UTC = 1
EITHER_ORDER = 2
DAY_FIRST = 4
MONTH_FIRST = 8
HAS_CLOCK = 16

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_PLAUSIBLE = tuple((date(year, 1, 1).toordinal() - _EPOCH) * DAY for year in (1995, 2100))
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?"
_ISO_OFFSET = r"(Z|[+-]\d\d(:?\d\d)?)"
_DATE_THEN_CLOCK = r"^(?P<date>.*?)(?:[\sT,_]+|\sat\s)(?P<clock>\d{1,2}[:h.]\d\d(?:[^\d/].*)?)$"
_CLOCK = re.compile(
    r"(\d{1,2})[:h.](\d\d?)(?:[:.](\d\d?)(?:[.,:](\d+))?)?\s*(?:([ap])\.?\s?m\.?|uhr|h)?\s*"
    r"(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?\s*(?:[a-z]{3,4}|\[.*\]|\(.*\))?"
)
_MINUTES_AND_TENTHS = r"^\d\d?:\d\d[.,]\d+$"
_MONTHS = (
    *("jan|ene|gen|tammi", "feb|fev|helmi", "mar|mrz|maer|maalis", "apr|avr|abr|huhti"),
    *("may|mai|maj|mei|mag|touko", "jun|juin|giu|kesa", "jul|juil|lug|heina", "aug|aou|ago|elo"),
    *("sep|set|syys", "oct|okt|out|ott|loka", "nov|marras", "dec|dez|dic|des|joulu"),
)
_UNIT_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


@dataclass
class Timestamps:
    """A column of timestamps, with flags for what the text of each one showed."""

    micros: Ints
    """Microseconds since 1970, or `MISSING`. A date that reads either way is taken month first."""
    flags: NDArray[np.uint8]

    def has(self, flag: int) -> Bools:
        return (self.flags & flag) > 0

    @property
    def known(self) -> Bools:
        return np.asarray(self.micros != MISSING)

    @property
    def seconds(self) -> Ints:
        """Whole seconds since 1970, with 0 for a missing timestamp."""
        return np.where(self.known, self.micros // SECOND, 0)


def read_stamps(column: ArrowColumn, dates: ArrowColumn | None = None) -> Timestamps:
    """Parse a column of timestamps. Those before 1995 or after 2100 count as missing.

    If `dates` is given, `column` holds only the time of day.
    """
    if dates is None:
        stamps = _stamps(column)
    else:
        days, clock = _stamps(dates), read_clocks(column)
        known = days.known & clock.known
        micros = np.where(known, days.micros // DAY * DAY + clock.micros, MISSING)
        stamps = Timestamps(micros, days.flags & ~np.uint8(UTC) | clock.flags)
    stamps.micros[(stamps.micros < _PLAUSIBLE[0]) | (stamps.micros > _PLAUSIBLE[1])] = MISSING
    return stamps


def read_clocks(column: ArrowColumn) -> Timestamps:
    """Parse a column of times of day, as microseconds since midnight."""
    cells = texts(column)
    micros, flags = each_distinct(cells, _time_of_day, 2)
    if (micros == MISSING).any():
        micros[is_cut_to_minutes(cells)] = MISSING
    return Timestamps(micros, flags.astype(np.uint8))


def is_cut_to_minutes(cells: pa.Array) -> Bools:
    """Mark the times of which a spreadsheet has kept only minutes and seconds, as in `59:32.4`.

    `19:32` is one of them if many like it start with a number that is too high for an hour.
    """
    pairs, too_high = matches(cells, r"^\d\d:\d\d$"), matches(cells, r"^[3-5]\d:\d\d$")
    are_minutes = bool(too_high.sum() > 0.2 * pairs.sum())
    return matches(cells, _MINUTES_AND_TENTHS) | (pairs & are_minutes)


def swap_day_and_month(micros: Ints) -> Ints:
    """Return the timestamps with 2 January turned into 1 February, and so on."""
    days = (micros // DAY).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    swapped_months = years + (days - months).view("timedelta64[M]")
    first_days = swapped_months.astype("datetime64[D]").view(np.int64)
    return np.asarray((first_days + (months - years).view(np.int64)) * DAY + micros % DAY)


def read_durations(column: ArrowColumn, thousands: str) -> tuple[Floats, bool]:
    """Return a column's durations, and whether its cells state their unit.

    If they do, the durations are in seconds. Otherwise they are the numbers as written.
    """
    if pa.types.is_duration(column.type):
        return numbers(pc.cast(pc.cast(column, pa.duration("ns")), pa.int64())) / 1e9, True
    cells = texts(column)
    if len(cells) and matches(cells[:1000], r"\d:\d|\d\s*[a-df-zA-DF-Z]").mean() > 0.3:
        millis = each_distinct(cells, _spelled_duration, 1)[0]
        return np.where(millis == MISSING, np.nan, millis / 1000), True
    return numbers(cells, thousands), False


def _stamps(column: ArrowColumn) -> Timestamps:
    if pa.types.is_timestamp(column.type):
        flags = HAS_CLOCK | (UTC if column.type.tz else 0)
        return Timestamps(_micros(column), np.full(len(column), flags, np.uint8))
    cells = texts(column)
    stamps = Timestamps(np.full(len(cells), MISSING), np.zeros(len(cells), np.uint8))
    pending = np.flatnonzero(np.asarray(pc.not_equal(cells, "")))
    # The parsers go from the fastest to the most forgiving. Each gets the cells that are left.
    for read in (_iso, partial(_iso, zone="UTC"), _split_at_space, _numeric, _split_anywhere):
        if not len(pending):
            break
        part = read(cells if len(pending) == len(cells) else cells.take(pending))
        stamps.micros[pending], stamps.flags[pending] = part.micros, part.flags
        pending = pending[~part.known]
    stamps.flags[pending] = 0
    return stamps


def _micros(stamps: ArrowColumn) -> Ints:
    whole = pc.cast(pc.cast(stamps, pa.timestamp("us", stamps.type.tz), safe=False), pa.int64())
    return np.asarray(pc.fill_null(whole, MISSING)).copy()


def _iso(cells: pa.Array, zone: str | None = None) -> Timestamps:
    """Parse ISO 8601 timestamps: those with an offset if `zone` is given, else those without."""
    pattern = f"{_ISO}{_ISO_OFFSET if zone else ''}$"
    flags = np.full(len(cells), HAS_CLOCK | (UTC if zone else 0), np.uint8)
    fitting = pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)
    try:
        return Timestamps(_micros(pc.cast(fitting, pa.timestamp("ns", zone))), flags)
    except pa.ArrowInvalid:
        return Timestamps(np.full(len(cells), MISSING), flags)


def _split_at_space(cells: pa.Array) -> Timestamps:
    fitting = pc.match_substring_regex(cells, r"^\d+[-/.]\d+[-/.]\d+ ")
    halves = pc.split_pattern(pc.if_else(fitting, cells, "x x"), " ", max_splits=1)
    return _joined(pc.list_element(halves, 0), pc.list_element(halves, 1))


def _split_anywhere(cells: pa.Array) -> Timestamps:
    cells = pc.utf8_normalize(cells, "NFKC")
    # As JavaScript and Unix write it, the year comes after the time.
    cells = pc.replace_substring_regex(cells, r"^(\D+\d+) (\d+:\d\d.*) (\d{4})$", r"\1 \3 \2")
    cells = pc.replace_substring_regex(cells, r"^(\d{8})[T_ ](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
    halves = pc.extract_regex(cells, _DATE_THEN_CLOCK)
    dates = pc.coalesce(pc.struct_field(halves, "date"), cells)
    return _joined(dates, pc.fill_null(pc.struct_field(halves, "clock"), ""))


def _joined(dates: pa.Array, clocks: pa.Array) -> Timestamps:
    """Parse dates and times of day separately, because each has few distinct values."""
    days, order = each_distinct(dates, _date, 2)
    micros, flags = each_distinct(clocks, _clock, 2)
    known = (days != MISSING) & (micros != MISSING)
    return Timestamps(
        np.where(known, days * DAY + micros, MISSING), (order | flags).astype(np.uint8)
    )


def _numeric(cells: pa.Array) -> Timestamps:
    """Parse epoch times from seconds to nanoseconds, Excel's day numbers, and 20240131235959."""
    value = numbers(cells, thousands=",")
    micros, flags = np.full(len(value), MISSING), np.full(len(value), HAS_CLOCK | UTC, np.uint8)
    for per_second in (1, 1e3, 1e6, 1e9):
        scaled = value * (SECOND / per_second)
        fits = (scaled > _PLAUSIBLE[0]) & (scaled < _PLAUSIBLE[1])
        micros[fits] = scaled[fits].round()
    excel = (value > 35_000) & (value < 73_000)
    micros[excel] = ((value[excel] + _EXCEL_EPOCH) * 86_400).round() * SECOND
    flags[excel] = np.where(value[excel] % 1, HAS_CLOCK, 0)
    if (packed := matches(cells, r"^20\d{10}(\d\d)?$")).any():
        padded = pc.utf8_rpad(cells.filter(packed), 14, "0")
        micros[packed] = _micros(pc.strptime(padded, "%Y%m%d%H%M%S", "s", error_is_null=True))
        flags[packed] = HAS_CLOCK
    return Timestamps(micros, flags)


@lru_cache(maxsize=50_000)
def _date(text: str) -> tuple[int, int]:
    """Return the days since 1970, and a flag for what the text shows of the day-month order."""
    parts = re.fullmatch(r"(20\d\d)(\d\d)(\d\d)|(\d+)[-/. ]+(\d+)[-/. ]+(\d+)\.?,?", text, re.ASCII)
    order = 0
    if parts:
        first, second, third = (int(part[:9]) for part in parts.groups() if part)
        if first > 31:
            year, month, day = first, second, third
        elif first > 12:
            year, month, day, order = third, second, first, DAY_FIRST
        else:
            year, month, day = third, first, second
            order = MONTH_FIRST if day > 12 else EITHER_ORDER * (day != month)
    else:
        year, month, day = _worded_date(text)
    try:
        return date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH, order
    except ValueError:
        return MISSING, 0


def _worded_date(text: str) -> tuple[int, int, int]:
    """Return the year, month and day of a date such as `3 mars 2024`, or else zeros."""
    figures = [int(part) for part in re.findall(r"[0-9]{1,4}", text)]
    months = [
        number
        for word in re.findall(r"[a-z]{3,}", unaccented(text).lower())
        for number, starts in enumerate(_MONTHS, 1)
        if re.match(starts, word)
    ]
    if len(figures) == 3 and not months and figures[0] > 1900 and not text.isascii():
        return figures[0], figures[1], figures[2]
    if len(figures) != 2 or not months:
        return 0, 0, 0
    day, year = figures if figures[0] <= 31 else figures[::-1]
    # The last, because a weekday such as "martes" comes before the month.
    return year, months[-1], day


@lru_cache(maxsize=200_000)
def _clock(text: str) -> tuple[int, int]:
    """Return the microseconds since midnight, in UTC if the text has an offset, and flags."""
    if not text:
        return 0, 0
    found = _CLOCK.fullmatch(text.strip().lower())
    if not found or re.match(_MINUTES_AND_TENTHS, text):
        return MISSING, 0
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    fraction, half, utc, sign, offset_hours, offset_minutes = found.groups()[3:]
    if hour > 24 or minute > 59 or second > 60:
        return MISSING, 0
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    offset = (int(offset_hours) * 60 + int(offset_minutes or 0)) * int(f"{sign}1") if sign else 0
    micros = ((hour * 60 + minute - offset) * 60 + second) * SECOND
    return micros + int(f"{fraction or ''}000000"[:6]), HAS_CLOCK | (UTC if utc or sign else 0)


def _time_of_day(text: str) -> tuple[int, int]:
    """Parse a time of day, which Excel may have saved as a fraction of a day."""
    if re.fullmatch(r"0[.,]\d{3,}", text):
        return round(float(text.replace(",", ".")) * 86_400) * SECOND, HAS_CLOCK
    # Spreadsheets put a date in front of a bare time.
    return _clock(re.sub(r"^\d+[-/.]\d+[-/.]\d+[T ]", "", text)) if text else (MISSING, 0)


def _spelled_duration(text: str) -> int:
    """Return the milliseconds in `1:02:03`, `62:03`, `1h 2m 3s` or `0 days 01:02:03`."""
    text = text.lower().replace(",", ".")
    amounts = re.findall(r"([0-9]{1,9}(?:\.[0-9]+)?)\s*([dhms])", text)
    seconds = sum(float(amount) * _UNIT_SECONDS[unit] for amount, unit in amounts)
    if clock := re.search(r"(?:([0-9]{1,9}):)?([0-9]{1,9}):([0-9]{1,2}(?:\.[0-9]+)?)", text):
        seconds += int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3])
    elif not amounts:
        return MISSING
    return round(seconds * (-1000 if text.startswith("-") else 1000))
