"""Checks a guessed duration column against the trips' times, and finds its unit."""

from collections.abc import Sequence

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.headings import words
from fleetsweep.inputs.tables.profile import ColumnRoles, ColumnSample
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.trips.settings import DurationUnit

UNIT_SECONDS: dict[DurationUnit, float] = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
}
UNITS = tuple(UNIT_SECONDS)
ROUNDED_SECONDS = 300
"""Cities round times to this or more for privacy."""
_STEPS = (3600, 1800, 900, 600, ROUNDED_SECONDS, 60)
_AGREEING = 0.8
_DAYTIME_SECONDS = 5 * 3600


def step_of(seconds: Ints) -> int:
    """Return the seconds to which all these times are rounded, from 1 to an hour."""
    common = int(np.gcd.reduce(seconds[:100]))
    steps = (step for step in _STEPS if common % step == 0)
    return next((step for step in steps if not (seconds % step).any()), 1)


def agreeing_unit(amounts: Floats, elapsed: Floats, step: int) -> DurationUnit | None:
    """Return the unit in which durations equal the `elapsed` seconds, or None if there is none.

    Times that are rounded to `step` seconds leave single trips open, but not their mean.
    """
    known = (amounts >= 0) & (elapsed >= 0) & (elapsed < 86_400)
    amounts, elapsed = amounts[known], elapsed[known]
    errors: dict[DurationUnit, float] = {}
    for unit, seconds in UNIT_SECONDS.items() if known.any() else ():
        error = amounts * seconds - elapsed
        close = np.abs(error) <= step + 60
        bias, chance = abs(error[close].sum()), 2 * step * np.sqrt(close.sum())
        if close.mean() >= _AGREEING and bias <= chance + (60 + 0.2 * elapsed[close]).sum():
            errors[unit] = bias / close.sum()
    return min(errors, key=errors.__getitem__, default=None)


def with_checked_duration(
    table: InputTable, columns: Sequence[ColumnSample], layout: ColumnRoles
) -> ColumnRoles:
    """Return the layout with a duration only if its values are those of a duration.

    Where times are rounded, a column under any heading is the duration if it agrees with them.
    """
    others = {role: name for role, name in layout.items() if role != "duration"}
    if "start_time" not in layout:
        return layout
    start = _seconds(table, layout, "start")
    guessed = [column for column in columns if column.name == layout.get("duration")]
    if "end_time" not in layout:
        return others if guessed and _is_time_of_day(table, guessed[0], start) else layout
    elapsed = _seconds(table, layout, "end") - start
    step = step_of(start[~np.isnan(start)].astype(np.int64))
    if step < ROUNDED_SECONDS or np.isnan(elapsed).all():
        return layout
    spare = [c for c in columns if c.name not in layout.values() and _could_be_duration(c)]
    for column in guessed + spare:
        amounts, spelled = times.read_durations(table.sample[column.name], table.thousands)
        # Any number of about the right size agrees on average. It must also vary with the times.
        unit = agreeing_unit(amounts, elapsed, step)
        needs_proof = not (spelled or column in guessed)
        if unit and _varies_with(amounts * UNIT_SECONDS[unit], elapsed, needs_proof):
            return others | {"duration": column.name}
    return others


def _seconds(table: InputTable, layout: ColumnRoles, side: str) -> Floats:
    """Return the sample's times, with NaN for those that need more than their own cells."""
    named = [layout.get(f"{side}_{role}") for role in ("time", "date")]
    stamps = times.read_stamps(*(table.sample[name] for name in named if name))
    return np.where(stamps.known, stamps.seconds, np.nan)


def _could_be_duration(column: ColumnSample) -> bool:
    if column.says("id", "other", "lat", "lon", "x", "y", "station", "type", "count"):
        return False
    is_length = bool({"m", "mi", "miles", "metres", "dist"} & set(words(column.name)))
    return not is_length and (column.is_number or (column.has_times and not column.is_date))


def _varies_with(seconds: Floats, elapsed: Floats, needs_proof: bool) -> bool:
    """Test the correlation against 0 if proof is needed, or else against a true duration's."""
    known = (seconds >= 0) & (elapsed >= 0) & (elapsed < 86_400)
    seconds, elapsed = seconds[known], elapsed[known]
    if len(seconds) < 10 or not (np.ptp(seconds) and np.ptp(elapsed)):
        return not needs_proof
    correlation, chance = np.corrcoef(seconds, elapsed)[0, 1], 2.5 / np.sqrt(len(seconds))
    if needs_proof:
        return bool(correlation > max(0.15, chance))
    # Rounding only adds noise, so true durations correlate by the ratio of the two spreads.
    expected = min(np.median(np.abs(seconds - np.median(seconds))) / elapsed.std(), 1)
    return bool(correlation > expected - chance)


def _is_time_of_day(table: InputTable, column: ColumnSample, start: Floats) -> bool:
    """Return whether a column such as `travel time` says when a trip was, and not how long."""
    if column.is_number:
        return column.is_date and len(column.cells[0].as_py()) >= 10
    if not column.is_clock:
        return False
    clock = times.read_clocks(table.sample[column.name])
    follows_start = (clock.seconds - start + 60) % 86_400 < 2 * 3600
    is_late = np.median(clock.seconds[clock.known]) > _DAYTIME_SECONDS
    return bool(is_late and follows_start[clock.known].mean() > _AGREEING)
