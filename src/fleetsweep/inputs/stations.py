"""Reads station lists."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.days import DAY
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.date_order import OrderHints, settle_order
from fleetsweep.inputs.tables.headings import meanings, named_columns, words
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.profile import (
    ColumnRoles,
    ColumnSample,
    best_column,
    by_heading,
    column_samples,
    coordinate_columns,
)
from fleetsweep.inputs.tables.sources import public_name
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import ArrowColumn, labels, numbers, points, texts

SAME_PLACE_KM = 0.2
"""A station that is moved less far, as across a street, is still the same station."""
NAME_THE_COLUMNS = (
    "A station list's columns can be named in trips.columns.station_id, station_lat and "
    "station_lon (--column)"
)
_ROW_NUMBERS = (["fid"], ["objectid"], ["object", "id"], ["gid"])
_DOCKS = re.compile("dock|rack|base|slot|stand|locker|borne|ancla|capac|kapa[sz]|places|spaces")
_NOT_ALL_DOCKS = re.compile(
    "avail|free|empty|open|vacant|disabled|broken|used|occupied|libre|disp|frei|return|reserv"
)
_UNTIL = re.compile("validto|until|till|removed|removal|closed|enddate|decommission")
_MOST_FORMER_NAMES = 3
_SINCE = re.compile("from|since|start|install|open|online|creat|effective|valid$|modif|updat|year")


@dataclass(frozen=True)
class Stations:
    """A station list. Each array and each inner list has one entry for each station.

    An id that has stood in two places has two entries.
    """

    source: str
    lat: Floats
    lon: Floats
    capacity: Floats
    """NaN where it is not known."""
    ids: list[list[str]]
    """Every column that could hold the ids that a log uses, the likeliest first."""
    names: list[list[str]]
    """The same for names, which some lists give in several languages."""
    headings: list[str] = field(default_factory=list)
    """The headings of the columns in `ids`, and then of those in `names`."""
    since: Floats | None = None
    """From when each entry holds, in seconds since 1970, or NaN."""
    updated: int | None = None
    """When the whole list held, if the file says so."""
    key_is_given: bool = False
    """The user has named the first of `ids` as the column to join on."""

    def name(self, row: int) -> str:
        return self.names[0][row] if self.names and row >= 0 else ""

    def take(self, rows: Ints) -> "Stations":
        """Return the list of these entries."""
        return replace(
            self,
            lat=self.lat[rows],
            lon=self.lon[rows],
            capacity=self.capacity[rows],
            ids=[[column[row] for row in rows] for column in self.ids],
            names=[[column[row] for row in rows] for column in self.names],
            since=None if self.since is None else self.since[rows],
        )


def read_station_lists(
    places: Sequence[Path | str], remarks: Remarks, code_page: str | None, named: Mapping[str, str]
) -> list[Stations]:
    """Return the station lists in these files or URLs, or raise `InputError` if there are none."""
    opener, lists = TableOpener(remarks, code_page), []
    for table in opener.tables(places):
        if stations := stations_in(table, remarks, named):
            lists.append(stations)
        else:
            needs = "a station id or name, and latitude and longitude in degrees"
            opener.skip(table, f"needs rows with {needs}.")
    opener.check_named({**named, "capacity": ""}, "station_", some([*map(public_name, places)]))
    if not lists:
        raise InputError(
            f"trips.stations (--stations): no station list found. {opener.reasons()} "
            f"{NAME_THE_COLUMNS}."
        )
    return lists


def stations_in(
    table: InputTable, remarks: Remarks, named: Mapping[str, str] | None = None
) -> Stations | None:
    """Return the table as a station list, or None if it is not one.

    `named` gives the headings for roles such as `id` and `lat`, in place of the guesses.
    """
    roles, ids, names = _recognise(column_samples(table), named or {})
    if not (ids or names) or not ({"lat", "lon"} <= roles.keys() or "point" in roles):
        return None
    whole = table.whole([*roles.values(), *ids, *names])
    lat, lon = read_coordinates(whole, roles)
    if np.count_nonzero(np.abs(lat) > 90) > len(lat) / 2:
        remarks.warn(f"{table.name}: latitude and longitude are swapped, and were swapped back.")
        lat, lon = lon, lat
    placed = is_on_globe(lat, lon)
    if table.malformed:
        remarks.warn(f"{table.name}: left out {counted(table.malformed, 'malformed row')}.")
    if not placed.all():
        remarks.note(f"{table.name}: {counted((~placed).sum(), 'row')} without usable coordinates.")
    places = len(pd.unique(lat[placed].round(3) + 1j * lon[placed].round(3)))
    # Readings from one or two spots, such as the weather, are no list of stations.
    if not places or (places <= 2 and placed.sum() >= 10 * places):
        return None
    whole = whole.filter(placed)
    cells = {name: cell_texts(whole[name]) for name in ids + names}
    # An id that most stations share is that of a system or a district.
    ids = [n for n in ids if n == roles.get("id") or 3 * len(set(cells[n])) >= places] or ids[
        : not names
    ]
    ids.sort(key=lambda name: name != roles.get("id") and 3 * len(set(cells[name])) < 2 * places)
    stated = times.read_stamps(pa.array([str(table.header.get("last_updated", ""))]))
    stations = Stations(
        table.name,
        lat[placed],
        lon[placed],
        _docks(whole[roles["capacity"]]) if "capacity" in roles else np.full(len(whole), np.nan),
        [cells[name] for name in ids],
        [cells[name] for name in names],
        ids + names,
        _since(whole, roles, cells[(ids or names)[0]]),
        int(stated.seconds[0]) or None,
        "id" in roles,
    )
    return _each_once(stations, remarks)


def read_coordinates(
    batch: ArrowColumn, where: dict[str, str], side: str = ""
) -> tuple[Floats, Floats]:
    """Return latitudes and longitudes from the columns that `where` names, or else NaN.

    `side` is the prefix of the keys in `where`, such as `start_`.
    """
    if f"{side}lat" in where and f"{side}lon" in where:
        return numbers(batch[where[f"{side}lat"]]), numbers(batch[where[f"{side}lon"]])
    if f"{side}point" in where:
        return points(batch[where[f"{side}point"]])
    return np.full(len(batch), np.nan), np.full(len(batch), np.nan)


def is_on_globe(lat: Floats, lon: Floats) -> Bools:
    """Return which points are valid. (0, 0) is not, since a device with no GPS fix reports it."""
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & (np.abs(lat) + np.abs(lon) > 1e-3)


def cell_texts(column: ArrowColumn) -> list[str]:
    """Return the cells as tidy text, in which every spelling of a missing value is empty."""
    codes, distinct = labels(column)
    return [distinct[code] for code in codes]


def is_capacity(column: ColumnSample) -> bool:
    """Return whether a column gives all of a station's docks, and not those that are free."""
    heading = "".join(words(column.name))
    if heading == "vehicledockscapacity":
        return True
    if not column.is_number or _NOT_ALL_DOCKS.search(heading) or column.says("type", "time"):
        return False
    if column.says("capacity"):
        return True
    last = words(column.name)[-1:]
    if column.says("id") and last not in (["docks"], ["bases"]) and not heading.startswith("n"):
        return False
    is_amount = column.says("count") or last in (
        ["bases"],
        ["lockers"],
        ["places"],
        ["size"],
        ["points"],
    )
    return bool(_DOCKS.search(heading) and is_amount) or heading in ("total", "tot", "quantity")


