"""Finds the faults of each row, and gathers the rows that have none into one table."""

from collections.abc import Sequence
from enum import IntFlag, auto
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.core.geo import KM_PER_DEGREE, distance_km
from fleetsweep.inputs.stations import is_on_globe
from fleetsweep.inputs.tables.times import MISSING
from fleetsweep.inputs.trips.columns import SIDES, has_coordinates
from fleetsweep.inputs.trips.parsing import (
    LogEncoders,
    ParsedTable,
    all_batches,
    combine_hashes,
    mapped_copies,
)
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.trips.timing import TimeFormat, local_times

COORDINATES = ("start_lat", "start_lon", "end_lat", "end_lon")
_CODES = ("start_stop", "end_stop", "vehicle_id", "vehicle_type", "operator")


class Fault(IntFlag):
    """Why a row is dropped. It is counted under its first fault. Users see these names."""

    DUPLICATE = auto()
    OTHER_CITY = auto()
    OTHER_OPERATOR = auto()
    NOT_A_RIDER = auto()
    MISSING_START_TIME = auto()
    MISSING_END_TIME = auto()
    MISSING_LOCATION = auto()
    UNMATCHED_STATION = auto()
    ZERO_COORDINATES = auto()
    FAR_AWAY = auto()
    NEGATIVE_DURATION = auto()
    TOO_LONG = auto()


def flag_faults(
    part: ParsedTable,
    timing: TimeFormat,
    timezone: str,
    centre: tuple[float, float] | None,
    settings: TripSettings,
) -> None:
    """Replace each batch with one that has local times, a key to find duplicates, and faults."""
    for index, batch in enumerate(part.batches):
        start, end, seconds = local_times(batch, timing, timezone)
        no_start = batch["start"] == MISSING
        start[no_start] = 0
        found = [
            (Fault.NOT_A_RIDER, batch.get("by_staff", np.zeros_like(no_start))),
            (Fault.MISSING_START_TIME, no_start),
            (Fault.MISSING_END_TIME, np.isnan(seconds) & ~no_start),
            (Fault.NEGATIVE_DURATION, seconds < 0),
            (Fault.TOO_LONG, seconds > settings.max_hours * 3600),
        ]
        for side in SIDES:
            lat, lon = batch[f"{side}_lat"], batch[f"{side}_lon"]
            absent, usable = np.isnan(lat + lon), is_on_globe(lat, lon)
            by_station = (batch[f"{side}_stop"] > 0) & (not has_coordinates(part.layout, side))
            zero = np.abs(lat) + np.abs(lon) <= 1e-3
            far = _is_far(lat, lon, centre, settings.max_km) if centre else False
            found += [
                (Fault.MISSING_LOCATION, absent & ~by_station),
                (Fault.UNMATCHED_STATION, absent & by_station),
                (Fault.ZERO_COORDINATES, zero),
                (Fault.FAR_AWAY, ~absent & ~zero & (far | ~usable)),
            ]
        faults = np.bitwise_or.reduce([rows * np.uint16(fault) for fault, rows in found])
        kept = {name: batch[name] for name in (*COORDINATES, *_CODES, "identity")}
        timed = {"start": start, "end": end, "minutes": (seconds / 60).astype(np.float32)}
        part.batches[index] = kept | mapped_copies(timed | {"key": _keys(batch), "faults": faults})
    if not {"trip_id", "vehicle_id"} & part.layout.keys() and _has_group_rides(part, timing):
        _keep_group_rides(part)


def merged(parts: Sequence[ParsedTable]) -> Arrays:
    """Return the rows of all files in order of start, with each one's `file` number.

    The batches are emptied a column at a time, so that the log is never in memory twice.
    """
    batches, sizes = all_batches(parts), [part.rows for part in parts]

    def column(name: str) -> NDArray[Any]:
        return np.concatenate([batch.pop(name) for batch in batches])

    rows = {"start": column("start")}
    in_order = not (rows["start"][1:] < rows["start"][:-1]).any()
    order = slice(None) if in_order else np.argsort(rows["start"], kind="stable")
    rows["start"] = rows["start"][order]
    rows["file"] = np.arange(len(parts), dtype=np.min_scalar_type(len(parts))).repeat(sizes)[order]
    return rows | {name: column(name)[order] for name in list(batches[0])}


