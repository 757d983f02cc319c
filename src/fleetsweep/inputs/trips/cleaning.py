"""Finds the faults of each row, and gathers the rows that have none into one table."""

from collections.abc import Sequence
from enum import IntFlag, auto
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.stations import is_on_globe
from fleetsweep.inputs.tables.times import MISSING
from fleetsweep.inputs.trips.columns import SIDES, has_coordinates
from fleetsweep.inputs.trips.parsing import (
    LogEncoders,
    ParsedTable,
    combine_hashes,
    mapped_copies,
)
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.trips.timing import TimeFormat, local_times

_COORDINATES = ("start_lat", "start_lon", "end_lat", "end_lon")
_CODES = ("start_stop", "end_stop", "vehicle_id", "vehicle_type", "operator")


class Fault(IntFlag):
    """Why a row is dropped. It is counted under its first fault. Users see these names."""

    DUPLICATE = auto()
    OTHER_OPERATOR = auto()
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
    centre: tuple[float, float] | None,
    settings: TripSettings,
) -> None:
    """Replace each batch with one that has local times, a key to find duplicates, and faults."""
    for index, batch in enumerate(part.batches):
        start, end, seconds = local_times(batch, timing)
        no_start = batch["start"] == MISSING
        found = [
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
            far = distance_km(lat, lon, *centre) > settings.max_km if centre else False
            found += [
                (Fault.MISSING_LOCATION, absent & ~by_station),
                (Fault.UNMATCHED_STATION, absent & by_station),
                (Fault.ZERO_COORDINATES, zero),
                (Fault.FAR_AWAY, ~absent & ~zero & (far | ~usable)),
            ]
        faults = np.bitwise_or.reduce([rows * np.uint16(fault) for fault, rows in found])
        kept = {name: batch[name] for name in (*_COORDINATES, *_CODES)}
        timed = {"start": start, "end": end, "minutes": (seconds / 60).astype(np.float32)}
        part.batches[index] = kept | mapped_copies(timed | {"key": _keys(batch), "faults": faults})
    if timing.rounded and not {"trip_id", "vehicle_id"} & part.layout.keys():
        _keep_group_rides(part)


def mark_duplicates(batches: Sequence[Arrays]) -> None:
    """Flag each row whose key equals that of an earlier row, and drop the keys."""
    keys = np.concatenate([batch.pop("key") for batch in batches])
    ranked = np.sort(keys)
    repeated = np.unique(ranked[1:][ranked[1:] == ranked[:-1]])
    suspects = np.flatnonzero(pd.Series(keys, copy=False).isin(repeated))
    copies = np.zeros(len(keys), bool)
    copies[suspects] = pd.Series(keys[suspects]).duplicated()
    for batch, rows in zip(batches, _split_like(copies, batches), strict=True):
        batch["faults"][rows] |= np.uint16(Fault.DUPLICATE)


def count_faults(batches: Sequence[Arrays]) -> tuple[dict[str, int], dict[str, int]]:
    """Count the rows by their first fault, and by each of their faults."""
    tally = sum(np.bincount(batch["faults"], minlength=2 ** len(Fault)) for batch in batches)
    sets = np.arange(2 ** len(Fault))
    first, every = {}, {}
    for fault in Fault:
        name = str(fault.name).lower()
        first[name] = int(np.sum(tally * (sets & -sets == fault)))
        every[name] = int(np.sum(tally * (sets & fault > 0)))
    return {k: n for k, n in first.items() if n}, {k: n for k, n in every.items() if n}


def gather(batches: Sequence[Arrays], encoders: LogEncoders, names: Sequence[str]) -> pd.DataFrame:
    """Return the rows that have no fault as `TripLog.trips`.

    The batches are emptied a column at a time, so that the log is never in memory twice.
    """

    def column(name: str) -> Ints:
        return np.concatenate([batch.pop(name) for batch in batches])

    start, order = column("start"), np.flatnonzero(column("faults") == 0)
    order = order[np.argsort(start[order], kind="stable")]
    start = start[order]
    table = {
        "start": start.view("datetime64[s]"),
        "end": column("end")[order].view("datetime64[s]"),
        **{name: column(name)[order] for name in ("minutes", *_COORDINATES)},
        **{f"{side}_name": _categories(column(f"{side}_stop")[order], names) for side in SIDES},
        "vehicle_type": _categories(column("vehicle_type")[order], encoders.vehicle_type.values),
        "operator": _categories(column("operator")[order], encoders.operator.values),
        "vehicle": column("vehicle_id")[order].astype(np.int32) - 1,
    }
    return pd.DataFrame(table, copy=False)


def _categories(codes: Ints, texts: Sequence[str]) -> "pd.Categorical[str]":
    used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
    distinct = sorted({texts[code] for code in used.tolist()})
    position = pd.Index(distinct).get_indexer(pd.Index(texts)).astype(np.int32)
    return pd.Categorical.from_codes(position[codes], pd.Index(distinct, dtype=str))


def _keys(batch: Arrays) -> NDArray[np.uint64]:
    """Return a hash of everything that tells one trip from another."""
    keys = batch["identity"]
    for name in ("start", "end", "duration", *_COORDINATES, *_CODES):
        if name in batch:
            values = batch[name]
            keys = combine_hashes(keys, values.astype(np.int64) if name in _CODES else values)
    return keys


def _keep_group_rides(part: ParsedTable) -> None:
    """Give equal rows of one file different keys, so that they are not duplicates.

    With rounded times and no ids, such rows are people who rode together.
    """
    keys = pd.Series(np.concatenate([batch["key"] for batch in part.batches]))
    copy_number = keys.groupby(keys, sort=False).cumcount().to_numpy()
    for batch, numbers in zip(part.batches, _split_like(copy_number, part.batches), strict=True):
        batch["key"] = combine_hashes(batch["key"], numbers)


def _split_like(values: NDArray[Any], batches: Sequence[Arrays]) -> list[NDArray[Any]]:
    ends = np.cumsum([len(batch["faults"]) for batch in batches])
    return np.split(values, ends[:-1])
