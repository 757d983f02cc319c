"""Pairs the rows of two files that are the same trip, however each file writes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.core.geo import KM_PER_DEGREE
from fleetsweep.inputs.stations import SAME_PLACE_KM
from fleetsweep.inputs.trips.cleaning import COORDINATES
from fleetsweep.inputs.trips.durations import ROUNDED_SECONDS
from fleetsweep.inputs.trips.parsing import combine_hashes

_SAME_PLACE = SAME_PLACE_KM / KM_PER_DEGREE
_BEYOND_CHANCE = 10
"""So many pairs that are also most of two files' common time are no coincidence."""
_TIME_ZONES_APART = 14 * 3600
_NEAREST_ROUNDS = 4

Pairs = tuple[Ints, Ints]


def look_alike(rows: Arrays, one: Ints, other: Ints, step: int | Ints) -> Bools:
    """Mark the pairs of rows that agree in times and places, as far as `step` seconds can tell."""
    start, end = (np.abs(rows[side][one] - rows[side][other]) for side in ("start", "end"))
    return np.asarray((start <= step) & (end <= 2 * step) & _same_places(rows, one, other))


def _same_places(rows: Arrays, one: Ints, other: Ints) -> Bools:
    """A missing coordinate agrees with any."""
    apart = np.zeros(len(one), bool)
    for name in COORDINATES:
        apart |= np.abs(rows[name][one] - rows[name][other]) > _SAME_PLACE
    return ~apart