def _recognise(
    columns: list[ColumnSample], named: Mapping[str, str]
) -> tuple[ColumnRoles, list[str], list[str]]:
    """Return the column for each role, the columns of ids, and those of names."""
    given = named_columns([column.name for column in columns], named)
    roles = coordinate_columns(by_heading(columns)) | given
    rest = [c for c in columns if c.name not in roles.values() and not c.is_empty]
    if "id" not in given and any(meanings(column.name) == {"vehicle", "id"} for column in rest):
        return {}, [], []
    docks = best_column(
        filter(is_capacity, by_heading(rest)),
        lambda c: c.is_number and not c.says("vehicle") and not c.says_only("count"),
    )
    since = best_column(
        filter(_is_since, by_heading(rest)), lambda c: not re.search("(?i)modif|updat", c.name)
    )
    until = best_column(filter(_is_until, by_heading(rest)))
    guessed = {"capacity": docks, "since": since, "until": until}
    roles = {role: column.name for role, column in guessed.items() if column} | roles
    rest = [c for c in rest if c.name not in roles.values() and not c.has_times]
    ids = [roles["id"]] if "id" in roles else _id_columns(rest)
    names = [roles["name"]] if "name" in roles else _name_columns(rest)
    return {role: name for role, name in roles.items() if named.get(role) != ""}, ids, names


def _id_columns(columns: list[ColumnSample]) -> list[str]:
    def could_be(column: ColumnSample) -> bool:
        if column.says("capacity", "count", "vehicle", "other", "type", "time", "date", "rider"):
            return False
        if "short" in words(column.name) or column.says("id"):
            return True
        return column.says("station") and column.looks_like_id

    def rank(column: ColumnSample) -> tuple[bool, bool]:
        return not column.says_only("station", "id"), "id" not in words(column.name)

    found = sorted(filter(could_be, by_heading(columns)), key=rank)
    named = [column.name for column in found if words(column.name) not in _ROW_NUMBERS]
    return named or [column.name for column in columns[:1] if column.looks_like_id]


