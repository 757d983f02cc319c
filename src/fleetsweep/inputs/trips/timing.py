"""Turns a trip table's timestamps into local times and true durations."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.inputs.clock import to_local, to_utc
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.headings import meanings
from fleetsweep.inputs.trips.parsing import ParsedTable
from fleetsweep.inputs.trips.settings import DurationUnit, TripSettings

_UNIT_SECONDS: dict[DurationUnit, float] = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
}
_USUAL_TRIP_SECONDS = 900
_ROUNDED_TO = 300 * times.SECOND
_LONGEST_SECONDS = 1e9


@dataclass(frozen=True)
class TimeFormat:
    """How to read one table's times."""

    timezone: str
    all_utc: bool
    rounded: bool
    """Starts are rounded to five minutes or more, as cities do for privacy."""
    duration_seconds: float | None
    """The seconds in one unit of the duration column, or None if that column is not used."""
    guessed_unit: DurationUnit | None
    end_has_no_date: bool


def timing_of(
    part: ParsedTable, settings: TripSettings, timezone: str, remarks: Remarks
) -> TimeFormat:
    """Decide how to read a table's times, and warn if the unit of durations is a guess."""
    starts = (batch["start"] for batch in part.batches)
    rounded = not any((start[start != times.MISSING] % _ROUNDED_TO).any() for start in starts)
    factor, guess = None, None
    if "duration" in part.layout and (rounded or "end_time" not in part.layout):
        named = [unit for unit in _UNIT_SECONDS if unit in meanings(part.layout["duration"])]
        unit = "seconds" if part.duration_in_seconds else settings.duration_unit
        stated = unit or next(iter(named), None)
        unit = stated or _likeliest_unit(part.batches[0])
        if not stated and "end_time" not in part.layout:
            guess = unit
            remarks.warn(
                f"{part.name}: '{part.layout['duration']}' has no unit, and was read as {unit}. "
                "Set trips.duration_unit (--duration-unit) to settle it."
            )
        factor = _UNIT_SECONDS[unit]
    all_utc = settings.clock == "utc"
    return TimeFormat(timezone, all_utc, rounded, factor, guess, part.end_has_no_date)


def local_times(batch: Arrays, timing: TimeFormat) -> tuple[Ints, Ints, Floats]:
    """Return local starts and ends, and the seconds between them (NaN if one is unknown)."""
    start, start_is_utc = _seconds(batch, "start", timing)
    first, second = _instants(start, start_is_utc, timing.timezone)
    elapsed = np.full(len(start), np.nan)
    if "end" in batch:
        end, end_is_utc = _seconds(batch, "end", timing)
        if timing.end_has_no_date:
            end = start + (end - start) % 86_400
        ends = _instants(end, end_is_utc, timing.timezone)
        # Where the clock went back, take the shortest reading that does not run backwards.
        spans = np.array([until - since for until in ends for since in (first, second)], float)
        elapsed = np.where(spans >= 0, spans, np.inf).min(axis=0)
        elapsed = np.where(np.isinf(elapsed), spans[0], elapsed)
        first = np.where((spans[0] == elapsed) | (spans[2] == elapsed), first, second)
        elapsed[batch["end"] == times.MISSING] = np.nan
    if timing.duration_seconds:
        stated = batch["duration"].astype(np.float64) * timing.duration_seconds
        trusted = ~np.isnan(stated) & ((elapsed >= 0) | ("end" not in batch))
        elapsed = np.where(trusted, stated, elapsed)
    elapsed[batch["start"] == times.MISSING] = np.nan
    passed = np.nan_to_num(elapsed).clip(0, _LONGEST_SECONDS).round().astype(np.int64)
    local_start = np.where(start_is_utc, to_local(first, timing.timezone), start)
    return local_start, to_local(first + passed, timing.timezone), elapsed


def _seconds(batch: Arrays, side: str, timing: TimeFormat) -> tuple[Ints, Bools]:
    stamps = times.Timestamps(batch[side], batch[f"{side}_flags"])
    return stamps.seconds, stamps.has(times.UTC) | timing.all_utc


def _instants(seconds: Ints, is_utc: Bools, timezone: str) -> tuple[Ints, Ints]:
    """Return the two UTC times that each time can mean. They differ only at a clock change."""
    if is_utc.all():
        return seconds, seconds
    first, second = (to_utc(seconds, timezone, again) for again in (False, True))
    return np.where(is_utc, seconds, first), np.where(is_utc, seconds, second)


def _likeliest_unit(batch: Arrays) -> DurationUnit:
    """Return the unit that brings the median trip nearest to a quarter of an hour."""
    amounts = batch["duration"][batch["duration"] > 0]
    median = float(np.median(amounts)) if len(amounts) else _USUAL_TRIP_SECONDS
    units: list[DurationUnit] = ["milliseconds", "seconds", "minutes"]
    return min(units, key=lambda u: abs(np.log(median * _UNIT_SECONDS[u] / _USUAL_TRIP_SECONDS)))
