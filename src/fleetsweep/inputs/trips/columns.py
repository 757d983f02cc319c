"""Works out which column of a trip table plays which role."""

import re
from collections.abc import Mapping

import numpy as np

from fleetsweep.inputs.tables.headings import named_columns, words
from fleetsweep.inputs.tables.profile import (
    ColumnRoles,
    ColumnSample,
    best_column,
    by_heading,
    column_samples,
    coordinate_columns,
)
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.times import DAY
from fleetsweep.inputs.trips.durations import UNITS, with_checked_duration

SIDES = ("start", "end")
CUT_TIMES = (
    "times such as 59:32.4, which a spreadsheet has cut to minutes and seconds. Use the file as "
    "the operator published it, without saving it from a spreadsheet"
)
_AXES = ("lat", "lon")
_SIDE_MARKS = {"o": "start", "1": "start", "d": "end", "2": "end"}


def recognise(table: InputTable, overrides: Mapping[str, str]) -> ColumnRoles:
    """Return the column for each role, going by headings and sampled cells.

    `overrides` maps roles to headings. Each holds only in a table that has such a column, because
    the files of a log can differ.
    """
    given = named_columns(table.columns, overrides)
    columns = by_heading(c for c in column_samples(table) if not c.says("rider"))
    layout: ColumnRoles = {}
    for side in SIDES:
        own = [c for c in columns if _side(c) == side and not c.says("other")]
        found = _time_columns(own) | coordinate_columns(own)
        found |= _station_columns([c for c in own if c.name not in found.values()])
        layout |= {f"{side}_{role}": name for role, name in found.items()}
    layout = _unsided_times(columns, layout) | layout
    layout = _unsided_coordinates(columns, layout) | layout
    layout |= _other_columns([c for c in columns if c.name not in layout.values()])
    replaced = {f"{side}_{axis}" for side in SIDES for axis in _AXES if f"{side}_point" in given}
    layout = {r: n for r, n in layout.items() if n not in given.values() and r not in replaced}
    layout |= given
    if "duration" not in given:
        layout = with_checked_duration(table, columns, layout)
    return {role: name for role, name in layout.items() if overrides.get(role) != ""}


def has_coordinates(layout: ColumnRoles, side: str) -> bool:
    return {f"{side}_lat", f"{side}_lon"} <= layout.keys() or f"{side}_point" in layout


def has_stations(layout: ColumnRoles, side: str) -> bool:
    return f"{side}_station" in layout or f"{side}_name" in layout


def what_is_missing(table: InputTable, layout: ColumnRoles) -> str | None:
    """Return why this is no usable trip table, to follow the file's name, or else None."""
    listed = table.column_listing
    if not len(table.sample):
        return "has no rows, so no trips"
    timed = "start_time" in layout and layout.keys() & {"end_time", "duration"}
    if not timed and any(c.is_cut and _side(c) for c in column_samples(table)):
        return f"has {CUT_TIMES}"
    if "start_time" not in layout:
        return (
            "has no column with the start time of trips, as a date and a time of day. "
            f"Name it in trips.columns.start_time (--column). {listed}"
        )
    for side in SIDES:
        if not (has_coordinates(layout, side) or has_stations(layout, side)):
            return (
                f"has no {side} locations: neither latitude and longitude in degrees nor stations, "
                "so trips cannot be put in zones. If it has them, name them in "
                f"trips.columns.{side}_lat and {side}_lon, or {side}_station (--column). {listed}"
            )
    if "end_time" not in layout and "duration" not in layout:
        return (
            "has neither an end time nor a duration. Name one in trips.columns.end_time or "
            f"trips.columns.duration (--column). {listed}"
        )
    return None


def _side(column: ColumnSample) -> str | None:
    """Return `start` or `end` if the heading says which end of the trip the column is about."""
    start, end = column.says("start"), column.says("end")
    if start and end:
        # "Stop" can be a station, and "rent" the trip.
        return "start" if "stop" in words(column.name) else "end"
    if start or end:
        return "start" if start else "end"
    if column.says("rental") and column.says("time", "date", "station", "location", "lat", "lon"):
        return "start"
    if column.says("lat", "lon", "x", "y", "station", "time"):
        return next((_SIDE_MARKS[word] for word in words(column.name) if word in _SIDE_MARKS), None)
    return None


def _could_be_time(column: ColumnSample) -> bool:
    if column.says("id", "station", "lat", "lon", "x", "y", "name"):
        return False
    if column.says("duration"):
        # In Romance languages one word serves for both a time and a duration.
        return not column.is_number and column.is_date
    if column.is_number and not column.says("time", "date"):
        return column.says_only("start", "end", "trip", "utc", *UNITS) and _is_epoch(column)
    return True


def _is_epoch(column: ColumnSample) -> bool:
    return len(column.cells[0].as_py()) >= 9


