"""Turns a trip table's timestamps into local times and true durations."""

import math
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.inputs.clock import to_local, to_utc
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.headings import meanings
from fleetsweep.inputs.trips.durations import ROUNDED_SECONDS, UNIT_SECONDS, agreeing_unit, step_of
from fleetsweep.inputs.trips.parsing import ParsedTable
from fleetsweep.inputs.trips.settings import DurationUnit, TripSettings

_USUAL_TRIP_SECONDS = 900
_LONGEST_SECONDS = 1e9


@dataclass(frozen=True)
class TimeFormat:
    """How to read one table's times."""

    all_utc: bool
    step: int
    """The seconds to which starts are cut or rounded."""
    duration_seconds: float | None
    """The seconds in one unit of the duration column, or None if that column is not used."""
    guessed_unit: DurationUnit | None
    end_has_no_date: bool

    @property
    def rounded(self) -> bool:
        """Whether starts are rounded to five minutes or more, as cities do for privacy."""
        return self.step >= ROUNDED_SECONDS

    @property
    def precision(self) -> int:
        """The seconds by which a start or an end can be off."""
        return max(self.step, min(int(self.duration_seconds or 0), 60))


def timing_of(part: ParsedTable, settings: TripSettings, remarks: Remarks) -> TimeFormat:
    """Decide how to read a table's times, and warn if the unit of durations is a guess."""
    starts = (batch["start"][batch["start"] != times.MISSING] for batch in part.batches)
    step = math.gcd(*(step_of(start // times.SECOND) for start in starts))
    factor, guess = None, None
    if "duration" in part.layout and "end_time" not in part.layout:
        factor, guess = _duration_alone(part, settings.duration_unit, remarks)
    elif "duration" in part.layout and step >= ROUNDED_SECONDS:
        batch = part.batches[0]
        given = None if part.duration_in_seconds else settings.duration_unit
        agreeing = agreeing_unit(batch["duration"], _elapsed(batch, part.end_has_no_date), step)
        factor = UNIT_SECONDS[given or agreeing or _stated_unit(part) or _likeliest_unit(batch)]
    return TimeFormat(settings.clock == "utc", step, factor, guess, part.end_has_no_date)


def rough_minutes(batch: Arrays, timing: TimeFormat) -> Floats:
    """Return durations without regard to clock changes, or NaN where times are too coarse."""
    if timing.duration_seconds:
        return np.asarray(batch["duration"] * (timing.duration_seconds / 60), np.float64)
    return _elapsed(batch, timing.end_has_no_date) / (np.nan if timing.rounded else 60)


def local_times(batch: Arrays, timing: TimeFormat, timezone: str) -> tuple[Ints, Ints, Floats]:
    """Return local starts and ends, and the seconds between them (NaN if one is unknown)."""
    start, start_is_utc = _seconds(batch, "start", timing)
    first, second = _instants(start, start_is_utc, timezone)
    elapsed = np.full(len(start), np.nan)
    if "end" in batch:
        end, end_is_utc = _seconds(batch, "end", timing)
        if timing.end_has_no_date:
            end = start + (end - start) % 86_400
        ends = _instants(end, end_is_utc, timezone)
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
    local_start = np.where(start_is_utc, to_local(first, timezone), start)
    return local_start, to_local(first + passed, timezone), elapsed


def _duration_alone(
    part: ParsedTable, given: DurationUnit | None, remarks: Remarks
) -> tuple[float, DurationUnit | None]:
    """Return the seconds in a unit of the duration column, and the unit if it is a guess."""
    likeliest, name = _likeliest_unit(part.batches[0]), part.layout["duration"]
    if part.duration_has_two_parts and likeliest == "minutes":
        problem = (
            "looks like hours and minutes, not minutes and seconds, and was read to the minute"
        )
    elif stated := "seconds" if part.duration_in_seconds else given or _stated_unit(part):
        return UNIT_SECONDS[stated], None
    else:
        problem = f"has no unit, and was read as {likeliest}"
    if not given:
        fix = "Set trips.duration_unit (--duration-unit) to settle it."
        remarks.warn(f"{part.name}: '{name}' {problem}. {fix}")
    return UNIT_SECONDS[given or likeliest], None if given else likeliest


def _stated_unit(part: ParsedTable) -> DurationUnit | None:
    if part.duration_in_seconds:
        return "seconds"
    return next((unit for unit in UNIT_SECONDS if unit in meanings(part.layout["duration"])), None)


def _elapsed(batch: Arrays, end_has_no_date: bool) -> Floats:
    known = (batch["start"] != times.MISSING) & (batch["end"] != times.MISSING)
    seconds = np.where(known, batch["end"] / times.SECOND - batch["start"] / times.SECOND, np.nan)
    return seconds % 86_400 if end_has_no_date else seconds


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
    return min(units, key=lambda u: abs(np.log(median * UNIT_SECONDS[u] / _USUAL_TRIP_SECONDS)))
