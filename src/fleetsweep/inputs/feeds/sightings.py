"""Reads one table of a feed as rows that say how many vehicles stood at a place and time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.inputs.feeds.counts import count_columns, read_counts, split_by_type
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import cell_texts, is_capacity, read_coordinates
from fleetsweep.inputs.tables import times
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

_TRUE = ("true", "1", "1.0", "yes", "y", "t", "wahr", "vrai", "verdadero", "ja")
_FALSE = ("false", "0", "0.0", "no", "n", "f", "falsch", "faux", "falso", "nein")
# The vehicle states of MDS 1 and 2 other than "available".
_OUT_OF_SERVICE = (
    *("reserved", "on_trip", "stopped", "non_operational", "removed", "elsewhere", "missing"),
    *("unknown", "non_contactable", "unavailable", "disabled"),
)
_IN_USE = ("reserved", "on_trip", "stopped")
_BARE_TOTALS = ("total", "tot", "quantity")
_ZONE_HEADINGS = (["zone"], ["zone", "id"], ["h", "3"])
_STAMP_IN_NAME = re.compile(
    r"(?<!\d)(?:(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[-:h_]?(\d\d)(?:[-:m_]?(\d\d))?(Z?)"
    r"|(1\d{9}(?:\d{3})?))(?!\d)"
)


@dataclass
class PositionTable:
    """The vehicle positions in one table, with a timestamp for each row."""

    name: str
    rows: pd.DataFrame
    """`lat`, `lon`, `count`, `in_service`, `in_use` and `renting`; and as text, with "" for
    none, `vehicle`, `station`, `zone`, `vehicle_type` and `operator`.
    """
    stamps: times.Timestamps
    station_heading: str


def positions_in(
    table: InputTable, remarks: Remarks, named: Mapping[str, str]
) -> PositionTable | None:
    """Return the table's vehicle positions, or None if it is another kind of table.

    `named` gives the headings for the roles `station`, `count` and `time`, in place of the guesses.
    """
    columns = by_heading(column for column in column_samples(table) if not column.says("rider"))
    places = [column for column in columns if column.says("lat", "station")]
    if any(c.says("start") for c in places) and any(c.says("end") for c in places):
        return None  # a trip log
    where, given = coordinate_columns(columns), named_columns(table.columns, named)
    columns = [column for column in columns if column.name not in where.values()]
    roles, counts = _roles(columns, given, bool(where))
    placed = where or roles.keys() & {"station", "zone"}
    of_stations = "station" in roles or any(c.says("capacity") or _is_docks(c) for c in columns)
    if not placed or (of_stations and not counts and "vehicle" not in roles):
        return None
    if table.records_key == "stations" and not counts:
        return None
    whole = table.whole([*where.values(), *counts, *roles.values()])
    if len(whole):
        filled = [np.array(cell_texts(whole[name])) != "" for name in whole.column_names[:4]]
        whole = whole.filter(np.any(filled, 0))
    if table.malformed:
        remarks.warn(f"{table.name}: left out {table.malformed:,} of its rows as malformed.")
    rows = _rows(
        whole, where, roles, read_counts(table, whole, counts, "station" in roles, remarks)
    )
    stamps = _snapshot_times(table, whole, roles, rows)
    if counts and "station" in roles:
        rows = _each_station_once(table.name, rows, stamps, whole, roles, remarks)
    if "by_type" in roles:
        rows = split_by_type(rows, cell_texts(whole[roles["by_type"]]))
    stamps = times.Timestamps(stamps.micros[rows.index], stamps.flags[rows.index])
    return PositionTable(table.name, rows.reset_index(drop=True), stamps, roles.get("station", ""))


def _roles(
    columns: list[ColumnSample], given: ColumnRoles, has_coordinates: bool
) -> tuple[ColumnRoles, list[str]]:
    """Return the column for each role but coordinates and counts, and the columns of counts."""

    def worded(*any_of: str) -> ColumnSample | None:
        flags = (c for c in columns if not c.says("count") and "num" not in words(c.name))
        return best_column(c for c in flags if set(any_of) & set(words(c.name)))

    zone = next((c for c in columns if words(c.name) in _ZONE_HEADINGS), None)
    columns = [column for column in columns if column is not zone]
    stations = [c for c in columns if c.says("station") and c.says_only("station", "id", "name")]
    counts = [given["count"]] if "count" in given else count_columns(columns)
    timed = any(map(_is_time, columns))
    if has_coordinates and not timed and (stations or any(c.says("name") for c in columns)):
        # In a list of stations, a bare `total` is the docks.
        counts = [c for c in counts if c == given.get("count") or c.lower() not in _BARE_TOTALS]
    rest = [column for column in columns if column.name not in counts]
    if counts and not zone and (not has_coordinates or any(map(_is_docks, columns))):
        stations = stations or [
            c for c in rest if c.says("id", "name") and c.says_only("id", "name")
        ]
    ids = [c for c in rest if c.says("id") and c.says_only("vehicle", "id")]
    types = [c for c in rest if c.says("type") and c.says_only("vehicle", "type", "id")]
    bare = [c for c in rest if c.says("vehicle") and c.says_only("vehicle")]
    types += [c for c in bare if counts or not c.looks_like_id]
    ids += [c for c in bare if c not in types]
    # Of several times, the snapshot's is the one that the most rows share.
    dates = sorted(filter(_is_time, columns), key=lambda c: len(pd.unique(c.stamps.micros)))
    of_snapshot = next((c for c in dates if c.is_stamp and not _is_per_vehicle(c.name)), None)
    found = {
        "zone": zone,
        "station": best_column(stations, lambda c: c.says("id")),
        "vehicle": None if counts else best_column(ids, lambda c: c.says("vehicle")),
        "vehicle_type": best_column(types, lambda c: c.says("vehicle")),
        "by_type": next((c for c in columns if c.name == "vehicle_types_available"), None),
        "operator": best_column(c for c in columns if c.says("operator")),
        "time": of_snapshot or best_column(dates),
        "clock": best_column(c for c in columns if c.says("time") and c.is_clock),
        "reported": best_column(c for c in dates if _is_per_vehicle(c.name)),
        "disabled": worded("disabled"),
        "reserved": worded("reserved"),
        "installed": worded("installed", "act"),
        "renting": worded("renting"),
        "state": worded("state", "status"),
    }
    roles = {role: column.name for role, column in found.items() if column}
    for flag in ("disabled", "reserved"):
        if counts and not roles.get(flag, "is").lower().startswith("is"):
            del roles[flag]  # `bikes_disabled` counts others than those available
    return roles | {role: name for role, name in given.items() if role != "count"}, counts


def _is_docks(column: ColumnSample) -> bool:
    return is_capacity(column) and column.name.lower() not in _BARE_TOTALS


def _is_time(column: ColumnSample) -> bool:
    named = column.says("time", "date") or _is_per_vehicle(column.name)
    return column.is_date and (named or not column.is_number or "updated" in words(column.name))


def _is_per_vehicle(name: str) -> bool:
    """Return whether a time is that of a vehicle's last report, and not of the snapshot."""
    return bool({"reported", "seen", "event", "telemetry", "until"} & set(words(name)))


