"""Gives trips their coordinates, and finds the city that they are in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.clock import is_inhabited, timezone_at
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import Stations, is_on_globe
from fleetsweep.inputs.trips.columns import SIDES, has_coordinates
from fleetsweep.inputs.trips.parsing import ParsedTable, all_batches

Stop = tuple[str, str]
"""A station's id and name, as a log gives them."""


def fix_swapped_axes(part: ParsedTable, remarks: Remarks) -> None:
    """Swap latitude and longitude back if most latitudes are above 90, which is impossible."""
    for side in SIDES:
        lat, lon = f"{side}_lat", f"{side}_lon"
        beyond = sum(((np.abs(b[lat]) > 90) & (np.abs(b[lon]) <= 90)).sum() for b in part.batches)
        if 2 * beyond > sum(np.isfinite(batch[lat]).sum() for batch in part.batches):
            remarks.warn(f"{part.name}: latitude and longitude are swapped, and were swapped back.")
            for batch in part.batches:
                batch[lat], batch[lon] = batch[lon], batch[lat]


def locate_stops(
    parts: Sequence[ParsedTable], stops: Sequence[Stop], lists: Sequence[Stations], remarks: Remarks
) -> list[str]:
    """Fill in missing coordinates from station lists, in place, and return each stop's name."""
    ids, names = [key for key, _ in stops], [name for _, name in stops]
    unlocated = [p for p in parts if not all(has_coordinates(p.layout, side) for side in SIDES)]
    if unlocated and (learned := _stations_seen(parts, stops)):
        lists = [*lists, learned]
    if unlocated and not lists:
        raise InputError(
            f"{unlocated[0].name} names stations but has no latitude and longitude for them. "
            "Give a station file with coordinates in --stations (trips.stations), or name the "
            "coordinate columns in trips.columns."
        )
    uses = _uses(parts, len(stops))
    lat, lon = np.full((2, len(stops)), np.nan)
    for stations in lists:
        rows = stations.match(ids, names, uses)
        for stop in np.flatnonzero((rows >= 0) & np.isnan(lat)):
            lat[stop], lon[stop] = stations.lat[rows[stop]], stations.lon[rows[stop]]
            names[stop] = names[stop] or stations.name(rows[stop])
    for part in parts if lists else ():
        _fill(part, lat, lon)
    lacking = np.where(np.isnan(lat), _uses(unlocated, len(stops)), 0)[1:]
    if lacking.any():
        busiest = 1 + np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking)]
        listed = [f"'{' '.join(filter(None, stops[stop]))}'" for stop in busiest]
        remarks.note(f"Stations not in {lists[0].source}, the busiest first: {some(listed)}.")
    return names


def centre_of(parts: Sequence[ParsedTable]) -> tuple[float, float] | None:
    """Return the city's centre, going by a sample of the trips' starts."""
    batches = all_batches(parts)
    step = sum(len(batch["start"]) for batch in batches) // 100_000 + 1
    lat, lon = (np.concatenate([b[f"start_{x}"][::step] for b in batches]) for x in ("lat", "lon"))
    return busiest_point(lat, lon)


def busiest_point(lat: Floats, lon: Floats) -> tuple[float, float] | None:
    """Return the median of the points in the fullest square degree, or None if there are none.

    The median of all points could fall between two cities.
    """
    usable = is_on_globe(lat, lon)
    if not usable.any():
        return None
    lat, lon = lat[usable], lon[usable]
    square = np.round(lat) * 1000 + np.round(lon)
    fullest = square == pd.Series(square).mode()[0]
    return float(np.median(lat[fullest])), float(np.median(lon[fullest]))


def city_timezone(centre: tuple[float, float] | None, given: str | None, remarks: Remarks) -> str:
    """Return the given time zone, or else that of the centre.

    Warn if the centre would be on land, or in the given zone, only with its axes swapped.
    """
    if centre is None:
        return given or "UTC"
    lat, lon = centre
    here = timezone_at(lat, lon)
    mirrored = timezone_at(lon, lat) if abs(lon) <= 90 else here
    if (is_inhabited(mirrored) and not is_inhabited(here)) or mirrored == given != here:
        remarks.warn(
            f"Latitude and longitude look swapped: latitude {lat:.3f}, longitude {lon:.3f} is "
            f"{'in ' + here if is_inhabited(here) else 'at sea or on ice'}, and the other way "
            f"round is in {mirrored}. If so, swap them in trips.columns (--column) or in the file."
        )
    return given or here


def _uses(parts: Sequence[ParsedTable], stops: int) -> Ints:
    """Count the trips that start or end at each stop."""
    uses = np.zeros(stops, np.int64)
    for batch in all_batches(parts):
        for side in SIDES:
            uses += np.bincount(batch[f"{side}_stop"], minlength=stops)
    return uses


def _fill(part: ParsedTable, lat: Floats, lon: Floats) -> None:
    for batch in part.batches:
        for side in SIDES:
            stop = batch[f"{side}_stop"]
            rows = ~is_on_globe(batch[f"{side}_lat"], batch[f"{side}_lon"]) & ~np.isnan(lat[stop])
            batch[f"{side}_lat"][rows] = lat[stop[rows]]
            batch[f"{side}_lon"][rows] = lon[stop[rows]]


def _stations_seen(parts: Sequence[ParsedTable], stops: Sequence[Stop]) -> Stations | None:
    """Build a station list from the rows that have both a station and coordinates."""
    lat, lon = np.full((2, len(stops)), np.nan)
    for batch in all_batches(parts):
        for side in SIDES:
            rows = is_on_globe(batch[f"{side}_lat"], batch[f"{side}_lon"])
            lat[batch[f"{side}_stop"][rows]] = batch[f"{side}_lat"][rows]
            lon[batch[f"{side}_stop"][rows]] = batch[f"{side}_lon"][rows]
    seen = 1 + np.flatnonzero(~np.isnan(lat[1:]))
    if not len(seen):
        return None
    ids, names = ([stops[stop][half] for stop in seen.tolist()] for half in (0, 1))
    capacity = np.full(len(seen), np.nan)
    return Stations("the other trip files", lat[seen], lon[seen], capacity, [ids], [names])
