"""Reads `crew.travel_minutes`: a table of from, to and minutes, or OSRM's table as JSON."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.core.limits import json_text, parse_json
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.tables.headings import words
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.sources import open_sources
from fleetsweep.inputs.tables.table import InputTable, UnreadableError
from fleetsweep.inputs.tables.text import text_blocks
from fleetsweep.inputs.tables.values import labels, loose_id, numbers
from fleetsweep.zones.stations import DEPOT

_SETTING = "crew.travel_minutes"
_SNAPPED_KM = 0.25
"""OSRM moves each point to the nearest road, and answers with the moved point."""
_ROLES = {
    "from": {"from", "origin", "source", "start"},
    "to": {"to", "destination", "target", "end"},
    "minutes": {"minutes", "minute", "min", "mins"},
}


def read_driving_minutes(
    path: Path, zones: Sequence[str], places: Sequence[str], lat: Floats, lon: Floats
) -> Floats:
    """Return the minutes by origin and destination, with NaN where the file gives none.

    The depot comes after the zones. It is also last in `lat` and `lon`.
    """
    if (document := _json_object(path)) and ("durations" in document or "code" in document):
        return _from_osrm(path.name, document, lat, lon)
    opener = TableOpener(Remarks())
    for table in opener.tables([path]):
        return _from_table(table, zones, places)
    raise InputError(f"{_SETTING}: {opener.reasons() or f'{path.name} is empty.'}")


def _json_object(path: Path) -> dict[str, Any] | None:
    for source in open_sources(path):
        try:
            if not next(text_blocks(source, None, Remarks(), 4096), "").lstrip().startswith("{"):
                return None
            text = json_text(source.name, text_blocks(source, None, Remarks()), source.disk.size)
            return dict(parse_json(source.name, text, source.disk.size))
        except InputError:
            raise
        except (UnreadableError, ValueError):
            # The table reader says what is wrong with it, unless it is JSON Lines.
            return None
    return None


def _from_osrm(name: str, document: dict[str, Any], lat: Floats, lon: Floats) -> Floats:
    if document.get("code", "Ok") != "Ok":
        said = str(document.get("message", document["code"]))[:200]
        raise InputError(f"{_SETTING}: {name} is an error from OSRM, and not a table: {said}")
    try:
        seconds = np.array(document["durations"], float)
        sources, destinations = (
            np.array([point["location"] for point in document[key]], float).reshape(-1, 2)
            for key in ("sources", "destinations")
        )
        seconds = seconds.reshape(len(sources), len(destinations))
        rows, columns = (_waypoints(points, lat, lon) for points in (sources, destinations))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{_SETTING}: {name} needs OSRM's `durations`, with a row for each of its `sources` "
            "and a column for each of its `destinations`. Ask for it without `skip_waypoints`."
        ) from None
    _refuse_negative(name, seconds)
    is_known = (rows >= 0)[:, None] & (columns >= 0)
    return np.where(is_known, seconds[rows][:, columns] / 60, np.nan)


def _waypoints(points: Floats, lat: Floats, lon: Floats) -> Ints:
    """Return the nearest waypoint of each site, or -1. OSRM gives the longitude first."""
    km = distance_km(lat[:, None], lon[:, None], points[:, 1], points[:, 0])
    return np.where(km.min(axis=1) <= _SNAPPED_KM, km.argmin(axis=1), -1)


def _from_table(table: InputTable, zones: Sequence[str], places: Sequence[str]) -> Floats:
    headings = [
        next((name for name in table.columns if said & set(words(name))), None)
        for said in _ROLES.values()
    ]
    found = [name for name in headings if name]
    if len(set(found)) < len(_ROLES):
        raise InputError(
            f"{_SETTING}: {table.name} needs the columns from, to and minutes. Its columns are: "
            f"{some(table.columns, 10)}."
        )
    whole, sites = table.whole(found), _sites_by_name(zones, places)
    ends = []
    for heading in found[:2]:
        codes, names = labels(whole[heading])
        known = [sites.get(name, sites.get(loose_id(name), -1)) for name in names]
        ends.append(np.array(known, np.int64)[codes])
    given = numbers(whole[found[2]], table.thousands)
    _refuse_negative(table.name, given)
    rows = (ends[0] >= 0) & (ends[1] >= 0)
    if not rows.any():
        raise InputError(
            f"{_SETTING}: no row of {table.name} joins two zones of the study. Name them by id "
            f"or by place, such as '{zones[0]}', and the depot as '{DEPOT}'."
        )
    minutes = np.full((len(zones) + 1,) * 2, np.nan)
    # Of a pair that is listed twice, the longer time keeps the routes within the shift.
    np.fmax.at(minutes, (ends[0][rows], ends[1][rows]), given[rows])
    return minutes


def _sites_by_name(zones: Sequence[str], places: Sequence[str]) -> dict[str, int]:
    """Return the number of each site by its exact and loose names. An id wins over a place."""
    sites: dict[str, int] = {}
    for names in (places, [*zones, DEPOT]):
        for spelled in (list(map(loose_id, names)), names):
            own: dict[str, int] = {}
            for number, name in enumerate(spelled):
                own[name] = -1 if name in own else number
            sites |= {name: number for name, number in own.items() if name and number >= 0}
    return sites


def _refuse_negative(name: str, times: Floats) -> None:
    if (times < 0).any():
        raise InputError(f"{_SETTING}: {name} has a negative time, {np.nanmin(times):g}.")
