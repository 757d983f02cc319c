"""Dividing a city into zones, and finding a point's zone. A zone is H3 cells or a station."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h3.api.basic_int as h3
import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.extras import require_extra
from fleetsweep.core.files import InputFiles
from fleetsweep.core.geo import KM_PER_DEGREE, distance_km
from fleetsweep.inputs.cell_lookup import cells_of
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.stations import Stations
from fleetsweep.zones.cells import SIDES, centres_of, edge_km, trip_cells, trip_ends_by_cell
from fleetsweep.zones.groups import Grouping, cells_in, stations_among
from fleetsweep.zones.settings import ZoneSettings
from fleetsweep.zones.stations import (
    STATION_REACH_KM,
    coordinates,
    nearest_stations,
    nearest_to_ends,
    station_zones,
)

MAX_ZONES = 5_000


@dataclass(frozen=True)
class Zoning:
    """The zones of a trip log, and the zone in which each trip starts and ends."""

    zones: tuple[str, ...]
    places: tuple[str, ...]
    """The name of each zone's busiest station, or "" where it has none."""
    lat: Floats
    """With `lon`, a point in each zone where trips start or end."""
    lon: Floats
    origin: Ints
    """With `destination`, a zone number for each trip."""
    destination: Ints
    outlying: Bools | None = None
    """Marks trips with an end in a dropped cell, if any. Such an end is given the nearest zone."""

    def without_outlying(self, trips: pd.DataFrame) -> tuple["Zoning", pd.DataFrame]:
        """Return the zoning and the trips, both without the trips that are marked `outlying`."""
        if self.outlying is None:
            return self, trips
        kept = ~self.outlying
        origin, destination = self.origin[kept], self.destination[kept]
        zoning = replace(self, origin=origin, destination=destination, outlying=None)
        return zoning, trips[kept].reset_index(drop=True)


def group_trips(
    trips: pd.DataFrame, settings: ZoneSettings, files: InputFiles, listed: Stations | None = None
) -> Grouping | None:
    """Return the zones that `zones.method` makes, or None if each cell is a zone.

    `listed` is the operator's station list, for `zones.method = "stations"`.
    """
    if settings.method == "h3":
        return None
    if settings.method == "stations":
        return station_zones(trips, listed, MAX_ZONES)
    require_extra("zoning", f'zones.method = "{settings.method}"')
    from fleetsweep.zones.grouping import group_cells

    return group_cells(trips, settings, files)


def zone_trips(
    trips: pd.DataFrame, settings: ZoneSettings, grouping: Grouping | None = None
) -> Zoning:
    """Divide the area of the trips into zones, and assign both ends of each trip to one.

    Args:
        trips: The table of a `TripLog`.
        settings: The `[zones]` table.
        grouping: The result of `group_trips`. If it is needed and not given, it is made here, with
            `zones.roads` taken as relative to the working folder.

    Raises:
        InputError: There would be more than `MAX_ZONES` zones.
    """
    grouping = grouping or group_trips(trips, settings, InputFiles(Path()))
    if grouping and (stations := stations_among(grouping.zones)):
        places = tuple(station.place for station in stations)
        origin, destination = (ends.astype(np.int32) for ends in nearest_to_ends(trips, stations))
        return Zoning(grouping.zones, places, *coordinates(stations), origin, destination)
    cells, ends = trip_cells(trips, settings.resolution)
    if grouping is None:
        zones, own = _cell_zones(cells, ends, settings)
        nearest = own
    else:
        zones, centres = grouping.zones, centres_of(cells).T
        own, nearest = (locate(centres[0], centres[1], zones, km) for km in (0, np.inf))
    if len(zones) > MAX_ZONES:
        fix = "raise zones.merge_below" if grouping is None else "raise zones.max_cells"
        raise InputError(
            f"The trips fall in {len(zones):,} zones, and the limit is {MAX_ZONES:,}. Lower "
            f"zones.resolution (now {settings.resolution}) or {fix}."
        )
    points = _representative_points(trips, *(own.astype(np.int32)[end] for end in ends))
    origin, destination = (nearest.astype(np.int32)[end] for end in ends)
    outlying = None
    if grouping and grouping.outlying:
        dropped = np.isin(cells, [h3.str_to_int(cell) for cell in grouping.outlying])
        outlying = dropped[ends[0]] | dropped[ends[1]]
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    return Zoning(zones, tuple(points["name"]), lat, lon, origin, destination, outlying)


