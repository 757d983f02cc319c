"""Reads trip files into a cleaned log: parse, locate, convert times, and drop faulty rows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import Stations, stations_in
from fleetsweep.inputs.tables.date_order import OrderHints, settle_order, shown_order
from fleetsweep.inputs.tables.documents import FEED_KEYS
from fleetsweep.inputs.tables.headings import same_heading
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.trips import cleaning, places
from fleetsweep.inputs.trips.columns import recognise, what_is_missing
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.parsing import LogEncoders, ParsedTable, all_batches, parse_table
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.trips.timing import timing_of
from fleetsweep.inputs.vehicle_types import normal_label

_MUCH_DROPPED = 0.1
_ONLY_TRIPS_HAVE = {"end_time", "duration", "start_lat", "end_lat", "start_station", "end_station"}
_ADVICE = {
    "missing_start_time": "Check trips.columns.start_time, and how its dates are written.",
    "missing_end_time": "Check trips.columns.end_time.",
    "missing_location": "A station file (--stations) can fill in coordinates.",
    "unmatched_station": "Use a station file (--stations) from the same time as the trips.",
    "far_away": "If the service area is that large, raise trips.max_km.",
    "negative_duration": "Check trips.columns.start_time and end_time, and trips.date_order.",
    "too_long": "Check trips.date_order and trips.duration_unit, or raise trips.max_hours.",
    "duplicate": "Check whether the files overlap.",
}


class NoTripTableError(InputError):
    """None of the files has the columns of a trip log."""

    partly_recognised = False
    """Some table has starts and ends, so it is a faulty log and not a file of another kind."""


def read_trip_files(
    paths: Sequence[Path], settings: TripSettings, stations: Stations | None, remarks: Remarks
) -> TripLog:
    """Return the trips in these files as one cleaned log.

    `stations` gives coordinates to trips that name only stations. Without it, station lists among
    the files are used. Notes and warnings are added to `remarks`. Raises `NoTripTableError` if no
    file is a trip log, and `InputError` if no row is usable.
    """
    encoders = LogEncoders()
    parts, lists = _parse_files(paths, settings, encoders, remarks)
    for part in parts:
        places.fix_swapped_axes(part, remarks)
    lists = [stations] if stations else lists
    names = places.locate_stops(parts, encoders.stops.values, lists, remarks)
    centre = places.centre_of(parts)
    timezone = places.city_timezone(centre, settings.timezone, remarks)
    guesses = _check_rows(parts, settings, timezone, centre, remarks)

    batches = all_batches(parts)
    cleaning.mark_duplicates(batches)
    _keep_operator(batches, encoders.operator.values, settings.operator, remarks)
    dropped, faults = cleaning.count_faults(batches)
    if malformed := sum(part.malformed for part in parts):
        dropped["malformed_row"] = faults["malformed_row"] = malformed
    trips = cleaning.gather(batches, encoders, names)
    columns = {part.name: part.layout for part in parts}
    log = TripLog(trips, timezone, dropped, faults, columns, guesses, remarks)
    _check_losses(log)
    return log


def _parse_files(
    paths: Sequence[Path], settings: TripSettings, encoders: LogEncoders, remarks: Remarks
) -> tuple[list[ParsedTable], list[Stations]]:
    """Return the parsed trip tables, and any station lists that came with them."""
    opener = TableOpener(remarks, settings.encoding)
    overrides = settings.columns.model_dump(exclude_none=True)
    parts, lists, partly = [], [], False
    headings: dict[str, None] = {}
    for table in opener.tables(paths):
        headings |= dict.fromkeys(table.columns)
        layout = recognise(table, overrides)
        if not (problem := what_is_missing(table, layout)):
            parts.append(parse_table(table, layout, encoders))
            continue
        opener.skipped[table.name] = problem
        if layout.keys() & _ONLY_TRIPS_HAVE and table.records_key not in FEED_KEYS:
            partly = True
        elif stations := stations_in(table, Remarks()):
            lists.append(stations)
    pa.default_memory_pool().release_unused()
    for role, wanted in overrides.items():
        if wanted and headings and not any(same_heading(wanted, name) for name in headings):
            raise InputError(
                f"trips.columns.{role}: there is no column '{wanted}' in {some(paths)}. "
                + suggestion(wanted, headings)
            )
    if not (parts := [part for part in parts if part.batches]):
        reasons = opener.reasons() or f"{some(paths)} is empty."
        error = NoTripTableError(f"No trips found. {reasons}")
        error.partly_recognised = partly
        raise error
    _report_skipped(opener, lists, remarks)
    return parts, lists


def _report_skipped(opener: TableOpener, lists: Sequence[Stations], remarks: Remarks) -> None:
    if lists:
        remarks.note(f"Station lists, and not trips: {some([s.source for s in lists])}.")
    for stations in lists:
        opener.skipped.pop(stations.source, None)
    if opener.skipped:
        opener.skipped = {name: why.split(". ")[0] for name, why in opener.skipped.items()}
        remarks.warn(f"Skipped: {opener.reasons()}")


def _check_rows(
    parts: Sequence[ParsedTable],
    settings: TripSettings,
    timezone: str,
    centre: tuple[float, float] | None,
    remarks: Remarks,
) -> dict[str, str]:
    """Convert times and flag faults, and return the settings that all files guessed alike."""
    shown = frozenset(filter(None, (shown_order(part.stamps()) for part in parts)))
    hints = OrderHints(settings.date_order, timezone, shown)
    guesses: dict[str, set[str | None]] = {"date_order": set(), "duration_unit": set()}
    for part in parts:
        guesses["date_order"].add(settle_order(part.name, part.stamps(), hints, remarks))
        timing = timing_of(part, settings, timezone, remarks)
        guesses["duration_unit"].add(timing.guessed_unit)
        cleaning.flag_faults(part, timing, centre, settings)
    made = {key: [value for value in values if value] for key, values in guesses.items()}
    return {key: values[0] for key, values in made.items() if len(values) == 1}


def _keep_operator(
    batches: Sequence[Arrays], operators: Sequence[str], wanted: str | None, remarks: Remarks
) -> None:
    """Flag the rows of every operator other than the wanted one."""
    if wanted is None:
        if len(operators) > 2:
            remarks.warn(
                f"The log has several operators ({some(operators[1:], 8)}), which are taken as "
                "one fleet. Set trips.operator (--operator) to keep one."
            )
        return
    kept = np.array([normal_label(name) == normal_label(wanted) for name in operators])
    if not kept.any():
        hint = suggestion(wanted, operators[1:]) if operators[1:] else "See trips.columns.operator."
        raise InputError(f"trips.operator: the log has no operator '{wanted}'. {hint}")
    for batch in batches:
        batch["faults"][~kept[batch["operator"]]] |= np.uint16(cleaning.Fault.OTHER_OPERATOR)


def _check_losses(log: TripLog) -> None:
    """Warn if many rows were dropped, and raise `InputError` if all were."""
    losses = {reason: n for reason, n in log.dropped.items() if reason != "other_operator"}
    lost = sum(losses.values())
    if lost <= _MUCH_DROPPED * (lost + len(log.trips)) and len(log.trips):
        return
    ranked = sorted(losses, key=lambda reason: -losses[reason])
    account = ", ".join(f"{losses[reason]:,} {reason.replace('_', ' ')}" for reason in ranked)
    advice = f" {_ADVICE[ranked[0]]}" if ranked[0] in _ADVICE else ""
    if not len(log.trips):
        raise InputError(f"No usable rows in {some(list(log.columns))}: {account}.{advice}")
    share = f"{lost / (lost + len(log.trips)):.0%} of the rows"
    log.remarks.warn(f"{share} were dropped ({account}), so demand is too low.{advice}")
