"""Counting today's vehicles and docks by zone."""

import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.inputs.feeds.snapshots import FeedFiles, Place, Snapshots, read_snapshots
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.stations import Stations, is_on_globe, stations_in
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.sources import is_web_url, public_name
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.vehicle_types import Labels, type_numbers
from fleetsweep.scenarios.city import NO_LIMIT
from fleetsweep.zones.groups import stations_among
from fleetsweep.zones.stations import as_station_list, without_repeats
from fleetsweep.zones.zoning import are_cells, cell_centre, locate

NEAR_KM = 1.0
"""A vehicle outside all zones counts for the nearest one within this distance."""


def given_place(given: str, option: str) -> Place:
    """Return the URL or the existing path that was given for a command's `option`."""
    if is_web_url(given):
        return given
    if not Path(given).exists():
        raise InputError(f"{option}: {given} does not exist. Check the path.")
    return Path(given)


def read_positions(
    path: Place,
    zones: Sequence[str],
    vehicles: Sequence[str],
    *,
    labels: Labels | None = None,
) -> Ints:
    """Read a feed or a table, and return its vehicles by type and zone.

    Vehicles that cannot be placed are reported with `warnings.warn`.

    Args:
        path: A file, a folder or a URL.
        zones: The study's zones.
        vehicles: The names of the study's vehicle types.
        labels: What else each type is called.
    """
    remarks = Remarks()
    snapshots = read_snapshots([path], remarks, fallback=as_station_list(zones))
    named = {name: (labels or {}).get(name, ()) for name in vehicles}
    positions = count_positions(public_name(path), snapshots, zones, named, remarks)
    for text in remarks.warnings:
        warnings.warn(text, stacklevel=2)
    return positions


def count_positions(
    name: str, snapshots: Snapshots, zones: Sequence[str], labels: Labels, remarks: Remarks
) -> Ints:
    """Return the rentable vehicles of the latest snapshot, by type and zone.

    Args:
        name: What messages call the source.
        snapshots: The feed or table that was read.
        zones: The study's zones.
        labels: The study's vehicle types, each with what else it is called.
        remarks: Receives notes and warnings on the vehicles that are left out.

    Raises:
        InputError: A row names an unknown zone, or no vehicle matches a zone or a type.
    """
    rows = _latest(name, snapshots.rows, remarks)
    if disabled := int(rows["count"][~rows["in_service"]].sum()):
        remarks.note(f"{name}: left out {counted(disabled, 'vehicle')} that cannot be rented.")
    rows = rows[rows["in_service"]]
    count = rows["count"].to_numpy(np.int64)
    zone, kind = _zones_of(name, rows, zones), _types_of(name, rows, labels, remarks)
    if outside := count[zone < 0].sum():
        if outside == count.sum():
            raise InputError(
                f"{name}: no vehicle is in or near a zone of the study. Check that it is the same "
                "city, and that latitude and longitude are not swapped."
            )
        remarks.warn(
            f"{name}: left out {outside:,} of {counted(count.sum(), 'vehicle')} that have no "
            f"position, or none within {NEAR_KM:g} km of a zone."
        )
    if stations_among(zones):
        _warn_of_strays(name, rows[zone >= 0], zones, remarks)
    positions = np.zeros((len(labels), len(zones)), np.int64)
    known = (zone >= 0) & (kind >= 0)
    np.add.at(positions, (kind[known], zone[known]), count[known])
    return positions


def read_docks(place: Place, trips: TripSettings, remarks: Remarks) -> Stations:
    """Return the station list that `zones.capacity` names."""
    name, opener = public_name(place), TableOpener(remarks, trips.encoding)
    named = trips.columns.of("station")
    lists = [found for t in opener.tables([place]) if (found := stations_in(t, remarks, named))]
    if not lists:
        files = FeedFiles(opener, trips.columns)
        files.read(place)
        if not files.lists:
            files.read_beside(place, "station_information")
        lists = files.lists
    if not lists or np.isnan(lists[0].capacity).all():
        raise InputError(
            f"zones.capacity: {name} gives no stations with coordinates and a capacity. "
            "Use GBFS station_information, or name the columns in trips.columns.station_capacity, "
            "station_lat and station_lon."
        )
    return lists[0]


