"""Weighs the keys of one station list by names, coordinates, speeds and the share matched."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.joining.keys import Entries, Key, Stop, id_keys, name_key
from fleetsweep.inputs.speeds import fits_durations_better, has_likelier_speeds
from fleetsweep.inputs.stations import SAME_PLACE_KM, Stations

_NEAR_KM = 0.5
_Candidate = TypeVar("_Candidate")


@dataclass(frozen=True)
class Visits:
    """What one file shows of its stops. Arrays by stop cover the stops of all files."""

    source: str
    uses: Ints
    """The rows that name each stop."""
    lat: Floats
    """Where the file itself puts each stop, or NaN."""
    lon: Floats
    trips: Ints = field(default_factory=lambda: np.zeros((2, 0), np.int64))
    """The two stops of a sample of the trips, without round trips."""
    minutes: Floats = field(default_factory=lambda: np.zeros(0))
    heading: str = ""
    """A feed's heading for its stations. It settles the key if the list has the same."""

    def share(self, stops: Bools) -> float:
        return float(self.uses[stops].sum() / max(self.uses.sum(), 1))


def pooled(files: Sequence[Visits]) -> Visits:
    """Return the visits of several files as if they were one."""
    trips, minutes = np.hstack([f.trips for f in files]), np.hstack([f.minutes for f in files])
    step = len(minutes) // 10_000 + 1
    lat, lon = np.fmax.reduce([f.lat for f in files]), np.fmax.reduce([f.lon for f in files])
    uses = np.sum([f.uses for f in files], axis=0)
    return Visits("", uses, lat, lon, trips[:, ::step], minutes[::step], files[0].heading)


@dataclass(eq=False)
class Match:
    """The entries that one key finds in one list, corrected by name."""

    stations: Stations
    key: Key
    by_name: Key

    @cached_property
    def entries(self) -> list[Entries]:
        """Where id and name point to different entries, the name holds: ids are reused."""
        return [
            tuple(row for row in named if row in keyed) or named or keyed
            for keyed, named in zip(self.key.entries, self.by_name.entries, strict=True)
        ]

    @cached_property
    def rows(self) -> Ints:
        return Key("", "", self.entries).rows

    @cached_property
    def points(self) -> Floats:
        """The latitude and longitude of each stop, or NaN."""
        return points_of(self.stations, self.rows)

    @cached_property
    def conflicts(self) -> Bools:
        """Mark the stops whose id and name are those of different entries."""
        pairs = zip(self.key.entries, self.by_name.entries, strict=True)
        return np.array([bool(a and b) and set(a).isdisjoint(b) for a, b in pairs])

    def share(self, visits: Visits) -> float:
        return visits.share(self.rows >= 0)

    def km(self, visits: Visits) -> Floats:
        return trip_km(self.points, visits)

    def agreement(self, visits: Visits) -> float:
        """Return the share of uses on which the file's own names or points bear the key out.

        It is NaN if they say nothing.
        """
        lat, lon = points_of(self.stations, self.key.rows)
        km = distance_km(lat, lon, visits.lat, visits.lon)
        named = (self.key.rows >= 0) & (self.by_name.rows >= 0)
        tested = visits.share(named | ~np.isnan(km))
        wrong = visits.share(np.where(np.isnan(km), self.conflicts, km > _NEAR_KM))
        return 1 - wrong / tested if tested else np.nan

    def differs_from(self, other: "Match") -> Bools:
        return distance_km(*self.points, *other.points) > SAME_PLACE_KM


def points_of(stations: Stations, rows: Ints) -> Floats:
    return np.where(rows >= 0, [stations.lat[rows], stations.lon[rows]], np.nan)


def trip_km(points: Floats, visits: Visits) -> Floats:
    return distance_km(*points[:, visits.trips[0]], *points[:, visits.trips[1]])


def matches_in(stations: Stations, stops: Sequence[Stop]) -> list[Match]:
    """Return a match for each key, and last the one by name alone."""
    by_name = name_key(stations, stops)
    return [Match(stations, key, by_name) for key in [*id_keys(stations, stops), by_name]]


def likeliest(matches: Sequence[Match], visits: Visits, usual: Match | None) -> list[Match]:
    """Return the best of a list's matches, followed by any that are as likely and disagree.

    `usual` is the best for all files together. It holds unless this file clearly speaks against it.
    """
    *keyed, by_name = matches
    left = [match for match in keyed if _is_credible(match, visits, by_name.share(visits))]
    if not left:
        return [by_name]
    left = [m for m in left if m.key.heading == visits.heading and not m.key.is_derived] or left
    left = unbeaten(left, lambda a, b: a.agreement(visits) > b.agreement(visits) + 0.1)
    left = by_speeds(left, visits, fits_durations_better)
    left = by_speeds(left, visits, has_likelier_speeds)
    if usual in left and 2 * usual.share(visits) >= max(m.share(visits) for m in left):
        return [usual]
    left = unbeaten(left, lambda a, b: 1 - b.share(visits) >= 0.05 + 2 * (1 - a.share(visits)))
    left = unbeaten(left, lambda a, b: a.share(visits) >= 1.5 * b.share(visits))
    whole = [match for match in left if not match.key.is_derived] or left
    best = max(whole, key=lambda match: match.share(visits))
    return [best, *(m for m in whole if visits.share(best.differs_from(m)) > 0.02)]


def unbeaten(
    candidates: Sequence[_Candidate], beats: Callable[[_Candidate, _Candidate], bool]
) -> list[_Candidate]:
    """Return the candidates that no other beats, or all if each is beaten."""
    left = [b for b in candidates if not any(beats(a, b) for a in candidates if a is not b)]
    return left or list(candidates)


def by_speeds(
    matches: Sequence[Match], visits: Visits, test: Callable[[Floats, Floats, Floats], bool]
) -> list[Match]:
    km = {match: match.km(visits) for match in matches} if len(matches) > 1 else {}
    return unbeaten(matches, lambda a, b: test(km[a], km[b], visits.minutes))


def _is_credible(match: Match, visits: Visits, named: float) -> bool:
    """Return False for a key that finds too little to be more than chance, or the wrong entries."""
    found = visits.share(match.key.rows >= 0)
    least = 0.5 if match.key.is_derived else 0.5 * named
    return found > 0 and found >= least and not match.agreement(visits) < 0.5