def locate(lat: Floats, lon: Floats, zones: Sequence[str], within_km: float = 0.0) -> Ints:
    """Return the zone number of each point, or -1 for a point that is in no zone.

    A point outside all zones is given the nearest one, if that is at most `within_km` away.
    """
    if stations := stations_among(zones):
        found, km = nearest_stations(lat, lon, *coordinates(stations))
        return np.where(km <= STATION_REACH_KM + within_km, found, -1)
    numbers = {
        h3.str_to_int(cell): number for number, zone in enumerate(zones) for cell in cells_in(zone)
    }
    resolutions = sorted({h3.get_resolution(cell) for cell in numbers}, reverse=True)
    codes, cells = pd.factorize(cells_of(lat, lon, resolutions[0]), size_hint=1024)
    # The finest listed cell that contains a point decides its zone.
    parents = ([h3.cell_to_parent(int(cell), level) for level in resolutions] for cell in cells)
    owners = [next((numbers[c] for c in chain if c in numbers), -1) for chain in parents]
    found = np.array(owners, np.int64)[codes]
    if within_km:
        centres = np.array([h3.cell_to_latlng(cell) for cell in numbers])
        reach = np.array([edge_km(h3.get_resolution(cell)) for cell in numbers])
        zone_of_cell = list(numbers.values())
        for point in np.flatnonzero(found < 0):
            beyond = distance_km(lat[point], lon[point], *centres.T) - reach
            found[point] = zone_of_cell[beyond.argmin()] if beyond.min() <= within_km else -1
    return found


def are_cells(names: Sequence[str]) -> bool:
    """Return whether all the names lie on the map: H3 cells, groups of them, or stations."""
    try:
        return all(h3.is_valid_cell(h3.str_to_int(cells_in(name)[0])) for name in names)
    except (ValueError, OverflowError):
        return False


def cell_centre(name: str) -> tuple[float, float]:
    """Return the latitude and longitude of a cell's centre, or of a group's busiest cell."""
    lat, lon = h3.cell_to_latlng(h3.str_to_int(cells_in(name)[0]))
    return lat, lon


def warn_if_coarse(trips: pd.DataFrame, resolution: int, remarks: Remarks) -> int:
    """Warn if coordinates are rounded so much that trips would fall in the wrong zones.

    Returns:
        A resolution that suits the coordinates, which is `resolution` itself if that does.
    """
    sample = trips.iloc[:: len(trips) // 100_000 + 1]
    points = np.concatenate([sample[[f"{side}_lat", f"{side}_lon"]] for side in SIDES])
    for decimals in range(5):
        step_km = KM_PER_DEGREE / 10**decimals
        share = (np.abs(points - points.round(decimals)) < 1e-9).all(axis=1).mean()
        if step_km > edge_km(resolution) and share > 0.1:
            fits = max((level for level in range(13) if edge_km(level) >= step_km), default=0)
            remarks.warn(
                f"Coordinates are coarser than the zones: {share:.0%} are rounded to {decimals} "
                f"decimals ({step_km:.2g} km), and a zone's edge is {edge_km(resolution):.2g} km. "
                f"Set zones.resolution = {fits}."
            )
            return fits
    return resolution


def _cell_zones(
    cells: Ints, ends: list[Ints], settings: ZoneSettings
) -> tuple[tuple[str, ...], Ints]:
    """Return the zones' names, and the zone number of each cell.

    Cells with few trips are replaced by their H3 parents (Gottschling 2021, section 5.2).
    """
    visits = trip_ends_by_cell(ends, len(cells))
    merged = cells.copy()
    if settings.resolution > 0:
        quiet = visits < np.quantile(visits, settings.merge_below)
        merged[quiet] = [h3.cell_to_parent(int(cell)) for cell in cells[quiet]]
    zones, zone_of_cell = np.unique(merged, return_inverse=True)
    return tuple(h3.int_to_str(int(zone)) for zone in zones), zone_of_cell


def _representative_points(trips: pd.DataFrame, origin: Ints, destination: Ints) -> pd.DataFrame:
    """Pick each zone's busiest station, or else the trip end nearest to the median of them all."""
    sides = []
    for side, zone in zip(SIDES, (origin, destination), strict=True):
        # An even sample of a huge log, with at least one trip from every zone.
        firsts = np.flatnonzero(~pd.Series(zone).duplicated())
        rows = np.union1d(np.arange(0, len(trips), len(trips) // 500_000 + 1), firsts)
        rows = rows[zone[rows] >= 0]
        taken = {part: trips[f"{side}_{part}"].iloc[rows].to_numpy() for part in ("lat", "lon")}
        names = trips[f"{side}_name"].iloc[rows].astype(str).array
        sides.append(pd.DataFrame({"zone": zone[rows], "name": names, **taken}))
    visits = pd.concat(sides, ignore_index=True)
    named = visits["name"] != ""
    visits["uses"] = visits.groupby(["zone", "name"])["lat"].transform("size").where(named, 0)
    middle = visits.groupby(["zone", "name"])[["lat", "lon"]].transform("median")
    visits["off"] = distance_km(visits["lat"], visits["lon"], middle["lat"], middle["lon"])
    visits = visits[visits["uses"] == visits.groupby("zone")["uses"].transform("max")]
    visits = visits[visits["off"] == visits.groupby(["zone", "name"])["off"].transform("min")]
    return visits.sort_values(["zone", "name", "lat", "lon"]).drop_duplicates("zone")