@dataclass(frozen=True)
class Comparison:
    """Compares two files. Each row is paired at most once, so a trip's true twin stays."""

    rows: Arrays
    vehicle_numbers: Ints
    """For each vehicle, a number that is the same for every spelling of its id, or 0."""
    step: int
    """The seconds to which the coarser file's times are rounded."""
    by_id: bool
    """Both files have trip ids."""

    def copies(self, first: Ints, second: Ints) -> tuple[Ints, Ints, int]:
        """Return the rows of each file that are the same trips, pair by pair.

        The number that follows counts the rows that look copied but have other vehicles.
        """
        known = self._same_ids(first, second) if self.by_id else (first[:0], second[:0])
        pool = self._in_common_time(first, second)
        size = max(min(map(len, pool)), 1)
        rest = _without((first, second), known)
        equal = _pair_by(self.rows["key"][rest[0]], self.rows["key"][rest[1]], rest)
        alike = self._alike(_without(pool, _joined([known, equal])))
        one, other = _joined([equal, alike])
        is_equal = np.arange(len(one)) < len(equal[0])
        vehicle, other_vehicle = self._vehicles(one), self._vehicles(other)
        operator, other_operator = self.rows["operator"][one], self.rows["operator"][other]
        rivals = (operator > 0) & (other_operator > 0) & (operator != other_operator)
        same_vehicle = (vehicle > 0) & (vehicle == other_vehicle)
        two_vehicles = (vehicle > 0) & (other_vehicle > 0) & ~same_vehicle

        found = len(known[0]) + np.count_nonzero(~rivals & ~two_vehicles)
        is_all = found == min(len(first), len(second))
        fills_common_time = found >= size and self.step < ROUNDED_SECONDS
        overlap = 2 * found >= size and (found >= 3 or is_all or fills_common_time)
        if self.by_id:
            # Ids that differ tell trips apart, unless one file has numbered them all anew.
            overlap = overlap and found >= _BEYOND_CHANCE and 2 * len(known[0]) < found
        is_fine = self.step < ROUNDED_SECONDS
        certain = (is_equal | same_vehicle) if is_fine else (is_equal & same_vehicle)
        if self.by_id and len(known[0]):
            certain &= is_equal
        elif self.step == 1 and not self.by_id:
            # To the second, only other columns of the same kind could tell two trips apart.
            identities = self.rows["identity"]
            certain |= (identities[one] == 0) | (identities[other] == 0) | (found >= size)
        taken = (certain | overlap) & ~rivals & ~two_vehicles
        lookalikes = int(np.count_nonzero(two_vehicles & ~rivals))
        is_suspect = lookalikes >= max(_BEYOND_CHANCE, size / 2) and self.step < ROUNDED_SECONDS
        return *_joined([known, (one[taken], other[taken])]), lookalikes * is_suspect

    def _vehicles(self, indices: Ints) -> Ints:
        return self.vehicle_numbers[self.rows["vehicle_id"][indices]]

    def _same_ids(self, first: Ints, second: Ints) -> Pairs:
        """Pair rows by trip id, where the rest shows that it is not just a row's number."""
        rows = self.rows
        pool = first[rows["identity"][first] != 0], second[rows["identity"][second] != 0]
        one, other = _pair_by(rows["identity"][pool[0]], rows["identity"][pool[1]], pool)
        shift = np.abs(rows["start"][one] - rows["start"][other])
        untimed = (rows["start"][one] <= 0) | (rows["start"][other] <= 0)
        vehicle, other_vehicle = self._vehicles(one), self._vehicles(other)
        same_vehicle = (vehicle > 0) & (vehicle == other_vehicle)
        placed = _same_places(rows, one, other)
        seconds = 60 * np.abs(rows["minutes"][one] - rows["minutes"][other])
        as_long = ~(seconds > 2 * self.step)
        at_once = (shift <= self.step) & (placed | same_vehicle)
        off_half_hours = np.abs((shift + 900) % 1800 - 900)
        shifted = (shift <= _TIME_ZONES_APART) & (off_half_hours <= self.step) & placed & as_long
        same = at_once | shifted | (untimed & placed & as_long)
        if 2 * same.sum() <= len(one):
            same = at_once & (same_vehicle | (placed & as_long & (vehicle * other_vehicle == 0)))
        return one[same], other[same]

    def _in_common_time(self, first: Ints, second: Ints) -> Pairs:
        """Return the rows of each file that start on a day and within the span of the other."""

        def within(own: Ints, other: Ints) -> Ints:
            start, others = self.rows["start"][own], self.rows["start"][other]
            if not len(others := others[others > 0]):
                return own[:0]
            days = pd.unique(others // 86_400)
            near = np.isin((start - self.step) // 86_400, days) | np.isin(
                (start + self.step) // 86_400, days
            )
            near &= (start >= others[0] - self.step) & (start <= others[-1] + self.step)
            return np.asarray(own[near])

        return within(first, second), within(second, first)

    def _alike(self, pool: Pairs) -> Pairs:
        """Pair rows by times and places: first with the same vehicle, then with any."""
        found = [(pool[0][:0], pool[1][:0])]
        has_vehicles = all(self._vehicles(side).any() for side in pool)
        for by_vehicle in (True, False)[not has_vehicles :]:
            tries = [_pair_by(own, other, pool) for own, other in self._keys(pool, by_vehicle)]
            found.append(max(tries, key=lambda pairs: len(pairs[0])))
            pool = _without(pool, found[-1])
            for _ in range(_NEAREST_ROUNDS):
                if not len((nearest := self._nearest(pool, by_vehicle))[0]):
                    break
                found.append(nearest)
                pool = _without(pool, nearest)
        return _joined(found)

    def _keys(self, pool: Pairs, by_vehicle: bool) -> Iterator[Sequence[Ints]]:
        """Yield keys for both files' rows, for times that were cut off and for rounded ones."""
        places = []
        for side in pool:
            key = self._vehicles(side).astype(np.uint64) * np.uint64(by_vehicle)
            for name in COORDINATES:
                key = combine_hashes(key, np.nan_to_num(self.rows[name][side]).round(3) + 0.0)
            places.append(key)
        for offset in dict.fromkeys((0, self.step // 2)):
            keys = places
            for name in ("start", "end"):
                slots = ((self.rows[name][side] + offset) // self.step for side in pool)
                keys = [combine_hashes(*pair) for pair in zip(keys, slots, strict=True)]
            yield keys

    def _nearest(self, pool: Pairs, by_vehicle: bool) -> Pairs:
        """Pair rows that differ by no more than rounding, each with the nearest."""
        if not (len(pool[0]) and len(pool[1])):
            return pool[0][:0], pool[1][:0]
        from scipy.spatial import KDTree

        def points(side: Ints) -> Floats:
            rows = self.rows
            axes = [rows["start"][side] / self.step, rows["end"][side] / (2 * self.step)]
            axes += [np.nan_to_num(rows[name][side]) / _SAME_PLACE for name in COORDINATES]
            return np.column_stack([*axes, 2.0 * by_vehicle * self._vehicles(side)])

        tree = KDTree(points(pool[0]), balanced_tree=False)
        gap, found = tree.query(points(pool[1]), p=np.inf, distance_upper_bound=1.0001)
        order = np.argsort(gap, kind="stable")[: np.isfinite(gap).sum()]
        order = order[~pd.Series(found[order]).duplicated()]
        return pool[0][found[order]], pool[1][order]


def _pair_by(keys: Ints, other_keys: Ints, pool: Pairs) -> Pairs:
    """Pair the rows that have equal keys: the first with the first, the second with the second."""

    def numbered(hashes: Ints) -> "pd.Index[int]":
        series, copy_number = pd.Series(hashes), np.zeros(len(hashes), np.int64)
        if (again := series.duplicated().to_numpy()).any():
            copy_number[again] = series[again].groupby(hashes[again]).cumcount() + 1
        return pd.Index(combine_hashes(hashes.astype(np.uint64), copy_number * 0x5851F42D4C957F2D))

    found = numbered(keys).get_indexer(numbered(other_keys))
    return pool[0][found[found >= 0]], pool[1][found >= 0]


def _without(pool: Pairs, pairs: Pairs) -> Pairs:
    first, second = (
        side[~np.isin(side, taken, kind="table")] for side, taken in zip(pool, pairs, strict=True)
    )
    return first, second


def _joined(pairs: list[Pairs]) -> Pairs:
    first, second = (np.concatenate(side) for side in zip(*pairs, strict=True))
    return first, second
