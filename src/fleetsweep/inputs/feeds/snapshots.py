"""Reads GBFS feeds and tables of vehicle positions, one snapshot or a series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.inputs.clock import to_utc
from fleetsweep.inputs.feeds.rides import is_under_way
from fleetsweep.inputs.feeds.sightings import PositionTable, positions_in
from fleetsweep.inputs.joining.evidence import Visits
from fleetsweep.inputs.joining.placing import StationJoin
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.stations import Stations, cell_texts, is_on_globe, stations_in
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.date_order import OrderHints, settle_order
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.sources import is_web_url, public_name
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.trips.places import busiest_point, city_timezone
from fleetsweep.inputs.trips.settings import ColumnSettings, TripSettings
from fleetsweep.inputs.vehicle_types import normal_label

Place = Path | str
"""A file, or a URL as text."""

_POSITION_FEEDS = ("free_bike_status", "vehicle_status", "station_status")
_COMPANION_FEEDS = ("station_information", "vehicle_types")
_NAME_THE_COLUMNS = (
    "For counts by station, name the columns in trips.columns.feed_station and feed_count "
    "(--column)."
)


@dataclass(frozen=True)
class Snapshots:
    """The vehicle positions in one or more snapshots of a feed."""

    rows: pd.DataFrame
    """The columns of `PositionTable.rows`, sorted by `time` (seconds since 1970 in UTC, or 0).

    `form_factor` is what GBFS's `vehicle_types` says of the type. `under_way` marks a vehicle that
    is seen in the middle of a ride, and `fit` one that is in service or in a customer's hands.
    """
    timezone: str
    companions: tuple[Path, ...]
    """Files beside the given ones that were read too."""

    def of_operator(self, wanted: str | None) -> "Snapshots":
        """Return only this operator's rows. A feed with a single operator is returned whole."""
        operators = list(self.rows["operator"].unique())
        if wanted is None or len(operators) < 2:
            return self
        own = [name for name in operators if normal_label(name) == normal_label(wanted)]
        if not own:
            hint = suggestion(wanted, operators)
            raise InputError(f"trips.operator: the feed has no operator '{wanted}'. {hint}")
        return Snapshots(self.rows[self.rows["operator"].isin(own)], self.timezone, self.companions)


class NoSnapshotError(InputError):
    """None of the files tells where vehicles stood."""


@dataclass
class FeedFiles:
    """Reads a feed's files, and sorts them into positions, station lists and vehicle types."""

    opener: TableOpener
    columns: ColumnSettings = field(default_factory=ColumnSettings)
    positions: list[PositionTable] = field(default_factory=list)
    lists: list[Stations] = field(default_factory=list)
    form_factors: dict[str, str] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    """Tables of no known kind, each with what it lacks."""
    device_types: dict[str, str] = field(default_factory=dict)
    """From MDS's list of vehicles, because a status does not give the type."""
    companions: list[Path] = field(default_factory=list)

    def read(self, place: Place, follow: bool = True) -> None:
        """Read a file or URL. With `follow`, also read the feeds that a `gbfs.json` URL lists."""
        self.read_all([place], follow)

    def read_all(self, places: Sequence[Place], follow: bool = True) -> None:
        for table in self.opener.tables(places):
            kind, columns, remarks = table.records_key, set(table.columns), self.opener.remarks
            if kind == "feeds" and follow and is_web_url(table.name):
                self._follow(table)
            elif kind == "vehicle_types" and {"vehicle_type_id", "form_factor"} <= columns:
                self.form_factors |= _pairs(table, "vehicle_type_id", "form_factor")
            elif found := positions_in(table, remarks, self.columns.of("feed")):
                self.positions.append(found)
            elif {"device_id", "vehicle_type"} <= columns:
                self.device_types |= _pairs(table, "device_id", "vehicle_type")
            elif stations := stations_in(table, remarks, self.columns.of("station")):
                self.lists.append(stations)
                self.opener.skipped[table.name] = "lists stations, but not their vehicles"
            elif kind in ("bikes", "vehicles", "vehicles_status") and not len(table.sample):
                self.opener.skipped[table.name] = "lists no vehicles"
            else:
                lacks = "has neither latitude and longitude, nor counts by station or zone."
                self.opener.skip(table, lacks)
                if not table.header and len(table.sample):  # A feed's other files are expected.
                    self.others[table.name] = lacks

    def read_beside(self, place: Place, feed: str) -> None:
        """Read the GBFS file `feed`, which stands under that fixed name beside `place`."""
        if isinstance(place, Path):
            for path in sorted(place.parent.glob(f"{feed}*"))[-1:]:
                self.companions.append(path)
                self.read(path, follow=False)
        elif (url := re.sub("|".join(_POSITION_FEEDS), feed, place)) != place:
            try:
                self.read(url, follow=False)
            except InputError as error:
                self.opener.remarks.note(f"Went on without {feed}. {error}")

    def _follow(self, table: InputTable) -> None:
        urls = _pairs(table, "name", "url") if {"name", "url"} <= set(table.columns) else {}
        for name in (*_POSITION_FEEDS, *_COMPANION_FEEDS):
            if is_web_url(urls.get(name)):
                self.read(urls[name], follow=False)
        if not self.positions:
            self.opener.skipped[table.name] = f"lists none of {some(_POSITION_FEEDS)}"