def _name_columns(columns: list[ColumnSample]) -> list[str]:
    found = [
        column
        for column in columns
        if (column.says("name") or (column.says("station", "location") and not column.says("id")))
        and not (column.is_number or column.is_point or column.says("other", "type", "capacity"))
        and not set(pd.unique(np.array(column.cells))) <= {"True", "False", "true", "false"}
    ]
    return [c.name for c in sorted(found, key=lambda c: not c.says_only("station", "name"))]


def _is_since(column: ColumnSample) -> bool:
    heading = "".join(words(column.name))
    is_named = heading in ("date", "timestamp") or bool(_SINCE.search(heading))
    return is_named and not _is_until(column) and _share_of_dates(column) >= 0.5


def _is_until(column: ColumnSample) -> bool:
    return bool(_UNTIL.search("".join(words(column.name)))) and _share_of_dates(column) >= 0.5


def _share_of_dates(column: ColumnSample) -> float:
    return float(np.mean(~np.isnan(_dates(column.cells))))


def _since(whole: pa.Table, roles: ColumnRoles, keys: list[str]) -> Floats | None:
    """Return from when each entry holds: as stated, or from the day after its forerunner's end."""
    if "since" in roles:
        return _dates(whole[roles["since"]])
    if "until" not in roles:
        return None
    until = pd.Series(_dates(whole[roles["until"]])).sort_values(kind="stable")
    return np.asarray(until.groupby(pd.Series(keys)).shift().sort_index() + DAY, np.float64)


def _dates(column: ArrowColumn) -> Floats:
    """Return dates or bare years as seconds since 1970, with NaN for other cells."""
    cells = [re.sub(r"^(20\d\d)(\.0)?$", r"\1-01-01", cell) for cell in texts(column).to_pylist()]
    stamps = times.read_stamps(pa.array(cells, pa.string()))
    settle_order("", [stamps], OrderHints(None, "UTC"), Remarks())
    return np.where(stamps.known, stamps.seconds, np.nan)


def _docks(column: ArrowColumn) -> Floats:
    """Return numbers of docks. GBFS 3 can give them as a list with a count for each kind."""
    docks = numbers(column)
    for row, cell in enumerate(texts(column).to_pylist()):
        if counts := re.findall(r'"count": (\d{1,9})', cell):
            docks[row] = sum(map(int, counts))
    return docks


def _each_once(stations: Stations, remarks: Remarks) -> Stations:
    """Keep the latest of the rows that put one id, or else one name, in the same place."""
    keys = (stations.ids or stations.names)[0]
    if stations.ids and stations.names:
        keys = [key or name for key, name in zip(keys, stations.names[0], strict=True)]
    if len(set(keys)) == len(keys):
        return stations
    since = np.full(len(keys), np.nan) if stations.since is None else stations.since.copy()
    spots = pd.DataFrame({"key": keys, "lat": stations.lat, "lon": stations.lon, "since": since})
    spots = spots.sort_values("since", kind="stable", na_position="first")
    # Only neighbours in time are one stay: a station can move away and come back.
    spots = spots.sort_values("key", kind="stable")
    then = spots.shift(-1)
    km = distance_km(spots["lat"], spots["lon"], then["lat"], then["lon"])
    again = (spots["key"] == then["key"]) & (spots["key"] != "") & (km <= SAME_PLACE_KM)
    since[spots.index] = (
        spots["since"].groupby((~again).shift(fill_value=True).cumsum()).transform("min")
    )
    spots["since"] = since[spots.index]
    again |= spots[~again].duplicated(keep="last").reindex(spots.index, fill_value=False) & (
        spots["key"] != ""
    )
    if again.any():
        repeated = list(spots["key"][again].unique())
        remarks.note(f"{stations.source} repeats stations, which count once: {some(repeated)}.")
    dated = stations if stations.since is None else replace(stations, since=since)
    kept = np.sort(spots.index[~again].to_numpy())
    return _with_former_names(dated, keys, kept).take(kept)


def _with_former_names(stations: Stations, keys: list[str], kept: Ints) -> Stations:
    """Give each kept entry the names of its dropped repeats, which older trips may still use."""
    former: dict[str, dict[str, None]] = {}
    for row in np.setdiff1d(np.arange(len(keys)), kept) if stations.names else ():
        former.setdefault(keys[row], {})[stations.name(row)] = None
    columns = [
        [
            [*former.get(key, ()), *[stations.name(row)] * (turn + 1)][turn]
            for row, key in enumerate(keys)
        ]
        for turn in range(min(max(map(len, former.values()), default=0), _MOST_FORMER_NAMES))
    ]
    return replace(stations, names=stations.names + [c for c in columns if c != stations.names[0]])
