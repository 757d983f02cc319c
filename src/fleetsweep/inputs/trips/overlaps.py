"""Finds the rows that repeat another, in one file or in files that overlap."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays, Bools, Ints
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.inputs.tables.values import id_number
from fleetsweep.inputs.trips.cleaning import Fault, has
from fleetsweep.inputs.trips.durations import ROUNDED_SECONDS
from fleetsweep.inputs.trips.pairing import Comparison, look_alike
from fleetsweep.inputs.trips.parsing import ParsedTable, combine_hashes
from fleetsweep.inputs.trips.vehicle_ids import unify_spellings

_PROBES = 200
_EDGE_PROBES = 20
_MOST_CANDIDATES = 2_000_000
_MOST_NOTES = 6


@dataclass(frozen=True)
class _File:
    name: str
    step: int
    has_trip_ids: bool
    rows: Ints


def mark_duplicates(
    rows: Arrays,
    parts: Sequence[ParsedTable],
    steps: Sequence[int],
    vehicles: Sequence[str],
    remarks: Remarks,
) -> None:
    """Flag all but one copy of each trip, and drop the columns that only serve to find them.

    Args:
        rows: The rows of all files, in order of start.
        parts: The files.
        steps: The seconds to which each file's times are rounded.
        vehicles: The id that each vehicle number stands for.
        remarks: Receives notes on the files that overlap.
    """
    repeated = _repeated(rows["key"])
    again = repeated[
        pd.Series(combine_hashes(rows["key"][repeated], rows["file"][repeated])).duplicated()
    ]
    rows["faults"][again] |= np.uint16(Fault.DUPLICATE)
    for number, count in Counter(rows["file"][again].tolist()).most_common(_MOST_NOTES):
        remarks.note(f"{parts[number].name} repeats {count:,} of its own rows, which count once.")
    if len(parts) > 1:
        own = np.split(
            np.argsort(rows["file"], kind="stable").astype(np.int32),
            np.cumsum(np.bincount(rows["file"], minlength=len(parts)))[:-1],
        )
        files = [
            _File(part.name, step, "trip_id" in part.layout, indices)
            for part, step, indices in zip(parts, steps, own, strict=True)
        ]
        # Of two copies, the one with finer times is kept, and then that with more columns.
        rank = [
            (step, -len(p.layout), n) for n, (p, step) in enumerate(zip(parts, steps, strict=True))
        ]
        pairs = [sorted(pair, key=rank.__getitem__) for pair in _suspects(rows, files, repeated)]
        pairs.sort(key=lambda pair: (rank[pair[1]], rank[pair[0]]))
        _mark_overlaps(rows, [(files[a], files[b]) for a, b in pairs], vehicles, remarks)
        unify_spellings(rows, [file.rows for file in files], vehicles, remarks)
    del rows["key"], rows["identity"]


def _mark_overlaps(
    rows: Arrays, pairs: Sequence[tuple[_File, _File]], vehicles: Sequence[str], remarks: Remarks
) -> None:
    numbers = pd.factorize(pd.Series([id_number(text) for text in vehicles]))[0] if pairs else None
    notes = []
    for better, worse in pairs:
        assert numbers is not None
        by_id = better.has_trip_ids and worse.has_trip_ids
        live = ~has(rows, Fault.DUPLICATE | Fault.OTHER_CITY)
        first, second = (file.rows[live[file.rows]] for file in (better, worse))
        comparison = Comparison(rows, numbers, max(better.step, worse.step), by_id)
        kept, copies, lookalikes = comparison.copies(first, second)
        names = f"{better.name} and {worse.name}"
        if lookalikes:
            remarks.warn(
                f"{names} have {counted(lookalikes, 'trip')} with the same times and places, but "
                "other vehicle ids, so all were kept. If one file is a copy, leave it out."
            )
        if not len(kept):
            continue
        shift = np.median(np.abs(rows["start"][kept] - rows["start"][copies]))
        if comparison.step + ROUNDED_SECONDS < shift < 86_400:
            remarks.warn(
                f"{names} give the same trips at times {shift / 3600:.1f} hours apart, so one is "
                "not in local time. If it is in UTC, add `UTC` to the headings of its times."
            )
        is_worse = (rows["faults"][kept] > 0) & (rows["faults"][copies] == 0)
        rows["faults"][np.where(is_worse, kept, copies)] |= np.uint16(Fault.DUPLICATE)
        notes.append(f"{names} overlap in {counted(len(kept), 'trip')}. Each counts once.")
    for text in notes[:_MOST_NOTES]:
        remarks.note(text)
    if notes[_MOST_NOTES:]:
        remarks.note(f"So do {counted(len(notes) - _MOST_NOTES, 'more pair')} of files.")


def _repeated(keys: Ints) -> Ints:
    """Return the rows whose key, unless it is 0, is also another row's."""
    ranked = np.sort(keys)
    twice = np.unique(ranked[1:][ranked[1:] == ranked[:-1]])
    del ranked
    if not len(twice := twice[twice != 0]):
        return np.zeros(0, np.int64)
    return np.flatnonzero(pd.Series(keys, copy=False).isin(twice))


