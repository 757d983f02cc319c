"""Reads trip files into a cleaned log: parse, locate, convert times, and drop faulty rows."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import NAME_THE_COLUMNS, Stations, stations_in
from fleetsweep.inputs.tables.date_order import OrderHints, settle_order, shown_order
from fleetsweep.inputs.tables.documents import FEED_KEYS
from fleetsweep.inputs.tables.headings import words
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.trips import cleaning, places
from fleetsweep.inputs.trips.columns import recognise, what_is_missing
from fleetsweep.inputs.trips.locating import is_located, locate_stops
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.losses import check_losses
from fleetsweep.inputs.trips.overlaps import mark_duplicates
from fleetsweep.inputs.trips.parsing import LogEncoders, ParsedTable, parse_table
from fleetsweep.inputs.trips.plausibility import LogFile, doubts
from fleetsweep.inputs.trips.renaming import renamed_types
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.trips.timing import TimeFormat, timing_of
from fleetsweep.inputs.vehicle_types import normal_label

_ONLY_TRIPS_HAVE = {"end_time", "duration", "start_lat", "end_lat", "start_station", "end_station"}
_OPERATORS_FILE = re.compile(
    r"(\d+ )*(rebalanc\w+|maintenance|relocations?|redistribution)( (\d+|q|log|trips|moves))*"
)


class NoTripTableError(InputError):
    """None of the files has the columns of a trip log."""

    partly_recognised = False
    """Some table has starts and ends, so it is a faulty log and not a file of another kind."""


def read_trip_files(
    paths: Sequence[Path], settings: TripSettings, given: Sequence[Stations], remarks: Remarks
) -> TripLog:
    """Return the trips in these files as one cleaned log.

    The `given` station lists place the trips that name only stations. Without any, those among the
    files do. Notes and warnings are added to `remarks`. Raises `NoTripTableError` if no file is a
    trip log, and `InputError` if no row is usable.
    """
    encoders, opener = LogEncoders(), TableOpener(remarks, settings.encoding)
    parts, found = _parse_files(paths, opener, settings, encoders, bool(given))
    lists = list(given or found)
    if not lists and not any(map(is_located, parts)):
        raise InputError(
            f"{parts[0].name} names stations but has no latitude and longitude for them. "
            "Give a station file with coordinates in --stations (trips.stations), or name the "
            "coordinate columns in trips.columns."
            + f" Skipped: {_skipped(opener)} {NAME_THE_COLUMNS}."
            * bool(opener.skipped)
        )
    for part in parts:
        places.fix_swapped_axes(part, remarks)
    timings, guesses = _read_times(parts, lists, settings, remarks)
    matching = locate_stops(parts, timings, encoders.stops, lists, remarks)
    if not given and not all(map(is_located, parts)):
        found = [stations for stations in found if stations.source in matching] or found
    _report_skipped(opener, found, remarks)

    foreign = places.other_cities(parts, settings.max_km, remarks)
    centre = places.centre_of([part for part in parts if part.name not in foreign])
    timezone = places.city_timezone(centre, settings.timezone, remarks)
    for part, timing in zip(parts, timings, strict=True):
        cleaning.flag_faults(part, timing, timezone, centre, settings)
        for batch in part.batches if part.name in foreign else ():
            batch["faults"][:] = cleaning.Fault.OTHER_CITY
    rows = cleaning.merged(parts)
    mark_duplicates(
        rows, parts, [t.precision for t in timings], encoders.vehicle_id.values, remarks
    )
    _keep_operator(rows, encoders.operator.values, settings.operator, remarks)
    check_losses(rows, parts, centre, settings, remarks)
    dropped, faults = cleaning.count_faults(rows["faults"])
    if malformed := sum(part.malformed for part in parts):
        dropped["malformed_row"] = faults["malformed_row"] = malformed

    trips, file = cleaning.gather(rows, encoders)
    files = [LogFile(p.name, p.layout, timing) for p, timing in zip(parts, timings, strict=True)]
    remarks.warnings[:0] = doubts(trips, file, files)
    columns = {part.name: part.layout for part in parts}
    renamed = renamed_types(trips, remarks)
    return TripLog(trips, timezone, dropped, faults, columns, guesses, remarks, renamed=renamed)


def _parse_files(
    paths: Sequence[Path],
    opener: TableOpener,
    settings: TripSettings,
    encoders: LogEncoders,
    has_list: bool,
) -> tuple[list[ParsedTable], list[Stations]]:
    """Return the parsed trip tables, and any station lists that came with them."""
    overrides, of_lists = settings.columns.of("trip"), settings.columns.of("station")
    parts, lists, partly = [], [], False
    for table in opener.tables(paths):
        layout = recognise(table, overrides)
        if not (problem := what_is_missing(table, layout)):
            parts.append(parse_table(table, layout, encoders))
            continue
        opener.skipped[table.name] = (
            "has no row of headings, and " * (not table.has_header) + problem
        )
        # A list may say from when until when each station stood.
        has_ends = layout.keys() & _ONLY_TRIPS_HAVE and table.records_key not in FEED_KEYS
        has_route = layout.keys() & _ONLY_TRIPS_HAVE - {"end_time"} and has_ends
        own = Remarks() if has_list else opener.remarks
        if not has_route and (stations := stations_in(table, own, of_lists)):
            lists.append(stations)
            opener.skipped[table.name] = "lists places, but none that a trip was placed by"
        else:
            partly |= bool(has_ends)
    pa.default_memory_pool().release_unused()
    opener.check_named(overrides, "", some(paths))
    if not (parts := [part for part in parts if part.batches]):
        opener.skipped |= {each.source: "lists stations, and no trips" for each in lists}
        reasons = opener.reasons() or f"{some(paths)} is empty."
        error = NoTripTableError(f"No trips found. {reasons}")
        error.partly_recognised = partly
        raise error
    if not has_list and not all(map(is_located, parts)):
        opener.check_named(of_lists | {"capacity": ""}, "station_", some(paths))
    return _riders_files(parts, opener), lists


def _riders_files(parts: list[ParsedTable], opener: TableOpener) -> list[ParsedTable]:
    """Set aside files such as `rebalancing.csv`, unless there are no others."""
    own = [p.name for p in parts if _OPERATORS_FILE.fullmatch(_stem(p.name))]
    if len(own) == len(parts):
        return parts
    opener.skipped |= dict.fromkeys(own, "is named as the operator's own trips; rename it if not")
    return [part for part in parts if part.name not in own]


def _stem(name: str) -> str:
    return " ".join(words(Path(name).name.partition(".")[0]))


def _skipped(opener: TableOpener) -> str:
    opener.skipped = {name: why.split(". ")[0] for name, why in opener.skipped.items()}
    return opener.reasons()


def _report_skipped(opener: TableOpener, lists: Sequence[Stations], remarks: Remarks) -> None:
    if lists:
        remarks.note(f"Station lists, and not trips: {some([s.source for s in lists])}.")
    for stations in lists:
        opener.skipped.pop(stations.source, None)
    if opener.skipped:
        remarks.warn(f"Skipped: {_skipped(opener)}")


def _read_times(
    parts: Sequence[ParsedTable],
    lists: Sequence[Stations],
    settings: TripSettings,
    remarks: Remarks,
) -> tuple[list[TimeFormat], dict[str, str]]:
    """Settle dates and units. Return each file's format, and what all guessed alike."""
    # Trips are placed by their dates, so the region's custom must come from what is placed already.
    region = places.centre_of(parts) or next(
        (places.busiest_point(each.lat, each.lon) for each in lists), None
    )
    shown = frozenset(filter(None, (shown_order(part.stamps()) for part in parts)))
    timezone = places.city_timezone(region, settings.timezone, Remarks())
    hints = OrderHints(settings.date_order, timezone, shown)
    orders = {settle_order(part.name, part.stamps(), hints, remarks) for part in parts}
    timings = [timing_of(part, settings, remarks) for part in parts]
    units = {each.guessed_unit for each in timings}
    guesses: dict[str, Iterable[object]] = {"date_order": orders, "duration_unit": units}
    made = {key: [str(value) for value in values if value] for key, values in guesses.items()}
    return timings, {key: values[0] for key, values in made.items() if len(values) == 1}


def _keep_operator(
    rows: Arrays, operators: Sequence[str], wanted: str | None, remarks: Remarks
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
    rows["faults"][~kept[rows["operator"]]] |= np.uint16(cleaning.Fault.OTHER_OPERATOR)
