"""Reads a trip table's rows into compact arrays, a batch at a time."""

import mmap
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.inputs.stations import read_coordinates
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.headings import meanings
from fleetsweep.inputs.tables.profile import ColumnRoles, column_samples
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import (
    fingerprints,
    id_hashes,
    labels,
    loose_id,
    matches,
    texts,
)
from fleetsweep.inputs.trips.columns import SIDES
from fleetsweep.inputs.vehicle_types import normal_label

_SMALL_BYTES = 2**17
_ODD = np.uint64(0x9E3779B97F4A7C15)
_OPERATORS_OWN = "rebalanc|maintenance|relocat|redistribut|^empty$"
"""MDS's types of trip with no customer aboard, and what operators call such trips."""
_MAX_VEHICLES = 1_000_000
"""More ids than this are not vehicles: the operator makes up a new one for each trip."""


class LabelEncoder:
    """Numbers values in the order they are met, starting with 0 for the blank value.

    Values for which `same` returns the same key get one number, and keep the first spelling.
    """

    def __init__(self, blank: Any = "", same: Callable[[Any], Any] = lambda value: value) -> None:
        self.values = [blank]
        self._same = same
        self._numbers = {blank: 0}
        self._spellings = {blank: 0}

    def numbers(self, values: list[Any]) -> Ints:
        return np.array([self._number(value) for value in values], np.int32)

    def _number(self, value: Any) -> int:
        if (number := self._spellings.get(value)) is None:
            number = self._numbers.setdefault(self._same(value), len(self.values))
            self._spellings[value] = number
            if number == len(self.values):
                self.values.append(value)
        return number


@dataclass
class LogEncoders:
    """The encoders that all the files of one log share."""

    stops: LabelEncoder = field(default_factory=lambda: LabelEncoder(("", "")))
    """Pairs of station id and name."""
    vehicle_id: LabelEncoder = field(default_factory=lambda: LabelEncoder(same=loose_id))
    vehicle_type: LabelEncoder = field(default_factory=lambda: LabelEncoder(same=normal_label))
    operator: LabelEncoder = field(default_factory=lambda: LabelEncoder(same=normal_label))


@dataclass
class ParsedTable:
    """One table's rows as batches of arrays, before they are checked for faults."""

    name: str
    layout: ColumnRoles
    batches: list[Arrays] = field(default_factory=list)
    malformed: int = 0
    duration_in_seconds: bool = False
    duration_has_two_parts: bool = False
    """Durations are written like 12:30, which can be minutes and seconds or hours and minutes."""
    end_has_no_date: bool = False
    cut_times: int = 0
    """The rows with a time that a spreadsheet has cut to minutes and seconds."""
    is_mds: bool = False
    """The table is from MDS, where a trip of the type `reservation` is a delivery."""

    @property
    def rows(self) -> int:
        return sum(len(batch["start"]) for batch in self.batches)

    def stamps(self) -> list[times.Timestamps]:
        """Return views of the batches' timestamps, through which they can be corrected."""
        return [
            times.Timestamps(batch[side], batch[f"{side}_flags"])
            for batch in self.batches
            for side in SIDES
            if side in batch and not (side == "end" and self.end_has_no_date)
        ]


def parse_table(table: InputTable, layout: ColumnRoles, encoders: LogEncoders) -> ParsedTable:
    """Parse all rows of a table whose columns have the roles in `layout`."""
    part = ParsedTable(table.name, layout)
    part.end_has_no_date = "end_date" not in layout and any(
        column.name == layout.get("end_time") and column.is_clock
        for column in column_samples(table)
    )
    part.is_mds = {"device_id", "provider_id"} <= set(table.columns)
    # With no trip id, any other column may be all that tells two trips apart.
    identifying = [] if "trip_id" in layout else _spare_columns(table, layout)
    for batch in table.batches(list(dict.fromkeys([*layout.values(), *identifying]))):
        if len(batch := _without_filler(batch, layout)):
            arrays = _parse_batch(batch, part, encoders, table.thousands)
            arrays["identity"] = np.zeros(len(batch), np.uint64)
            if "trip_id" in layout:
                arrays["identity"] = id_hashes(batch[layout["trip_id"]])
            for name in identifying:
                arrays["identity"] = combine_hashes(arrays["identity"], fingerprints(batch[name]))
            part.batches.append(mapped_copies(arrays))
    part.malformed = table.malformed
    return part


def all_batches(parts: Iterable[ParsedTable]) -> list[Arrays]:
    return [batch for part in parts for batch in part.batches]


def mapped_copies(arrays: Arrays) -> Arrays:
    """Copy large arrays to anonymous memory maps, which return to the system when dropped.

    The allocator would keep freed blocks of a batch's size, and so double the peak memory of a
    large log.
    """
    copies = dict(arrays)
    for name, array in arrays.items():
        if array.nbytes > _SMALL_BYTES:
            copies[name] = np.frombuffer(mmap.mmap(-1, array.nbytes), array.dtype)
            copies[name][:] = array
    return copies