def _rows(whole: pa.Table, where: ColumnRoles, roles: ColumnRoles, counts: Floats) -> pd.DataFrame:
    def text(role: str) -> list[str]:
        return cell_texts(whole[roles[role]]) if role in roles else [""] * len(whole)

    def among(role: str, spellings: tuple[str, ...]) -> Bools:
        return pd.Series(text(role), dtype=str).str.lower().isin(spellings).to_numpy()

    lat, lon = read_coordinates(whole, where)
    out = among("disabled", _TRUE) | among("reserved", _TRUE) | among("installed", _FALSE)
    named = ("vehicle", "station", "zone", "vehicle_type", "operator")
    return pd.DataFrame(
        {
            "lat": lat,
            "lon": lon,
            "count": counts,
            "in_service": ~(out | among("state", _OUT_OF_SERVICE)),
            "in_use": among("reserved", _TRUE) | among("state", _IN_USE),
            "renting": ~among("renting", _FALSE),
            **{role: pd.array(text(role), dtype=str) for role in named},
        }
    )


def _each_station_once(
    name: str,
    rows: pd.DataFrame,
    stamps: times.Timestamps,
    whole: pa.Table,
    roles: ColumnRoles,
    remarks: Remarks,
) -> pd.DataFrame:
    """Keep the latest report of a station that one snapshot lists more than once."""
    keys = ["time", "station", "vehicle_type", "operator", "zone", "in_service", "lat", "lon"]
    listed = rows.assign(time=stamps.micros).round({"lat": 2, "lon": 2})[rows["station"] != ""]
    listed["station"] = listed["station"].str.replace(r"^0+(\d+)$", r"\1", regex=True)
    if not (twice := listed.duplicated(keys, keep=False)).any():
        return rows
    own = roles.get("reported") or roles.get("time")
    reported = times.read_stamps(whole[own]).micros[listed.index] if own else 0
    listed = listed.assign(reported=reported)[twice].sort_values(["reported", "count"])
    stations = some(list(listed["station"].unique()))
    if listed.drop_duplicates([*keys, "reported", "count"]).duplicated([*keys, "reported"]).any():
        remarks.warn(f"{name} gives stations two counts at once. The higher was taken: {stations}.")
    else:
        remarks.note(f"Stations that a snapshot repeats count once: {stations}.")
    return rows.drop(listed.index[listed.duplicated(keys, keep="last")])