def read_snapshots(
    places: Sequence[Place],
    remarks: Remarks,
    settings: TripSettings | None = None,
    stations: Sequence[Stations] = (),
    fallback: Stations | None = None,
) -> Snapshots:
    """Return the vehicle positions in these files or at these URLs.

    `stations` give coordinates to rows that name only a station. Without any, a station list among
    or beside the files is used, or else `fallback`. Raises `NoSnapshotError` if no file has
    positions.
    """
    settings = settings or TripSettings()
    files = FeedFiles(TableOpener(remarks, settings.encoding), settings.columns)
    files.read_all(places)
    files.opener.check_named(
        settings.columns.of("feed"), "feed_", some([*map(public_name, places)])
    )
    if not (found := [each for each in files.positions if len(each.rows)]):
        empty = f"{some([public_name(place) for place in places])} has no rows."
        advice = f" {_NAME_THE_COLUMNS}" * bool(files.opener.headings)
        raise NoSnapshotError(
            f"No vehicle positions found. {files.opener.reasons() or empty}{advice}"
        )
    for name in files.opener.unreadable:
        remarks.warn(f"Skipped: {name} {files.opener.skipped[name]}.")
    for name, reason in list(files.others.items())[:3]:
        remarks.warn(f"Skipped: {name} {reason}")
    rows = pd.concat([each.rows for each in found], ignore_index=True)
    if files.device_types:
        rows["vehicle_type"] = rows["vehicle"].map(files.device_types).fillna(rows["vehicle_type"])
    if (rows["vehicle_type"] != "").any() and not files.form_factors:
        files.read_beside(places[0], "vehicle_types")
    rows["form_factor"] = rows["vehicle_type"].map(lambda label: files.form_factors.get(label, ""))
    _locate_stations(rows, found, files, places[0], stations, fallback)
    centre = busiest_point(rows["lat"].to_numpy(), rows["lon"].to_numpy())
    timezone = city_timezone(centre, settings.timezone, remarks)
    rows["time"] = np.concatenate([_utc(each, settings, timezone, remarks) for each in found])
    folders = [Path(each.name).parent.name for each in found]
    folder = np.repeat(folders, [len(each.rows) for each in found])
    rows["operator"] = rows["operator"].where(rows["operator"] != "", _operators(folder, rows))
    rows = _counted_once(rows)
    rows["under_way"], rows["fit"] = is_under_way(rows), rows["in_service"] | rows["in_use"]
    rows["in_service"] &= ~rows["under_way"]
    return Snapshots(rows, timezone, tuple(files.companions))


def placed_series(snapshots: Snapshots) -> pd.DataFrame:
    """Return the rows that have coordinates and a time. Raise `InputError` if there are none."""
    rows = snapshots.rows
    rows = rows[is_on_globe(rows["lat"].to_numpy(), rows["lon"].to_numpy()) & (rows["time"] > 0)]
    if rows.empty:
        raise InputError(
            "The files have no rows with both coordinates and a time. Add a column such as "
            "`timestamp`, or put the time in each file's name, as in 20240131T0800Z.csv."
        )
    return rows


