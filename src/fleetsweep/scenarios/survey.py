"""Summaries of a trip log: one that `inspect` prints, and one that `init` takes defaults from."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.days import DAY, dates_of, fitting_days, is_of_kind, is_stray, seconds_of
from fleetsweep.inputs.fleet import has_lasting_ids, left_by_each_day, vehicles_in_use
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.stations import Stations
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.settings import DayKind, TripSettings
from fleetsweep.zones.cells import trip_cells
from fleetsweep.zones.settings import ZoneSettings
from fleetsweep.zones.stations import station_zones
from fleetsweep.zones.zoning import MAX_ZONES, warn_if_coarse

UNTYPED = "vehicle"
"""The type of trips whose log gives none."""
MAX_TYPES = 8
"""More labels than this are models or serial numbers, and not kinds of vehicle."""
_ENOUGH_WEEKDAYS = 5
_COMFORTABLE_ZONES = 400
_TRIPS_PER_VEHICLE_DAY = 2.0


@dataclass(frozen=True)
class TypeSurvey:
    """The trips and the estimated fleet of one vehicle type."""

    label: str
    """As the log spells it, or "" for trips with no type."""
    trips: int
    count: int
    """The estimated number of vehicles."""
    basis: str
    """How `count` was found."""
    former_labels: tuple[str, ...] = ()
    """What the log called the type before it was renamed."""


@dataclass(frozen=True)
class Survey:
    """The settings that a trip log suggests for a new study file."""

    trips: TripSettings
    """What the user gave, with paths as the study file must spell them."""
    log: TripLog
    days: DayKind
    """The days that are best fitted on."""
    resolution: int
    """The finest usual resolution that suits the coordinates and keeps the model small."""
    zones: int
    types: tuple[TypeSurvey, ...]
    """The most used first."""
    stations: int = 0
    """How many there are, or 0 if the fleet is free-floating."""
    dock_list: str | None = None
    """The station list that gives their docks, as the study file must spell it."""


def describe_log(log: TripLog) -> dict[str, Any]:
    """Return the figures and remarks that `inspect` prints."""
    trips, remarks = log.trips, Remarks()
    remarks.extend(log.remarks)
    start, resolution = seconds_of(trips["start"]), ZoneSettings().resolution
    days, daily_trips = np.unique(start // DAY, return_counts=True)
    fitting_days(start, "all", remarks)
    warn_if_coarse(trips, resolution, remarks)
    types: Counter[str] = Counter()
    for label, count in trips["vehicle_type"].value_counts().items():
        types[str(label) or UNTYPED] += int(count)
    return {
        "rows": log.rows,
        "trips": len(trips),
        "dropped": log.dropped,
        "first_day": dates_of(days)[0],
        "last_day": dates_of(days)[-1],
        "days": int(np.count_nonzero(~is_stray(days, daily_trips))),
        "timezone": log.timezone,
        "vehicles": dict(types),
        "trips_by_hour": np.bincount(start % DAY // 3600, minlength=24).tolist(),
        "zones": len(trip_cells(trips, resolution)[0]),
        "faults": log.faults,
        "columns": log.columns,
        "notes": remarks.notes,
        "warnings": remarks.warnings,
    }


def survey(
    log: TripLog, settings: TripSettings, docks: tuple[str, Stations] | None = None
) -> Survey:
    """Choose the days, the zones and the fleet sizes that suit a log.

    `docks` is a station list that has them, with its path.
    """
    trips = log.trips
    weekdays = is_of_kind(fitting_days(seconds_of(trips["start"]), "all", Remarks()), "weekdays")
    resolution, cells, ends = usual_cells(trips, _COMFORTABLE_ZONES)
    labels, codes = trips["vehicle_type"].cat.categories, trips["vehicle_type"].cat.codes.to_numpy()
    latest = np.array([log.renamed.get(str(label), str(label)) for label in labels], object)
    distinct = list(dict.fromkeys(latest))
    groups = {label: (latest == label)[codes] for label in distinct[:MAX_TYPES]}
    if len(distinct) > MAX_TYPES:
        groups = {"": codes >= 0}
    types = [
        replace(
            fleet_survey(log, label, np.flatnonzero(rows), ends, len(cells)),
            former_labels=tuple(old for old, new in log.renamed.items() if new == label),
        )
        for label, rows in groups.items()
    ]
    return Survey(
        settings,
        log,
        "weekdays" if weekdays.sum() >= _ENOUGH_WEEKDAYS else "all",
        resolution,
        len(cells),
        tuple(sorted(types, key=lambda found: -found.trips)),
        _station_count(trips, docks and docks[1]),
        docks and docks[0],
    )


def _station_count(trips: pd.DataFrame, listed: Stations | None) -> int:
    """Count the stations. Points that recur with no name and no list may be rounded positions."""
    if listed is None and (trips["start_name"] == "").mean() > 0.5:
        return 0
    try:
        return len(station_zones(trips, listed, MAX_ZONES).zones)
    except InputError:
        return 0


def usual_cells(trips: pd.DataFrame, most: int) -> tuple[int, Ints, list[Ints]]:
    """Lower the default resolution until it suits the coordinates and gives at most `most` cells.

    Returns:
        The resolution, followed by the result of `trip_cells` at it.
    """
    resolution = warn_if_coarse(trips, ZoneSettings().resolution, Remarks())
    cells, ends = trip_cells(trips, resolution)
    while len(cells) > most and resolution:
        resolution -= 1
        cells, ends = trip_cells(trips, resolution)
    return resolution, cells, ends


def fleet_survey(log: TripLog, label: str, rows: Ints, ends: list[Ints], zones: int) -> TypeSurvey:
    """Estimate how many vehicles made the trips in `rows`. `ends` are each trip's two zones."""
    vehicle, start = log.trips["vehicle"].to_numpy(), seconds_of(log.trips["start"])[rows]
    if log.in_feed:
        count = log.in_feed.get(label, sum(log.in_feed.values()))
        return TypeSurvey(label, len(rows), count, "the mean of the snapshots")
    if has_lasting_ids(vehicle) and (count := vehicles_in_use(vehicle[rows], start)):
        return TypeSurvey(label, len(rows), count, "vehicle ids seen in a usual week")
    needed = left_by_each_day(log.trips, ends[0], ends[1], rows, zones).sum(axis=1)
    usual = len(rows) / len(needed) / _TRIPS_PER_VEHICLE_DAY
    count = max(int(needed.max()), round(usual))
    return TypeSurvey(label, len(rows), count, "from the trips alone, with no vehicle ids to go by")
