"""Reads a market from what a study's settings name."""

from dataclasses import replace

import numpy as np

from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.clock import to_local
from fleetsweep.inputs.feeds.snapshots import Snapshots
from fleetsweep.inputs.loading import load_snapshots, read_log_or_snapshots
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.tables.sources import public_name
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.vehicle_types import normal_label
from fleetsweep.scenarios.loading import start_places, study_grouping
from fleetsweep.scenarios.positions import count_positions
from fleetsweep.scenarios.sample import sample_of
from fleetsweep.scenarios.settings import LATEST, CitySettings
from fleetsweep.scenarios.zone_remarks import describe_zones
from fleetsweep.studies.competition.market.demo import OPERATORS, synthetic_market
from fleetsweep.studies.competition.market.history import MarketHistory
from fleetsweep.studies.competition.market.snapshot_history import (
    history_of_snapshots,
    nearest_period,
    within_reach,
)
from fleetsweep.studies.competition.market.trip_history import at_end_of_log, history_of_trips
from fleetsweep.zones.stations import as_station_list

MarketSource = TripLog | Snapshots
_ANY_TYPE = {"vehicle": ()}


def read_source(settings: TripSettings, files: InputFiles, remarks: Remarks) -> MarketSource:
    """Return every operator's trips, or else their snapshots."""
    everyone = settings.model_copy(update={"operator": None})
    source, said = files.shared(
        ("market", everyone.model_dump_json()), lambda: _read(everyone, files)
    )
    # The readers warn that they take all operators as one fleet, which a market does not.
    warnings = [text for text in said.warnings if "trips.operator" not in text]
    remarks.extend(Remarks(said.notes, warnings))
    return source


def read_history(
    source: MarketSource, settings: CitySettings, files: InputFiles, remarks: Remarks
) -> MarketHistory:
    """Return the market's history by zone and period, from either kind of source."""
    if isinstance(source, Snapshots):
        return history_of_snapshots(source, settings, remarks)
    if source.dropped:
        dropped = counted(sum(source.dropped.values()), "row")
        remarks.note(f"Dropped {dropped} of the log. `fleetsweep inspect` says why.")
    grouping = study_grouping(settings, source, files)
    sample = sample_of(source.trips, settings, _ANY_TYPE, remarks, grouping)
    describe_zones(sample, settings.zones, grouping, remarks)
    operator = settings.trips.operator or (OPERATORS[0] if source.synthetic else None)
    history = history_of_trips(replace(source, trips=sample.trips), sample, operator, remarks)
    return at_end_of_log(history, sample, remarks) if settings.fleet.start == LATEST else history


def with_positions(
    history: MarketHistory, settings: CitySettings, files: InputFiles, remarks: Remarks
) -> MarketHistory:
    """Return the history with the positions and the time of `fleet.start`.

    Operators that the file lacks keep their positions.
    """
    start, name = settings.fleet.start, public_name(settings.fleet.start)
    places, zones = start_places(start, files), history.zoning.zones
    everyone = settings.trips.model_copy(update={"operator": None})
    snapshots = load_snapshots(places, everyone, files, remarks, as_station_list(zones))
    rows, known = snapshots.rows, [normal_label(operator) for operator in history.operators]
    owners = {str(found): normal_label(found) for found in rows["operator"].unique()}
    if len(owners) == 1 and not set(owners.values()) & set(known):
        owners = dict.fromkeys(owners, known[0])
    if known[0] not in owners.values() or set(owners.values()) - set(known):
        raise InputError(
            f"fleet.start: {name} has vehicles of {some(list(owners), 8)}. It must have yours, "
            f"and no operator but those of trips.files: {some(history.operators, 8)}."
        )
    standing = history.standing.copy()
    for found, owner in owners.items():
        own = replace(snapshots, rows=rows[rows["operator"] == found])
        standing[known.index(owner)] = count_positions(name, own, zones, _ANY_TYPE, remarks)[0]
    if len(owners) < len(known):
        remarks.note(f"{name} lacks a rival's vehicles, so they stand where its history ends.")
    now = history.now
    if latest := int(rows["time"].max()):
        local = int(to_local(np.array([latest]), snapshots.timezone)[0])
        now = nearest_period(local, 60 * settings.demand.period_minutes)
    return replace(history, standing=standing, now=now)


def _read(settings: TripSettings, files: InputFiles) -> tuple[MarketSource, Remarks]:
    if settings.synthetic:
        log = synthetic_market()
        return log, log.remarks
    remarks = Remarks()
    found = read_log_or_snapshots(settings, files, remarks)
    if isinstance(found, TripLog):
        return _with_operators(found), remarks
    return within_reach(found, settings.max_km, remarks), remarks


def _with_operators(log: TripLog) -> TripLog:
    """Drop the trips with no operator if others have one, since they could be anyone's."""
    unnamed = log.trips["operator"] == ""
    if unnamed.all() or not unnamed.any():
        return log
    log.remarks.warn(f"Left out {counted(int(unnamed.sum()), 'trip')} with no operator.")
    return replace(log, trips=log.trips[~unnamed].reset_index(drop=True))