def _suspects(rows: Arrays, files: Sequence[_File], repeated: Ints) -> set[tuple[int, int]]:
    """Return the pairs of files that have equal rows, or like ones among a sample of each file."""
    pairs = _sharing(rows["key"][repeated], rows["file"][repeated])
    with_ids = np.array([file.has_trip_ids for file in files])
    if with_ids.sum() > 1:
        same = _repeated(rows["identity"])
        same = same[with_ids[rows["file"][same]] & (rows["start"][same] > 0)]
        # Ids that start again in each file are shared too, but not on the same day.
        for offset in (0, 43_200):
            days = combine_hashes(rows["identity"][same], (rows["start"][same] + offset) // 86_400)
            pairs |= _sharing(days, rows["file"][same])
    steps = np.array([file.step for file in files])
    for number, file in enumerate(files):
        pairs |= {(min(number, n), max(number, n)) for n in _probe(rows, file, steps)}
    return pairs


def _sharing(keys: Ints, file: Ints) -> set[tuple[int, int]]:
    """Return the pairs of files that have a key in common."""
    order = np.lexsort((file, keys))
    keys, file = keys[order], file[order].astype(np.int64)
    distinct: Bools = np.append(True, (keys[1:] != keys[:-1]) | (file[1:] != file[:-1]))[
        : len(keys)
    ]
    keys, file, pairs, lag = keys[distinct], file[distinct], set[int](), 1
    while (same := keys[lag:] == keys[:-lag]).any():
        pairs.update(pd.unique(file[:-lag][same] << 32 | file[lag:][same]).tolist())
        lag += 1
    return {divmod(pair, 2**32) for pair in pairs}


def _probe(rows: Arrays, file: _File, steps: Ints) -> list[int]:
    """Return the other files in which some of this file's trips seem to be as well.

    A shared stretch of time holds the first or last trips of one file, so those are always tried.
    """
    own = file.rows[np.count_nonzero(rows["start"][file.rows] <= 0) :]
    spread = own[:: len(own) // _PROBES + 1]
    probes = np.unique(np.concatenate([own[:_EDGE_PROBES], spread, own[-_EDGE_PROBES:]]))
    start, reach = rows["start"][probes], steps.max()
    low, high = (np.searchsorted(rows["start"], start + by) for by in (-reach, reach + 1))
    counts = np.minimum(high - low, _MOST_CANDIDATES // max(len(probes), 1))
    probe = probes.repeat(counts)
    other = np.arange(counts.sum()) + (low - counts.cumsum() + counts).repeat(counts)
    foreign = rows["file"][other] != rows["file"][probe]
    probe, other = probe[foreign], other[foreign]
    alike = look_alike(rows, probe, other, np.maximum(steps[rows["file"][other]], file.step))
    return [int(number) for number in np.unique(rows["file"][other[alike]])]