def read_capacity(
    place: Place, zones: Sequence[str], trips: TripSettings, remarks: Remarks
) -> Ints:
    """Return the docks in each zone: `NO_LIMIT` if it has no station, or one of unknown size."""
    name, stations = public_name(place), read_docks(place, trips, remarks)
    if stations_among(zones) or stations.since is not None:
        stations = without_repeats(stations)
    zone = locate(stations.lat, stations.lon, zones)
    if (zone < 0).all():
        raise InputError(f"zones.capacity: no station in {name} is in a zone. Is it the same city?")
    docks = np.bincount(zone[zone >= 0], stations.capacity[zone >= 0].clip(0), len(zones))
    limited = np.isin(np.arange(len(zones)), zone) & ~np.isnan(docks)
    if not limited.all():
        remarks.note(f"{name} leaves {counted((~limited).sum(), 'zone')} without a capacity.")
    return np.where(limited, np.minimum(docks, NO_LIMIT), NO_LIMIT).astype(np.int64)


def _latest(name: str, rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    if (operators := rows["operator"].nunique()) > 1:
        remarks.warn(f"{name} has {operators} operators, taken as one. See trips.operator.")
    # A system's station feed and vehicle feed each have a time of their own.
    feed = [rows["operator"], rows["vehicle"] == ""]
    latest = rows["time"] == rows["time"].groupby(feed).transform("max")
    if not latest.all():
        remarks.note(f"{name} has several snapshots. The latest gives the positions.")
    return rows[latest]


def _warn_of_strays(name: str, rows: pd.DataFrame, zones: Sequence[str], remarks: Remarks) -> None:
    """Warn of vehicles that count for a station without standing at it."""
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    placed = is_on_globe(lat, lon) & ~rows["zone"].isin(list(zones)).to_numpy()
    away = locate(lat[placed], lon[placed], zones) < 0
    if strays := int(rows["count"].to_numpy()[placed][away].sum()):
        remarks.warn(
            f"{name} has {counted(strays, 'vehicle')} at none of the study's stations. Each counts "
            "for the nearest one, where a crew will not find it. If stations are missing, give a "
            "newer station list."
        )


def _zone_numbers(zones: Sequence[str]) -> dict[str, int]:
    """Number the zones by what a table may call them. A station's name serves if it is unique."""
    places = [station.place.strip().casefold() for station in stations_among(zones)]
    uses = Counter(places)
    numbers = {place: number for number, place in enumerate(places) if place and uses[place] == 1}
    numbers |= {zone.strip().casefold(): number for number, zone in enumerate(zones)}
    return numbers | {zone: number for number, zone in enumerate(zones)}


def _zones_of(name: str, rows: pd.DataFrame, zones: Sequence[str]) -> Ints:
    """Return each row's zone number, from its zone's name or else its coordinates, or -1."""
    lat, lon = rows["lat"].to_numpy().copy(), rows["lon"].to_numpy().copy()
    numbers = _zone_numbers(zones)
    found = np.full(len(rows), -1)
    by_point = are_cells(zones)
    for row, zone in enumerate(rows["zone"]):
        found[row] = numbers.get(zone, numbers.get(zone.casefold(), -1))
        if found[row] >= 0 or (by_point and not np.isnan(lat[row])) or not zone:
            continue
        if not (by_point and are_cells([zone])):
            raise InputError(f"{name}: the study has no zone '{zone}'. {suggestion(zone, zones)}")
        lat[row], lon[row] = cell_centre(zone)
    wanted = (found < 0) & is_on_globe(lat, lon)
    if wanted.any():
        if not by_point:
            raise InputError(
                f"{name} has coordinates, but the study's zones are names with no place on a map. "
                "Give a table with the columns zone, vehicle and count."
            )
        found[wanted] = locate(lat[wanted], lon[wanted], zones, NEAR_KM)
    return found


def _types_of(name: str, rows: pd.DataFrame, labels: Labels, remarks: Remarks) -> Ints:
    """Return each row's type number, from its vehicle type or else its form factor, or -1."""
    kind = np.full(len(rows), -1)
    for column in ("vehicle_type", "form_factor"):
        codes, found = pd.factorize(rows[column])
        kind = np.where(kind < 0, np.array(type_numbers(list(found), labels), int)[codes], kind)
    if len(labels) == 1:
        kind[rows["vehicle_type"] == ""] = 0
    unmatched = rows[(kind < 0) & (rows["count"] > 0)]
    if len(unmatched):
        listed = some([f"'{label}'" for label in unmatched["vehicle_type"].unique()], 8)
        problem = (
            f"{name}: {counted(int(unmatched['count'].sum()), 'vehicle')} of type {listed} match "
            f"none of the study's types ({some(list(labels), 8)})"
        )
        fix = 'Rename them, or list them in a [vehicles] table\'s `labels` ("" for no type).'
        if not rows["count"][kind >= 0].any():
            raise InputError(f"{problem}. {fix}")
        remarks.warn(f"{problem}, and are left out. {fix}")
    return kind
