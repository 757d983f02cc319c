"""Gives coordinates to the trips that name only stations."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.inputs.joining.evidence import Visits
from fleetsweep.inputs.joining.keys import Stop
from fleetsweep.inputs.joining.lists import AmbiguousJoinError
from fleetsweep.inputs.joining.placing import Places, StationJoin
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import Stations, is_on_globe
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.trips.columns import SIDES, has_coordinates
from fleetsweep.inputs.trips.parsing import LabelEncoder, ParsedTable
from fleetsweep.inputs.trips.timing import TimeFormat, rough_minutes

_SAMPLED_TRIPS = 5_000


def is_located(part: ParsedTable) -> bool:
    return all(has_coordinates(part.layout, side) for side in SIDES)


def locate_stops(
    parts: Sequence[ParsedTable],
    timings: Sequence[TimeFormat],
    encoder: LabelEncoder,
    lists: Sequence[Stations],
    remarks: Remarks,
) -> set[str]:
    """Fill in missing coordinates and names in place, and return the lists that match any stop.

    Stations that no list has are taken from the trip files that give coordinates.
    """
    stops = list(encoder.values)
    if len(stops) == 1 or (not lists and all(map(is_located, parts))):
        return set()
    files = [_visits(part, timing, len(stops)) for part, timing in zip(parts, timings, strict=True)]
    pairs = list(zip(parts, files, strict=True))
    seen = [] if all(map(is_located, parts)) else [_stations_seen(*pair, stops) for pair in pairs]
    join = StationJoin(stops, lists, files, remarks, [each for each in seen if len(each.lat)])
    lacking = np.zeros(len(stops), np.int64)
    for part, visits in pairs:
        if not is_located(part):
            lacking += _fill(part, visits, join, encoder)
        elif _has_gaps(part, visits, stops):
            # The file can do without the list, so a doubt about that must not stop it.
            with suppress(AmbiguousJoinError):
                _fill(part, visits, join, encoder)
    join.report()
    if lacking[1:].any():
        busiest = 1 + np.argsort(-lacking[1:], kind="stable")[: np.count_nonzero(lacking[1:])]
        where = some([each.source for each in lists], 2) or "the other trip files"
        remarks.note(f"Stations not in {where}, the busiest first: {join.listing(list(busiest))}.")
    return join.sources | {
        s.source for s in lists if any(x.startswith(s.source) for x in join.sources)
    }


def _visits(part: ParsedTable, timing: TimeFormat, stops: int) -> Visits:
    uses, (lat, lon) = np.zeros(stops, np.int64), np.full((2, stops), np.nan)
    step, ends, durations = part.rows // _SAMPLED_TRIPS + 1, [], []
    for batch in part.batches:
        for side in SIDES:
            stop = batch[f"{side}_stop"]
            uses += np.bincount(stop, minlength=stops)
            rows = is_on_globe(batch[f"{side}_lat"], batch[f"{side}_lon"])
            lat[stop[rows]], lon[stop[rows]] = (
                batch[f"{side}_lat"][rows],
                batch[f"{side}_lon"][rows],
            )
        sample = {name: values[::step] for name, values in batch.items()}
        ends.append(np.stack([sample["start_stop"], sample["end_stop"]]))
        durations.append(rough_minutes(sample, timing))
    trips, minutes = np.hstack(ends), np.hstack(durations)
    telling = (trips[0] != trips[1]) & (minutes > 0)
    uses[0], lat[0], lon[0] = 0, np.nan, np.nan
    return Visits(part.name, uses, lat, lon, trips[:, telling], minutes[telling])


def _has_gaps(part: ParsedTable, visits: Visits, stops: Sequence[Stop]) -> bool:
    """Return whether a file with coordinates has a station without them, or without a name."""
    return any(not stops[stop][1] for stop in np.flatnonzero(visits.uses).tolist()) or any(
        (
            (batch[f"{side}_stop"] > 0) & ~is_on_globe(batch[f"{side}_lat"], batch[f"{side}_lon"])
        ).any()
        for batch in part.batches
        for side in SIDES
    )


def _stations_seen(part: ParsedTable, visits: Visits, stops: Sequence[Stop]) -> Stations:
    """Build a station list from the rows of a file that have both a station and coordinates."""
    seen = np.flatnonzero(~np.isnan(visits.lat))
    ids, names = ([stops[stop][half] for stop in seen.tolist()] for half in (0, 1))
    lat, lon, capacity = visits.lat[seen], visits.lon[seen], np.full(len(seen), np.nan)
    time = int(np.median(_start_seconds(part.batches[0])))
    return Stations(part.name, lat, lon, capacity, [ids], [names] * any(names), updated=time)


def _start_seconds(batch: Arrays) -> Ints:
    """Return the starts, with the latest in place of those that are missing."""
    start = batch["start"]
    return np.where(start == times.MISSING, max(start.max(), 0), start) // times.SECOND


def _fill(part: ParsedTable, visits: Visits, join: StationJoin, encoder: LabelEncoder) -> Ints:
    """Place each trip by the lists of its own time, and count the ends left unplaced by stop."""
    matches, edges = join.choose(visits)
    lacking = np.zeros(len(visits.uses), np.int64)
    periods: dict[int, tuple[Floats, Ints]] = {}
    for batch in part.batches:
        start = _start_seconds(batch)
        period = np.searchsorted(edges, start, side="right")
        for number in pd.unique(period).tolist():
            rows = np.flatnonzero(period == number)
            if number not in periods:
                places = join.places(matches, visits, int(start[rows[0]]))
                periods[number] = places.points, _named_stops(places, encoder)
            lacking += _fill_rows(batch, rows, *periods[number])
    return lacking


def _fill_rows(batch: Arrays, rows: Ints, points: Floats, named: Ints) -> Ints:
    lacking = np.zeros(len(named), np.int64)
    for side in SIDES:
        lat, lon, stops = (batch[f"{side}_{column}"] for column in ("lat", "lon", "stop"))
        empty = rows[~is_on_globe(lat[rows], lon[rows])]
        is_listed = ~np.isnan(points[0, stops[empty]])
        lat[empty[is_listed]], lon[empty[is_listed]] = points[:, stops[empty[is_listed]]]
        lacking += np.bincount(stops[empty[~is_listed]], minlength=len(named))
        stops[rows] = named[stops[rows]]
    return lacking


def _named_stops(places: Places, encoder: LabelEncoder) -> Ints:
    """Return the number of each stop once it has the list's name, if it had none."""
    pairs = zip(encoder.values, places.names, strict=False)
    return encoder.numbers([(key, name or listed) for (key, name), listed in pairs])