def _time_columns(columns: list[ColumnSample]) -> ColumnRoles:
    columns = [column for column in columns if _could_be_time(column)]
    stamp = best_column((c for c in columns if c.is_stamp), lambda c: c.says("time"))
    date = best_column(c for c in columns if c.is_date and not c.is_stamp)
    clock = best_column(c for c in columns if c.is_clock)
    # A bare time that went through a spreadsheet has one made-up date in front.
    if stamp and date and len(np.unique(stamp.stamps.micros // DAY)) == 1:
        clock, stamp = (stamp, None) if stamp.says("time") else (clock, stamp)
    if stamp:
        return {"time": stamp.name}
    if date and clock:
        return {"date": date.name, "time": clock.name}
    if date and not date.is_number and ":" in date.cells[0].as_py() and not date.says("date"):
        return {"time": date.name}
    return {"time": clock.name} if clock else {}


def _station_columns(columns: list[ColumnSample]) -> ColumnRoles:
    unrelated = ("time", "date", "lat", "lon", "x", "y", "type", "vehicle", "capacity")
    columns = [c for c in columns if not (c.says(*unrelated) or c.is_point or c.is_empty)]
    columns = [column for column in columns if not column.has_times and not column.says("duration")]
    naming = ("station", "location", "id", "name", "address")
    places = [c for c in columns if c.says(*naming) or c.says_only(*SIDES)]
    # A bare `rent` or `out` beside a `rent_station` is something else.
    places = [c for c in places if c.says(*naming) or not _is_beside_station(c, places)]
    ids = [c for c in places if c.says("id") or (c.looks_like_id and not c.says("name", "address"))]
    station = best_column(ids, lambda c: c.says("station"))
    names = [column for column in places if column not in ids]
    name = best_column(names, lambda c: not c.says("address"))
    return {role: c.name for role, c in (("station", station), ("name", name)) if c}


def _is_beside_station(column: ColumnSample, places: list[ColumnSample]) -> bool:
    vague = not {"from", "to", "start", "end", "origin", "destination"} & set(words(column.name))
    return vague and any(other.says("station") for other in places)


def _unsided_times(columns: list[ColumnSample], layout: ColumnRoles) -> ColumnRoles:
    """Find times whose headings name no end of the trip. Of two, the earlier is the start."""
    unsided = [c for c in columns if not _side(c) and not c.says("other") and _could_be_time(c)]
    if "start_time" in layout:
        date = best_column(column for column in unsided if column.is_date)
        bare = any(c.name == layout["start_time"] and c.is_clock for c in columns)
        return {"start_date": date.name} if date and bare else {}
    stamps = [column for column in unsided if column.is_stamp]
    if len(stamps) == 2 and "end_time" not in layout:
        stamps.sort(key=lambda column: np.mean(column.stamps.micros[column.stamps.known] / 1e6))
        return {"start_time": stamps[0].name, "end_time": stamps[1].name}
    return {f"start_{role}": name for role, name in _time_columns(unsided).items()}


def _unsided_coordinates(columns: list[ColumnSample], layout: ColumnRoles) -> ColumnRoles:
    """Take plain `lat` and `lon` as the start, if the end has columns of its own."""
    if has_coordinates(layout, "start") or not has_coordinates(layout, "end"):
        return {}
    found = coordinate_columns(column for column in columns if not _side(column))
    return {f"start_{role}": name for role, name in found.items()}


def _other_columns(columns: list[ColumnSample]) -> ColumnRoles:
    purposes = [c for c in columns if c.says("type") and c.says("trip", "rental")]
    purposes = [
        c
        for c in purposes
        if c.says_only("type", "trip", "rental") or c.name.endswith(".trip_type")
    ]
    columns = [c for c in columns if not c.says("other") and not c.is_empty]
    unsided = [column for column in columns if not _side(column)]
    kind = best_column(
        filter(_is_vehicle_type, unsided), lambda c: c.says("vehicle") and c.says("type")
    )
    unsided = [column for column in unsided if column is not kind]
    trip_ids = [c for c in unsided if c.says("id") and c.says_only("id", "trip", "rental")]
    operators = [c for c in unsided if c.says("operator") and c.says_only("operator", "name", "id")]
    found = {
        "duration": best_column(
            filter(_is_duration, columns), lambda c: c.is_number and c.says(*UNITS)
        ),
        "vehicle_type": kind,
        "vehicle_id": best_column(filter(_is_vehicle_id, unsided), lambda c: c.says("id")),
        "trip_id": best_column(trip_ids, lambda c: c.says("trip", "rental")),
        "operator": best_column(operators, lambda c: not c.says("id")),
        "trip_type": best_column(purposes),
    }
    return {role: column.name for role, column in found.items() if column}


def _is_vehicle_id(column: ColumnSample) -> bool:
    is_named = column.says("vehicle") and column.says_only("vehicle", "id", "name", "rental")
    return is_named and not column.has_times


def _is_vehicle_type(column: ColumnSample) -> bool:
    if column.says("type"):
        return column.says("vehicle") or bool(
            re.fullmatch("form factor|model|modelo|modele?l?", " ".join(words(column.name)))
        )
    few = len(column.cells.unique()) <= 8
    return column.says("vehicle") and column.says_only("vehicle") and few and not column.has_digits


def _is_duration(column: ColumnSample) -> bool:
    if not column.has_digits or column.says("id", "date", "type"):
        return False
    if column.is_date and not column.is_number:
        return False
    if column.says("duration"):
        return True
    of_trip = column.says_only("trip", "rental", "time", "count", *UNITS)
    return of_trip and column.says("trip", *UNITS) and column.says("time", *UNITS)
