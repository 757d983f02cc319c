"""Stations as zones: those of the operator's list, and any others that the trips name."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.stations import Stations
from fleetsweep.zones.cells import SIDES, points_km
from fleetsweep.zones.groups import Grouping, StationZone, stations_among

STATION_REACH_KM = 0.1
"""A point this near to a station is at it."""
DEPOT = "depot"
"""No station gets this name, which plans and driving tables keep for the vans' base."""
_SAME_NAME_KM = 0.5
_SERVICE_AREA_KM = 2.0
_FEWEST_USES = 5
"""An unnamed point needs so many starts and ends to count as a station."""
_LEAST_SHARE_AT_STATIONS = 0.5


def station_zones(trips: pd.DataFrame, listed: Stations | None, most: int) -> Grouping:
    """Return the stations as zones.

    A listed station counts even without trips, since vehicles may stand there, unless it is far
    from all of them. Trips that start or end away from every station go to the nearest.
    """
    remarks, ends = Remarks(), _distinct_ends(trips)
    table = _listed_table(listed, ends)
    unlisted = _unlisted_table(
        ends[_km_to(table, ends) > STATION_REACH_KM], bool(ends["name"].eq("").all())
    )
    if len(table) and len(unlisted):
        remarks.note(
            f"The trips use {counted(len(unlisted), 'station')} that the list lacks or has in "
            f"another place: {some(list(unlisted['id']))}."
        )
    table = pd.concat([table, unlisted], ignore_index=True).drop_duplicates(["id", "lat", "lon"])
    if (is_shared := table.duplicated(["lat", "lon"])).any():
        remarks.note(
            "Stations with the same coordinates are one zone, which takes in "
            f"{some(list(table['id'][is_shared]))}."
        )
    table = table[~is_shared]
    away = ends["uses"][_km_to(table, ends) > STATION_REACH_KM].sum() / ends["uses"].sum()
    if away > 1 - _LEAST_SHARE_AT_STATIONS or len(table) > most:
        problem = (
            f"there are {len(table):,}, and the limit is {most:,}"
            if len(table) > most
            else f"{away:.0%} of the trips' starts and ends are at none"
        )
        raise InputError(
            f'zones.method = "stations" makes a zone of each station, but {problem}. For a '
            'free-floating fleet, set zones.method = "h3".'
        )
    if away >= 0.001:
        remarks.note(f"{away:.1%} of starts and ends are at no station, and go to the nearest.")
    columns = (table[name].tolist() for name in ("lat", "lon", "name"))
    return Grouping(tuple(map(StationZone, _unique(table["id"].tolist()), *columns)), (), remarks)


def serves(listed: Stations, trips: pd.DataFrame) -> bool:
    """Return whether most of the trips start at a station of this list."""
    lat, lon = (trips[f"start_{axis}"].to_numpy() for axis in ("lat", "lon"))
    km = nearest_stations(lat, lon, listed.lat, listed.lon)[1]
    return bool((km <= STATION_REACH_KM).mean() >= _LEAST_SHARE_AT_STATIONS)


def without_repeats(stations: Stations) -> Stations:
    """Keep each id's latest place, which is where its docks are now."""
    keys = pd.Series(stations.ids[0] if stations.ids else [""] * len(stations.lat))
    since = np.zeros(len(keys)) if stations.since is None else np.nan_to_num(stations.since)
    keys = keys.iloc[np.argsort(since, kind="stable")]
    return stations.take(np.sort(keys.index[~keys.duplicated(keep="last") | (keys == "")]))


def as_station_list(zones: Sequence[str]) -> Stations | None:
    """Return the zones, if they are stations, as a list that can place a feed's bare ids."""
    if not (stations := stations_among(zones)):
        return None
    ids, names = [str(each) for each in stations], [each.place for each in stations]
    return Stations("zones", *coordinates(stations), np.full(len(ids), np.nan), [ids], [names])


def coordinates(stations: Sequence[StationZone]) -> tuple[Floats, Floats]:
    return np.array([each.lat for each in stations]), np.array([each.lon for each in stations])