def has(rows: Arrays, fault: Fault) -> Bools:
    return np.asarray(rows["faults"] & np.uint16(fault) > 0)


def count_faults(faults: Ints) -> tuple[dict[str, int], dict[str, int]]:
    """Count the rows by their first fault, and by each of their faults."""
    sets, tally = np.unique(faults[faults > 0].astype(np.int64), return_counts=True)
    first, every = {}, {}
    for fault in Fault:
        name = str(fault.name).lower()
        first[name] = int(np.sum(tally * (sets & -sets == fault)))
        every[name] = int(np.sum(tally * (sets & fault > 0)))
    return {k: n for k, n in first.items() if n}, {k: n for k, n in every.items() if n}


def gather(rows: Arrays, encoders: LogEncoders) -> tuple[pd.DataFrame, Ints]:
    """Empty `rows`. Return those with no fault as `TripLog.trips`, and each one's file number."""
    faults = rows.pop("faults")
    kept = faults == 0 if faults.any() else slice(None)

    def column(name: str) -> Ints:
        return rows.pop(name)[kept]

    names = [name for _, name in encoders.stops.values]
    table = {
        **{side: column(side).view("datetime64[s]") for side in SIDES},
        **{name: column(name) for name in ("minutes", *COORDINATES)},
        **{f"{side}_name": _categories(column(f"{side}_stop"), names) for side in SIDES},
        "vehicle_type": _categories(column("vehicle_type"), encoders.vehicle_type.values),
        "operator": _categories(column("operator"), encoders.operator.values),
        "vehicle": column("vehicle_id").astype(np.int32) - 1,
    }
    return pd.DataFrame(table, copy=False), column("file")


def _is_far(lat: Floats, lon: Floats, centre: tuple[float, float], max_km: float) -> Bools:
    # The way along a meridian and a parallel is longer, and much cheaper to compute.
    far = (np.abs(lat - centre[0]) + np.abs(lon - centre[1])) * KM_PER_DEGREE > max_km
    far[far] = distance_km(lat[far], lon[far], *centre) > max_km
    return np.asarray(far)


def _categories(codes: Ints, texts: Sequence[str]) -> "pd.Categorical[str]":
    used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
    distinct = sorted({texts[code] for code in used.tolist()})
    position = pd.Index(distinct).get_indexer(pd.Index(texts)).astype(np.int32)
    return pd.Categorical.from_codes(position[codes], pd.Index(distinct, dtype=str))


def _keys(batch: Arrays) -> NDArray[np.uint64]:
    """Return a hash of everything that tells one trip from another."""
    keys = batch["identity"]
    for name in ("start", "end", "duration", *COORDINATES, *_CODES):
        if name in batch:
            keys = combine_hashes(keys, batch[name])
    return keys


def _has_group_rides(part: ParsedTable, timing: TimeFormat) -> bool:
    """Return whether equal rows, in a file with no ids, are people who rode together.

    With times to the minute, they are if it is also common to leave together and arrive apart.
    """
    if timing.rounded or timing.step == 1 or "duration" in part.layout:
        return timing.rounded
    keys, departures = [], []
    for batch in part.batches:
        sound = batch["faults"] == 0
        departure = np.zeros(sound.sum(), np.uint64)
        for name in ("start", *COORDINATES):
            departure = combine_hashes(departure, batch[name][sound])
        keys.append(batch["key"][sound])
        departures.append(departure)
    distinct, parties = (len(pd.unique(np.concatenate(each))) for each in (keys, departures))
    return sum(map(len, keys)) - distinct <= 4 * (distinct - parties)


def _keep_group_rides(part: ParsedTable) -> None:
    """Give equal rows of one file different keys, so that they are not duplicates."""
    keys = pd.Series(np.concatenate([batch["key"] for batch in part.batches]))
    copy_number = keys.groupby(keys, sort=False).cumcount().to_numpy()
    for batch, numbers in zip(part.batches, _split_like(copy_number, part.batches), strict=True):
        batch["key"] = combine_hashes(batch["key"], numbers)


def _split_like(values: NDArray[Any], batches: Sequence[Arrays]) -> list[NDArray[Any]]:
    ends = np.cumsum([len(batch["faults"]) for batch in batches])
    return np.split(values, ends[:-1])
