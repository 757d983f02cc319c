"""Gives each of a file's stops its place at each time, and reports how."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.joining import provenance
from fleetsweep.inputs.joining.evidence import Match, Visits, by_speeds, points_of, trip_km
from fleetsweep.inputs.joining.keys import Stop, is_named
from fleetsweep.inputs.joining.lists import AmbiguousJoinError, ListChooser
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.speeds import fits_durations_better, follows_distance, is_too_fast
from fleetsweep.inputs.stations import SAME_PLACE_KM, Stations

_FEW = 0.02
"""A disagreement on less than this share of a file's rows is reported, and not refused."""
_FINDINGS = {
    "by name": "{} has the ids of {} under other names, so they went by name: {}.",
    "renamed": "{} has other names for {}. They were taken as renamed, and went by id: {}.",
    "reused": "{} has other names for {}, in places that their trips cannot have reached, so they "
    "were left unmatched: {}. Add them to the list as they were then.",
    "undated": "{} has {} in more than one place, and neither names nor dates say which held. The "
    "last was taken: {}. Remove the wrong rows, or date them in a column `valid_from`.",
}


@dataclass(frozen=True)
class Places:
    """Where each stop was during some time."""

    points: Floats
    """Latitudes and longitudes, or NaN."""
    names: list[str]
    """What the list calls each stop."""