def _pairs(table: InputTable, key: str, value: str) -> dict[str, str]:
    whole = table.whole([key, value])
    return dict(zip(cell_texts(whole[key]), cell_texts(whole[value]), strict=True))


def _locate_stations(
    rows: pd.DataFrame,
    found: Sequence[PositionTable],
    files: FeedFiles,
    first: Place,
    given: Sequence[Stations],
    fallback: Stations | None,
) -> None:
    """Fill in the coordinates of rows that name only a station, in place."""
    placed = is_on_globe(rows["lat"].to_numpy(), rows["lon"].to_numpy())
    bare = ~placed & (rows["station"] != "") & (rows["zone"] == "")
    if not bare.any():
        return
    if not given and not files.lists:
        files.read_beside(first, "station_information")
    lists = given or files.lists or ([fallback] if fallback else [])
    if not lists and not placed.any():
        raise InputError(
            f"{public_name(first)} names stations but has no coordinates for them. Put "
            "station_information beside it, or give a station file in trips.stations (--stations)."
        )
    codes, ids = pd.factorize(rows["station"][bare])
    sizes = [len(each.rows) for each in found]
    table = np.arange(len(found)).repeat(sizes)[bare]
    time = np.concatenate([each.stamps.seconds for each in found])[bare]
    # The files of one folder are one system's, so they are joined together.
    folders = np.array([str(Path(each.name).parent) for each in found])
    systems = list(map(np.asarray, pd.Series(table).groupby(folders[table]).indices.values()))
    nowhere, points = np.full(len(ids), np.nan), np.full((2, len(codes)), np.nan)
    visits = [
        Visits(
            each.name,
            np.bincount(codes[own], minlength=len(ids)),
            nowhere,
            nowhere,
            heading=each.station_heading,
        )
        for own in systems
        for each in [found[table[own[0]]]]
    ]
    join = StationJoin([(key, "") for key in ids], lists, visits, files.opener.remarks)
    for own, seen in zip(systems, visits, strict=True):
        matches, edges = join.choose(seen)
        for rows_then in (
            pd.Series(own).groupby(np.searchsorted(edges, time[own], "right")).indices.values()
        ):
            then = own[rows_then]
            points[:, then] = join.places(matches, seen, int(time[then[0]])).points[:, codes[then]]
    join.report()
    rows.loc[bare, ["lat", "lon"]] = points.T
    if unknown := list(ids[np.unique(codes[np.isnan(points[0])])]):
        files.opener.remarks.warn(
            f"{public_name(first)}: no coordinates for {counted(len(unknown), 'station')} "
            f"({some(unknown)}). Give a newer station file in trips.stations (--stations)."
        )


def _utc(
    found: PositionTable, settings: TripSettings, timezone: str, remarks: Remarks
) -> NDArray[Any]:
    stamps = found.stamps
    settle_order(found.name, [stamps], OrderHints(settings.date_order, timezone), remarks)
    as_given = stamps.has(times.UTC) | ~stamps.known | (settings.clock == "utc")
    return np.where(as_given, stamps.seconds, to_utc(stamps.seconds, timezone))


def _operators(folder: NDArray[Any], rows: pd.DataFrame) -> NDArray[Any]:
    """Return each row's folder as its operator, unless the folders are consecutive dates."""
    spans = rows["time"].groupby(folder).agg(["min", "max"]).sort_values("min")
    gaps = spans["min"].to_numpy()[1:] - spans["max"].to_numpy()[:-1]
    dated = all(re.search(r"\d\d", str(name)) for name in spans.index)
    return folder if (gaps <= 0).any() or not dated else np.full(len(folder), "")


def _counted_once(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that repeat a vehicle or station, and sort the rest by time.

    A docked vehicle is in both `vehicle_status` and `station_status`, and files can overlap.
    """
    of_station = (rows["vehicle"] == "") & (rows["station"] != "")
    counted_there = rows["station"].isin(rows["station"][of_station].unique())
    rows = rows[of_station | ~counted_there]
    named = (rows["vehicle"] != "") | ((rows["station"] != "") & (rows["time"] > 0))
    again = rows.duplicated(["operator", "time", "vehicle", "station", "vehicle_type"])
    return rows[~(named & again)].sort_values("time", kind="stable", ignore_index=True)
