"""Reads one table of a feed as rows that say how many vehicles stood at a place and time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fleetsweep.core.arrays import Bools, Floats
from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import parse_json
from fleetsweep.inputs.stations import cell_texts, read_coordinates
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.headings import words
from fleetsweep.inputs.tables.profile import (
    ColumnRoles,
    ColumnSample,
    best_column,
    column_samples,
    coordinate_columns,
)
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import numbers

_TRUE = ("true", "1", "1.0", "yes", "y", "t", "wahr", "vrai", "verdadero", "ja")
_FALSE = ("false", "0", "0.0", "no", "n", "f", "falsch", "faux", "falso", "nein")
# The vehicle states of MDS 1 and 2 other than "available".
_OUT_OF_SERVICE = (
    *("reserved", "on_trip", "stopped", "non_operational", "removed", "elsewhere", "missing"),
    *("unknown", "non_contactable", "unavailable", "disabled"),
)
_ZONE_HEADINGS = (["zone"], ["zone", "id"], ["h", "3"])
_MAX_COUNT = 10_000_000
_STAMP_IN_NAME = re.compile(
    r"(?<!\d)(?:(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[-:h_]?(\d\d)(?:[-:m_]?(\d\d))?(Z?)"
    r"|(1\d{9}(?:\d{3})?))(?!\d)"
)


@dataclass
class PositionTable:
    """The vehicle positions in one table, with a timestamp for each row."""

    name: str
    rows: pd.DataFrame
    """`lat`, `lon`, `count`, `in_service` and `renting`; and as text, with "" for none,
    `vehicle`, `station`, `zone`, `vehicle_type` and `operator`.
    """
    stamps: times.Timestamps


def positions_in(table: InputTable) -> PositionTable | None:
    """Return the table's vehicle positions, or None if it is another kind of table."""
    columns = [column for column in column_samples(table) if not column.says("rider")]
    places = [column for column in columns if column.says("lat", "station")]
    if any(c.says("start") for c in places) and any(c.says("end") for c in places):
        return None  # a trip log
    where = coordinate_columns(columns)
    roles = _roles([column for column in columns if column.name not in where.values()])
    placed = where or roles.keys() & {"station", "zone"}
    of_stations = "station" in roles or any(column.says("capacity") for column in columns)
    if not placed or (of_stations and not roles.keys() & {"count", "vehicle"}):
        return None
    if table.records_key == "stations" and "count" not in roles:
        return None
    whole = table.whole([*where.values(), *roles.values()])
    if len(whole):
        whole = whole.filter(np.any([np.array(cell_texts(c)) != "" for c in whole.columns[:3]], 0))
    rows = _rows(table, whole, where, roles)
    stamps = _snapshot_times(table, whole, roles, rows)
    if "by_type" in roles:
        rows = _split_by_type(rows, cell_texts(whole[roles["by_type"]]))
        stamps = times.Timestamps(stamps.micros[rows.index], stamps.flags[rows.index])
    return PositionTable(table.name, rows.reset_index(drop=True), stamps)


def _roles(columns: list[ColumnSample]) -> ColumnRoles:
    """Return the column for each role that a feed's column can play, coordinates apart."""

    def worded(*any_of: str) -> ColumnSample | None:
        return best_column(
            c for c in columns if set(any_of) & set(words(c.name)) and not c.says("count")
        )

    zone = next((c for c in columns if words(c.name) in _ZONE_HEADINGS), None)
    dates = filter(_is_time, columns)
    counts = [c for c in columns if c is not zone and _is_count(c)]
    vehicles = [c for c in columns if c.says("vehicle") and c not in counts]
    ids = [c for c in columns if c.says("id") and c.says_only("vehicle", "id") and c not in counts]
    stations = [c for c in columns if c.says("station") and c.says_only("station", "id", "name")]
    types = [c for c in columns if c.says("type") and c.says_only("vehicle", "type", "id")]
    bare = [c for c in vehicles if c.says_only("vehicle")]
    types += [c for c in bare if counts or not c.looks_like_id]
    ids += [c for c in bare if c not in types]
    found = {
        "zone": zone,
        "count": best_column(counts, lambda c: c.says("vehicle") and "available" in words(c.name)),
        "station": best_column((c for c in stations if c is not zone), lambda c: c.says("id")),
        "vehicle": None if counts else best_column(ids, lambda c: c.says("vehicle")),
        "vehicle_type": best_column(types),
        "by_type": next((c for c in columns if c.name == "vehicle_types_available"), None),
        "operator": best_column(c for c in columns if c.says("operator")),
        "time": best_column(dates, lambda c: not _is_per_vehicle(c.name) and c.is_stamp),
        "clock": best_column(c for c in columns if c.says("time") and c.is_clock),
        "disabled": worded("disabled"),
        "reserved": worded("reserved"),
        "installed": worded("installed"),
        "renting": worded("renting"),
        "state": worded("state", "status"),
    }
    if counts and found["disabled"] and not found["disabled"].name.lower().startswith("is"):
        found["disabled"] = None  # `num_bikes_disabled` counts others than those available
    return {role: column.name for role, column in found.items() if column}


