"""Gives trips their coordinates, and finds the city that they are in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.clock import is_inhabited, timezone_at
from fleetsweep._scenarios.remarks import Remarks, some
from fleetsweep._scenarios.stations import Stations, is_on_globe
from fleetsweep._scenarios.trips.columns import SIDES, has_coordinates
from fleetsweep._scenarios.trips.parsing import Part

Stop = tuple[str, str]
"""A station's id and name, as a log gives them."""


def unswap(part: Part, remarks: Remarks) -> None:
    """No latitude is above 90, so there the columns are swapped beyond doubt."""
    for side in SIDES:
        lat, lon = f"{side}_lat", f"{side}_lon"
        beyond = sum(((np.abs(b[lat]) > 90) & (np.abs(b[lon]) <= 90)).sum() for b in part.batches)
        if 2 * beyond > sum(np.isfinite(batch[lat]).sum() for batch in part.batches):
            remarks.warn(f"{part.name}: latitude and longitude are swapped, and were swapped back.")
            for batch in part.batches:
                batch[lat], batch[lon] = batch[lon], batch[lat]


def place_stops(
    parts: Sequence[Part], stops: Sequence[Stop], lists: Sequence[Stations], remarks: Remarks
) -> list[str]:
    """Fill in coordinates from station lists, in place. Returns each stop's name."""
    ids, names = [key for key, _ in stops], [name for _, name in stops]
    bare = [p for p in parts if not all(has_coordinates(p.layout, side) for side in SIDES)]
    if bare and (learned := _stations_seen(parts, stops)):
        lists = [*lists, learned]
    if bare and not lists:
        raise InputError(
            f"{bare[0].name} names stations but has no latitude and longitude for them. Give a "
            "station file with coordinates in --stations (trips.stations), or name the "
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
    lacking = np.where(np.isnan(lat), _uses(bare, len(stops)), 0)[1:]
    if lacking.any():
        busiest = 1 + np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking)]
        listed = [f"'{' '.join(filter(None, stops[stop]))}'" for stop in busiest]
        remarks.note(f"Stations not in {lists[0].source}, the busiest first: {some(listed)}.")
    return names


def centre_of(parts: Sequence[Part]) -> tuple[float, float] | None:
    batches = [batch for part in parts for batch in part.batches]
    step = sum(len(batch["start"]) for batch in batches) // 100_000 + 1
    lat, lon = (
        np.concatenate([batch[f"start_{axis}"][::step] for batch in batches])
        for axis in ("lat", "lon")
    )
    return busiest_point(lat, lon)


def busiest_point(lat: Floats, lon: Floats) -> tuple[float, float] | None:
    """The middle of the fullest square degree. A plain median can fall between two cities."""
    usable = is_on_globe(lat, lon)
    if not usable.any():
        return None
    lat, lon = lat[usable], lon[usable]
    square = np.round(lat) * 1000 + np.round(lon)
    fullest = square == pd.Series(square).mode()[0]
    return float(np.median(lat[fullest])), float(np.median(lon[fullest]))


def warn_if_swapped(centre: tuple[float, float], timezone: str | None, remarks: Remarks) -> None:
    lat, lon = centre
    if abs(lon) > 90:
        return
    here, mirrored = timezone_at(lat, lon), timezone_at(lon, lat)
    if (is_inhabited(mirrored) and not is_inhabited(here)) or mirrored == timezone != here:
        remarks.warn(
            f"Latitude and longitude look swapped: latitude {lat:.3f}, longitude {lon:.3f} is "
            f"{'in ' + here if is_inhabited(here) else 'at sea or on ice'}, and the other way "
            f"round is in {mirrored}. If so, swap them in trips.columns (--column) or in the file."
        )


def _uses(parts: Sequence[Part], stops: int) -> Ints:
    uses = np.zeros(stops, np.int64)
    for batch in (batch for part in parts for batch in part.batches):
        for side in SIDES:
            uses += np.bincount(batch[f"{side}_stop"], minlength=stops)
    return uses


def _fill(part: Part, lat: Floats, lon: Floats) -> None:
    for batch in part.batches:
        for side in SIDES:
            stop = batch[f"{side}_stop"]
            rows = ~is_on_globe(batch[f"{side}_lat"], batch[f"{side}_lon"]) & ~np.isnan(lat[stop])
            batch[f"{side}_lat"][rows] = lat[stop[rows]]
            batch[f"{side}_lon"][rows] = lon[stop[rows]]


def _stations_seen(parts: Sequence[Part], stops: Sequence[Stop]) -> Stations | None:
    """Files that have both stations and coordinates serve as a list for those that do not."""
    lat, lon = np.full((2, len(stops)), np.nan)
    for batch in (batch for part in parts for batch in part.batches):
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