def combine_hashes(hashes: NDArray[np.uint64], values: NDArray[Any]) -> NDArray[np.uint64]:
    """Return a hash of each row's earlier hash and its new value."""
    bits = values.astype(np.float64).view(np.uint64) if values.dtype.kind == "f" else values
    mixed = hashes + bits.astype(np.uint64, copy=False) + _ODD
    for _ in range(2):
        mixed ^= mixed >> np.uint64(32)
        mixed *= _ODD
    return np.asarray(mixed)


def _spare_columns(table: InputTable, layout: ColumnRoles) -> list[str]:
    """Return the columns that have no role, other than those that number the rows."""
    counters = ("unnamed", "index", "row", "__index")
    spare = (name for name in table.columns if name not in layout.values())
    return sorted((n for n in spare if not n.lower().startswith(counters)), key=str.casefold)


def _without_filler(batch: pa.Table, layout: ColumnRoles) -> pa.Table:
    """Drop empty rows, and the headers that are repeated where files were joined."""
    start = layout["start_time"]
    if not pa.types.is_string(batch[start].type):
        return batch
    cells = texts(batch[start])
    filler = np.array(pc.equal(cells, start))
    blank = np.flatnonzero(np.asarray(pc.equal(cells, "")))
    others = [np.asarray(pc.equal(texts(column.take(blank)), "")) for column in batch.columns]
    filler[blank] = np.all(others, axis=0)
    return batch.filter(~filler) if filler.any() else batch


def _parse_batch(
    batch: pa.Table, part: ParsedTable, encoders: LogEncoders, thousands: str
) -> Arrays:
    layout = part.layout
    arrays: Arrays = {}
    for side in SIDES:
        if f"{side}_time" in layout:
            stamps = _side_stamps(batch, part, side)
            arrays[side], arrays[f"{side}_flags"] = stamps.micros, stamps.flags
        arrays[f"{side}_lat"], arrays[f"{side}_lon"] = read_coordinates(batch, layout, f"{side}_")
        arrays[f"{side}_stop"] = _stops(batch, layout, side, encoders.stops)
    if "duration" in layout:
        amounts, spelled = times.read_durations(batch[layout["duration"]], thousands)
        arrays["duration"] = amounts.clip(-1e15, 1e15).astype(np.float32)
        part.duration_in_seconds |= spelled
        if spelled:
            first = texts(batch[layout["duration"]])[:1000]
            part.duration_has_two_parts |= matches(first, r"^\d+:\d\d$").mean() > 0.5
    part.cut_times += _count_cut_times(batch, layout, arrays)
    if "trip_type" in layout:
        codes, purposes = labels(batch[layout["trip_type"]])
        own = _OPERATORS_OWN + "|^reservation$" * part.is_mds
        arrays["by_staff"] = np.array([bool(re.search(own, normal_label(p))) for p in purposes])[
            codes
        ]
    for role in ("vehicle_id", "vehicle_type", "operator"):
        encoder: LabelEncoder = getattr(encoders, role)
        full = len(encoder.values) > _MAX_VEHICLES
        codes, distinct = _labels(batch, None if full else layout.get(role))
        numbers = encoder.numbers(distinct)
        arrays[role] = numbers.astype(np.min_scalar_type(len(encoder.values)))[codes]
    return arrays


def _count_cut_times(batch: pa.Table, layout: ColumnRoles, arrays: Arrays) -> int:
    cut = np.zeros(len(batch), bool)
    for side in SIDES:
        if side in arrays and (arrays[side] == times.MISSING).any():
            cut |= times.is_cut_to_minutes(texts(batch[layout[f"{side}_time"]]))
    return int(cut.sum())


def _side_stamps(batch: pa.Table, part: ParsedTable, side: str) -> times.Timestamps:
    name, date = part.layout[f"{side}_time"], part.layout.get(f"{side}_date")
    if side == "end" and part.end_has_no_date:
        stamps = times.read_clocks(batch[name])
    else:
        stamps = times.read_stamps(batch[name], batch[date] if date else None)
    if "utc" in meanings(name):
        stamps.flags |= times.UTC
    return stamps


def _labels(batch: pa.Table, name: str | None) -> tuple[Ints, list[str]]:
    return labels(batch[name]) if name else (np.zeros(len(batch), np.int32), [""])


def _stops(batch: pa.Table, layout: ColumnRoles, side: str, encoder: LabelEncoder) -> Ints:
    """Return the number of each row's pair of station id and name."""
    id_codes, ids = _labels(batch, layout.get(f"{side}_station"))
    name_codes, names = _labels(batch, layout.get(f"{side}_name"))
    codes, pairs = pd.factorize(id_codes.astype(np.int64) * len(names) + name_codes, size_hint=1024)
    stops = [(ids[pair // len(names)], names[pair % len(names)]) for pair in pairs.tolist()]
    return encoder.numbers(stops)[codes]