def _is_count(column: ColumnSample) -> bool:
    listed = words(column.name)
    if column.says("capacity", "type", "other", "time") or "disabled" in listed:
        return False
    plural = listed[-1:] in (["vehicles"], ["bikes"], ["scooters"], ["cars"]) and column.is_number
    return plural or (column.says("count") and column.says_only("count", "vehicle", "id"))


def _is_time(column: ColumnSample) -> bool:
    named = column.says("time", "date") or _is_per_vehicle(column.name)
    return column.is_date and (named or not column.is_number or "updated" in words(column.name))


def _is_per_vehicle(name: str) -> bool:
    """Return whether a time is that of a vehicle's last report, and not of the snapshot."""
    return bool({"reported", "seen", "event", "telemetry", "until"} & set(words(name)))


def _rows(
    table: InputTable, whole: pa.Table, where: ColumnRoles, roles: ColumnRoles
) -> pd.DataFrame:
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
            "count": _counts(table, whole, roles.get("count"), "station" in roles),
            "in_service": ~(out | among("state", _OUT_OF_SERVICE)),
            "renting": ~among("renting", _FALSE),
            **{role: pd.array(text(role), dtype=str) for role in named},
        }
    )


def _counts(table: InputTable, whole: pa.Table, name: str | None, of_stations: bool) -> Floats:
    if name is None:
        return np.ones(len(whole))
    counts, cells = numbers(whole[name], table.thousands), cell_texts(whole[name])
    if of_stations:
        counts[np.array(cells) == ""] = 0  # A station that is offline reports nothing.
    wrong = np.flatnonzero(~((counts >= 0) & (counts <= _MAX_COUNT) & (counts == counts.round())))
    if len(wrong):
        raise InputError(
            f"{table.name}, data row {wrong[0] + 1}: {name} is '{cells[wrong[0]][:40]}'. "
            f"Give a whole number from 0 to {_MAX_COUNT:,}."
        )
    return counts


def _split_by_type(rows: pd.DataFrame, lists: list[str]) -> pd.DataFrame:
    """Split each station's row into one for each entry of GBFS's `vehicle_types_available`."""
    split = [
        (row, *entry)
        for row, (text, total) in enumerate(zip(lists, rows["count"], strict=True))
        for entry in _type_counts(text, total)
    ]
    source, types, counts = (list(part) for part in zip(*split, strict=True)) if split else [[]] * 3
    return rows.iloc[source].assign(vehicle_type=types, count=counts)


def _type_counts(text: str, total: float) -> list[tuple[str, float]]:
    """Return a station's count of each type. What the list leaves of `total` has no type."""
    try:
        listed = parse_json("vehicle_types_available", text, 0)
        entries = [(str(entry["vehicle_type_id"]), float(entry["count"])) for entry in listed]
    except (ValueError, TypeError, KeyError, OverflowError):
        entries = []
    entries = [(kind, count) for kind, count in entries if 0 < count <= _MAX_COUNT]
    rest = total - sum(count for _, count in entries)
    return entries + [("", rest)] * (rest > 0 or not entries)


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
        repeats = keys[keys != ""].duplicated().any()
        shared = 2 * len(pd.unique(column.micros)) <= len(rows)
        if repeats or (shared and not _is_per_vehicle(roles["time"])) or (keys == "").all():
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