def _polls(stations: "pd.Series[str]", micros: Ints) -> Ints:
    """Give one time to the reports of each round, where every station has a clock of its own.

    A round ends when a station reports again.
    """
    reports = pd.DataFrame({"station": stations, "time": micros}).drop_duplicates()
    before = reports.sort_values("time").groupby("station")["time"].shift(fill_value=times.MISSING)
    latest_before = before.groupby(reports["time"]).max()
    moments, rounds, opened = latest_before.index.to_numpy(), [], times.MISSING + 1
    for number, earlier in enumerate(latest_before):
        if earlier >= opened:
            rounds.append(moments[number - 1])
            opened = int(moments[number])
    ends = np.array([*rounds, moments[-1]])
    return np.where(micros == times.MISSING, micros, ends[np.searchsorted(ends, micros)])


def _snapshot_times(
    table: InputTable, whole: pa.Table, roles: ColumnRoles, rows: pd.DataFrame
) -> times.Timestamps:
    """Return each row's time: from the feed's header, else a column, else the file's name."""
    stated = times.read_stamps(pa.array([str(table.header.get("last_updated", ""))]))
    if not stated.known[0] and "time" in roles:
        dated = [whole[roles[role]] for role in ("clock", "time") if role in roles]
        column = times.read_stamps(*dated)
        if "utc" in words(roles["time"]):
            column.flags |= times.UTC
        keys = rows["vehicle"] + rows["station"]
        again = pd.Series(column.micros).groupby(keys).nunique().drop("", errors="ignore") > 1
        # One station that is listed twice does not make a series.
        repeats = again.mean() > 0.3 if "station" in roles else again.any()
        shared = 2 * len(pd.unique(column.micros)) <= len(rows)
        if "station" in roles and "vehicle" not in roles and (keys != "").all():
            if repeats:
                return times.Timestamps(_polls(keys, column.micros), column.flags)
        elif repeats or (shared and not _is_per_vehicle(roles["time"])) or (keys == "").all():
            return column
        latest = [column.micros.argmax()]
        stated = times.Timestamps(column.micros[latest], column.flags[latest])
    if not stated.known[0]:
        stated = times.read_stamps(pa.array([_stamp_in(table.name)]))
    return times.Timestamps(stated.micros.repeat(len(rows)), stated.flags.repeat(len(rows)))


def _stamp_in(name: str) -> str:
    found = _STAMP_IN_NAME.search(re.split(r"[/\\]", name)[-1])
    if not found:
        return ""
    return found[8] or "{}-{}-{}T{}:{}:{}{}".format(*found.groups("00")[:7])