class StationJoin:
    """Places the stops of several files. Call `report` once all have been placed.

    Args:
        stops: The stations that any of the files names.
        lists: The station lists.
        files: What each file shows of the stops.
        remarks: Receives what was used, and what is in doubt.
        fallbacks: Lists for the stops that `lists` lack.
    """

    def __init__(
        self,
        stops: Sequence[Stop],
        lists: Sequence[Stations],
        files: Sequence[Visits],
        remarks: Remarks,
        fallbacks: Sequence[Stations] = (),
    ) -> None:
        self._stops, self._remarks = stops, remarks
        self._chooser = ListChooser(stops, lists, fallbacks, files)
        self._used: dict[str, dict[str, None]] = {}
        self._foreign: dict[str, None] = {}
        self._found: dict[tuple[str, str], set[int]] = {}
        self._misnamed: dict[tuple[int, int, int], bool] = {}
        self.sources: set[str] = set()
        """The lists that were used, or that have any of the stops and are plainly of stations."""

    def choose(self, visits: Visits) -> tuple[list[Match], Ints]:
        """Return the matches that a file goes by, and the times at which its places can change."""
        own, foreign = self._chooser.choose(visits)
        named = [match for match in own if provenance.is_called_stations(match.stations)]
        self.sources |= {match.stations.source for match in named + foreign}
        self._foreign |= {m.stations.source: None for m in foreign if not self._is_fallback(m)}
        if len(own) < 20:
            own = by_speeds(own, visits, fits_durations_better)
        own = self._with_fitting_names(own, visits)
        edges = provenance.changes([match.stations for match in own])
        for match in own:
            if (since := match.stations.since) is not None:
                dates = since[[row for rows in match.entries if rows[1:] for row in rows]]
                edges += list(dates[~np.isnan(dates)])
        return own, np.unique(np.array(edges, np.int64))

    def places(self, matches: Sequence[Match], visits: Visits, time: int) -> Places:
        """Return where the file's stops were at `time`, by the first list that has each."""

        def priority(match: Match) -> tuple[float, ...]:
            return self._is_fallback(match), *provenance.priority(
                visits.source, match.stations, time
            )

        ranked = sorted(matches, key=lambda match: (priority(match), -match.share(visits)))
        count = len(self._stops)
        places = Places(np.full((2, count), np.nan), [""] * count)
        origin, doubtful = np.full(count, -1), np.zeros(count, bool)
        for number, match in enumerate(ranked):
            tied = [n for n in range(number) if priority(ranked[n]) == priority(match)]
            if not tied and not ((visits.uses > 0) & ((origin < 0) | doubtful)).any():
                break
            rows = self._rows_at(match, visits, time)
            points, misnamed = points_of(match.stations, rows), self._is_misnamed(match, rows)
            km = distance_km(*points, *places.points)
            clash = (km > SAME_PLACE_KM) & ~misnamed & ~doubtful
            if (open_ := clash & np.isin(origin, tied)).any() and not self._is_fallback(match):
                self._report_tie(ranked[tied[0]], match, visits, open_)
            if visits.share(clash) > visits.share(km <= SAME_PLACE_KM) + _FEW:
                continue  # This list numbers the stations in another way.
            taken = (rows >= 0) & ((origin < 0) | (doubtful & ~misnamed))
            places.points[:, taken], origin[taken] = points[:, taken], number
            doubtful[taken] = misnamed[taken]
            for stop in np.flatnonzero(taken):
                places.names[stop] = match.stations.name(rows[stop])
        reused = self._is_out_of_reach(places.points, doubtful, visits)
        places.points[:, reused] = np.nan
        for number in np.unique(origin[origin >= 0]):
            self._record(ranked[number], visits, origin == number, doubtful, reused)
        return places

    def report(self) -> None:
        """Say which lists and keys were used, and for which stations they are in doubt."""
        for way, files in list(self._used.items())[:8]:
            which = f"Stations of {some(list(files), 2)}" if len(self._used) > 1 else "Stations"
            self._remarks.note(f"{which} were looked up in {way}.")
        used = {way.rpartition(" by ")[0] for way in self._used}
        if foreign := [source for source in self._foreign if source not in used]:
            self._remarks.warn(
                f"Set aside as another city's stations: {some(foreign)}. If that is the right "
                "list, name it in --stations (trips.stations)."
            )
        everyone = self._chooser.everyone
        for (finding, source), stops in self._found.items():
            busiest = sorted(stops, key=lambda stop: -everyone.uses[stop])
            text = _FINDINGS[finding].format(
                source, counted(len(stops), "station"), self.listing(busiest)
            )
            is_slight = (
                finding == "renamed" and everyone.uses[busiest].sum() < 0.05 * everyone.uses.sum()
            )
            (self._remarks.note if finding == "by name" or is_slight else self._remarks.warn)(text)

    def listing(self, stops: Sequence[int]) -> str:
        return some([f"'{' '.join(filter(None, self._stops[stop]))}'" for stop in stops])

    def _is_fallback(self, match: Match) -> bool:
        return self._chooser.is_fallback(match)

    def _record(
        self, match: Match, visits: Visits, taken: Bools, doubtful: Bools, reused: Bools
    ) -> None:
        source = match.stations.source
        self.sources.add(source)
        way = (
            "the other trip files" if self._is_fallback(match) else f"{source} by {match.key.label}"
        )
        self._used.setdefault(way, {})[visits.source] = None
        by_id = points_of(match.stations, match.key.rows)
        moved = match.conflicts & (distance_km(*by_id, *match.points) > 0)
        wholesale = self._names_differ(match, visits)
        for finding, stops in (
            ("by name", moved),
            ("renamed", doubtful & ~reused & (not wholesale)),
            ("reused", reused),
        ):
            if (stops & taken).any():
                self._found.setdefault((finding, source), set()).update(
                    np.flatnonzero(stops & taken)
                )

    def _rows_at(self, match: Match, visits: Visits, time: int) -> Ints:
        """Return each used stop's entry. Of several, the one with its name or of that time."""
        rows, stations = np.where(visits.uses > 0, match.rows, -1), match.stations
        for stop in np.flatnonzero(rows >= 0).tolist():
            if not (entries := match.entries[stop])[1:]:
                continue
            name = self._stops[stop][1]
            left = [row for row in entries if name and is_named(stations, row, name)] or list(
                entries
            )
            if stations.since is not None:
                since = np.nan_to_num(stations.since[left])
                left = list(np.array(left)[since == since[since <= max(time, since.min())].max()])
            rows[stop] = left[-1]
            points = points_of(stations, np.array(left))
            is_open = distance_km(*points, *points[:, -1]).max() > SAME_PLACE_KM
            if is_open and not self._is_fallback(match):
                self._found.setdefault(("undated", stations.source), set()).add(stop)
        return rows

    def _is_misnamed(self, match: Match, rows: Ints) -> Bools:
        """Mark the stops that were found by id under an altogether different name."""
        misnamed = np.zeros(len(rows), bool)
        for stop in np.flatnonzero((rows >= 0) & (match.by_name.rows < 0)).tolist():
            if match.stations.names and (name := self._stops[stop][1]):
                if (key := (id(match.stations), rows[stop], stop)) not in self._misnamed:
                    self._misnamed[key] = not is_named(match.stations, rows[stop], name)
                misnamed[stop] = self._misnamed[key]
        return misnamed

    def _names_differ(self, match: Match, visits: Visits) -> bool:
        misnamed = self._is_misnamed(match, np.where(visits.uses > 0, match.rows, -1))
        return bool(misnamed.sum() > 3 and visits.share(misnamed) > 0.8 * match.share(visits))

    def _with_fitting_names(self, matches: list[Match], visits: Visits) -> list[Match]:
        """Leave out a list that has the file's ids under other names, if it is shown wrong."""
        doubtful = [
            match
            for match in matches
            if self._names_differ(match, visits)
            and not match.stations.key_is_given
            and not follows_distance(match.km(visits), visits.minutes)
        ]
        if not doubtful or len(doubtful) < len(matches):
            return [match for match in matches if match not in doubtful]
        match = doubtful[0]
        stop = int(np.argmax(visits.uses * (match.rows >= 0)))
        problem = (
            f"{visits.source} and {match.stations.source} share ids but not names "
            f"({self.listing([stop])} is '{match.stations.name(match.rows[stop])[:200]}' there), "
            "so they may be of different cities or years."
        )
        if self._is_fallback(match) or self._chooser.everyone.share(match.by_name.rows >= 0) > 0.2:
            self._remarks.warn(f"{problem} They were not joined. Read that file with its own list.")
            return []
        self._remarks.warn(
            f"{problem} They were joined all the same. Give the right list in --stations "
            f"(trips.stations), or confirm this one with --column station_id={match.key.heading}."
        )
        return matches

    def _is_out_of_reach(self, points: Floats, doubtful: Bools, visits: Visits) -> Bools:
        """Mark the doubtful stops whose trips would be too fast far more often than the others'."""
        km = trip_km(points, visits)
        fast, sure = is_too_fast(km, visits.minutes), ~doubtful[visits.trips].any(axis=0)
        usual = fast[sure & ~np.isnan(km)]
        ends = (visits.trips[:, rows].ravel() for rows in (fast, ~np.isnan(km)))
        too_fast, trips = (np.bincount(stops, minlength=len(doubtful)) for stops in ends)
        limit = 0.3 + 3 * (usual.mean() if len(usual) else 1)
        return np.asarray(doubtful & (too_fast >= 3) & (too_fast > limit * trips))

    def _report_tie(self, first: Match, second: Match, visits: Visits, stops: Bools) -> None:
        text = (
            f"{first.stations.source} and {second.stations.source} put "
            f"{counted(int(stops.sum()), 'station')} in different places "
            f"({self.listing(list(np.flatnonzero(stops)))}), and nothing says which list is right."
        )
        fix = (
            "Name one in --stations (trips.stations), or put each list's year or month in its name."
        )
        if visits.share(stops) > _FEW:
            raise AmbiguousJoinError(f"{visits.source}: {text} {fix}")
        self._remarks.warn(f"{text} The first was taken. {fix}")