def nearest_stations(
    lat: Floats, lon: Floats, station_lat: Floats, station_lon: Floats
) -> tuple[Ints, Floats]:
    """Return the number of the station that is nearest to each point, and its distance in km."""
    from scipy.spatial import KDTree

    codes, points = pd.factorize(lat + 1j * lon, size_hint=1024)
    km, found = KDTree(points_km(station_lat, station_lon)).query(
        points_km(points.real, points.imag)
    )
    return found[codes], km[codes]


def nearest_to_ends(trips: pd.DataFrame, stations: Sequence[StationZone]) -> list[Ints]:
    """Return the station of each trip's start, and that of its end."""
    ends = ((trips[f"{side}_{axis}"].to_numpy() for axis in ("lat", "lon")) for side in SIDES)
    return [nearest_stations(lat, lon, *coordinates(stations))[0] for lat, lon in ends]


def _distinct_ends(trips: pd.DataFrame) -> pd.DataFrame:
    """Return each name and point at which trips start or end, with its uses, the busiest first."""
    keys, sides = ["name", "lat", "lon"], []
    for side in SIDES:
        ends = trips[[f"{side}_{key}" for key in keys]].set_axis(keys, axis=1)
        uses = ends.groupby(keys, observed=True).size().rename("uses").reset_index()
        sides.append(uses.astype({"name": str}))
    ends = pd.concat(sides).groupby(keys, as_index=False).sum()
    return ends.sort_values("uses", ascending=False, kind="stable")


def _listed_table(listed: Stations | None, ends: pd.DataFrame) -> pd.DataFrame:
    if listed is None:
        return ends.iloc[:0].assign(id="")
    listed = without_repeats(listed)
    names = [listed.name(row) for row in range(len(listed.lat))]
    table = pd.DataFrame({"name": names, "lat": listed.lat, "lon": listed.lon})
    table["id"] = listed.ids[0] if listed.ids else names
    return table[_km_to(ends, table) <= _SERVICE_AREA_KM]


def _unlisted_table(ends: pd.DataFrame, has_no_names: bool) -> pd.DataFrame:
    """Return a station for each name at each of its places or, with no names, for each point."""
    if has_no_names:
        found = ends[ends["uses"] >= _FEWEST_USES]
        points = zip(found["lat"], found["lon"], strict=True)
        return found.assign(id=[f"{lat:.5f} {lon:.5f}" for lat, lon in points])
    parts, rest = [ends.iloc[:0]], ends[ends["name"] != ""]
    while len(rest):
        # Satellite positions scatter around a station, so its place is the middle of those near
        # its busiest one. What is left under that name is another station, or a stray fix.
        busiest = rest.groupby("name")[["lat", "lon"]].transform("first")
        is_near = distance_km(rest["lat"], rest["lon"], *busiest.to_numpy().T) <= _SAME_NAME_KM
        near = rest[is_near].loc[lambda rows: rows["uses"] >= _half_the_most(rows)]
        parts.append(near.groupby("name", as_index=False)[["lat", "lon"]].median())
        rest = rest[~is_near & (rest["uses"] >= _FEWEST_USES)]
    return pd.concat(parts, ignore_index=True).assign(id=lambda rows: rows["name"])


def _half_the_most(ends: pd.DataFrame) -> "pd.Series[float]":
    return ends.groupby("name")["uses"].transform("max") / 2


def _km_to(stations: pd.DataFrame, points: pd.DataFrame) -> Floats:
    if stations.empty:
        return np.full(len(points), np.inf)
    axes = (table[axis].to_numpy(float) for table in (points, stations) for axis in ("lat", "lon"))
    return nearest_stations(*axes)[1]


def _unique(names: Sequence[str]) -> list[str]:
    taken = {DEPOT: None}
    for name in names:
        candidate, copy = name or "station", 1
        while candidate in taken:
            copy += 1
            candidate = f"{name or 'station'} ({copy})"
        taken[candidate] = None
    return list(taken)[1:]
