"""Chooses the station lists that a file goes by, and the key of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.joining.evidence import (
    Match,
    Visits,
    by_speeds,
    likeliest,
    matches_in,
    pooled,
    unbeaten,
)
from fleetsweep.inputs.joining.keys import Stop
from fleetsweep.inputs.joining.provenance import kinship
from fleetsweep.inputs.remarks import some
from fleetsweep.inputs.speeds import fits_durations_better, has_likelier_speeds
from fleetsweep.inputs.stations import Stations

_OTHER_CITY_KM = 30.0


class AmbiguousJoinError(InputError):
    """Two keys or lists are equally likely, and put stations in different places."""


class ListChooser:
    """Holds every key of every list, and what all files together say about them."""

    def __init__(
        self,
        stops: Sequence[Stop],
        lists: Sequence[Stations],
        fallbacks: Sequence[Stations],
        files: Sequence[Visits],
    ) -> None:
        every = [part for each in lists for part in _by_city(each)] + list(fallbacks)
        self._matches = [matches_in(stations, stops) for stations in every]
        self._fallbacks = {id(stations) for stations in fallbacks}
        self.everyone = pooled(files)
        tied = [likeliest(matches, self.everyone, None) for matches in self._matches]
        self._usual = [None if rivals else best for best, *rivals in tied]
        found = [best for best, *_ in tied if best.share(self.everyone)]
        self._usual_city = self._leaders(found, self.everyone) if found else []

    def is_fallback(self, match: Match) -> bool:
        return id(match.stations) in self._fallbacks

    def choose(self, visits: Visits) -> tuple[list[Match], list[Match]]:
        """Return the matches in the lists of the file's own city, and those in other cities'.

        Raises `AmbiguousJoinError` if the evidence does not settle the city or a list's key.
        """
        pairs = zip(self._matches, self._usual, strict=True)
        tied = [likeliest(matches, visits, usual) for matches, usual in pairs]
        if not (found := [best for best, *_ in tied if best.share(visits)]):
            return [], []
        leaders = self._leaders(found, visits)
        usual = [match.stations for match in self._usual_city]
        leaders = [m for m in leaders if any(m.stations is each for each in usual)] or leaders
        if rivals := [match for match in leaders if _are_rivals(leaders[0], match, visits)]:
            raise AmbiguousJoinError(
                f"{visits.source}: its stations are in {leaders[0].stations.source} and in "
                f"{some([match.stations.source for match in rivals])}, which are of different "
                "cities. Give --stations (trips.stations) a list of the right city alone."
            )
        foreign = [match for match in found if _are_rivals(leaders[0], match, visits)]
        own = [match for match in found if match not in foreign]
        for best, *others in tied:
            if others and best in own:
                raise AmbiguousJoinError(_two_keys(visits, best, others[0]))
        return own, foreign

    def _leaders(self, found: list[Match], visits: Visits) -> list[Match]:
        """Narrow the matches down to those of the likeliest city, if there is more than one."""
        fullest = max(found, key=lambda match: match.share(visits))
        if not any(_are_rivals(fullest, match, visits) for match in found):
            return [fullest]

        def named(match: Match) -> float:
            return visits.share(match.by_name.rows >= 0)

        def kin(match: Match) -> tuple[int, int]:
            return kinship(visits.source, match.stations) if visits.source else (0, 0)

        left = [match for match in found if _overlap(fullest, match, visits)]
        left = unbeaten(left, lambda a, b: named(a) > 0.2 + 2 * named(b) and bool(b.stations.names))
        left = unbeaten(left, lambda a, b: named(a) > 0.5 + named(b))
        left = by_speeds(left, visits, fits_durations_better)
        left = unbeaten(left, lambda a, b: a.share(visits) > 2 * b.share(visits))
        left = unbeaten(left, lambda a, b: kin(a) > kin(b))
        left = unbeaten(left, lambda a, b: self.is_fallback(a) < self.is_fallback(b))
        return by_speeds(left, visits, has_likelier_speeds)


def _two_keys(visits: Visits, one: Match, other: Match) -> str:
    headings = dict.fromkeys(match.key.heading for match in (one, other))
    options = " or ".join(f"--column station_id={heading}" for heading in headings)
    fix = f"Name the right column in trips.columns.station_id: {options}"
    return (
        f"{visits.source}: its stations match {one.stations.source} as well by {one.key.label} as "
        f"by {other.key.label}, and the two put {visits.share(one.differs_from(other)):.0%} of "
        "them in different places. "
        + (f"{fix}." if len(headings) > 1 else "Add a column with the log's own ids to the list.")
    )


def _overlap(one: Match, other: Match, visits: Visits) -> bool:
    both = visits.share((one.rows >= 0) & (other.rows >= 0))
    return both > 0.2 * min(one.share(visits), other.share(visits))


def _are_rivals(one: Match, other: Match, visits: Visits) -> bool:
    """Return whether two lists put the same stops in different cities."""
    km = distance_km(*one.points, *other.points)
    apart = visits.share(km > _OTHER_CITY_KM) > visits.share(km <= _OTHER_CITY_KM)
    return apart and _overlap(one, other, visits)


def _by_city(stations: Stations) -> list[Stations]:
    """Split a list in which several cities each use the same ids."""
    keys = pd.Series((stations.ids or stations.names)[0])
    lat, lon = (pd.Series(x).groupby(keys).transform("first") for x in (stations.lat, stations.lon))
    if (distance_km(lat, lon, stations.lat, stations.lon) > _OTHER_CITY_KM).mean() < 0.05:
        return [stations]
    parts, rest = [], np.arange(len(keys))
    while len(rest):
        lat, lon = stations.lat[rest[0]], stations.lon[rest[0]]
        near = distance_km(stations.lat[rest], stations.lon[rest], lat, lon) <= 2 * _OTHER_CITY_KM
        source = f"{stations.source} (around {lat:.1f}, {lon:.1f})"
        parts.append(replace(stations.take(rest[near]), source=source))
        rest = rest[~near]
    return parts
