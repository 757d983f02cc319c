"""Reads what a study's settings name, and fits a city to it."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from fleetsweep._core.errors import InputError
from fleetsweep._core.files import InputFiles
from fleetsweep._scenarios.clock import to_local
from fleetsweep._scenarios.evidence import Evidence
from fleetsweep._scenarios.feeds.flows import placed_series
from fleetsweep._scenarios.feeds.movements import log_from_snapshots
from fleetsweep._scenarios.feeds.openings import read_openings
from fleetsweep._scenarios.feeds.snapshots import NoSnapshotError, Place, Snapshots, read_snapshots
from fleetsweep._scenarios.fit import fit_log
from fleetsweep._scenarios.forecast.covariates import Covariates
from fleetsweep._scenarios.forecast.reading import read_covariates
from fleetsweep._scenarios.forecast.settings import ForecastSettings
from fleetsweep._scenarios.positions import count_positions, read_capacity
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.settings import CitySettings, TripSettings, VehicleSettings
from fleetsweep._scenarios.stations import Stations, read_stations
from fleetsweep._scenarios.synthetic import synthetic_log
from fleetsweep._scenarios.tables.sources import is_url, public_name
from fleetsweep._scenarios.trips.log import TripLog
from fleetsweep._scenarios.trips.reading import NoTripTableError, read_trip_files
from fleetsweep._scenarios.zones import group_trips
from fleetsweep._scenarios.zoning.groups import Grouping, cells_in


def fit_city(
    settings: CitySettings,
    vehicles: Mapping[str, VehicleSettings],
    files: InputFiles,
    earlier: TripLog | None = None,
    grouping: Grouping | None = None,
    day: int | None = None,
) -> xr.Dataset:
    """Cases that differ only in what `build_city` applies get the same dataset.

    `earlier` is the study's log cut off at some moment, to fit on in place of the whole.
    `grouping` takes the place of the groups of cells that `zones.method` would make from it.
    `day` is the one to plan for, in place of the one that `demand.weekday` names.
    """
    if settings.forecast.model and settings.demand.distribution == "history":
        raise InputError(
            'demand.distribution = "history" draws real days, which forecast.model cannot move. '
            "Remove one of them."
        )
    log = study_log(settings.trips, list(vehicles), files) if earlier is None else earlier
    grouping = grouping or study_grouping(settings, log, files)
    labels = {name: tuple(vehicle.labels) for name, vehicle in vehicles.items()}
    positions = None if settings.fleet.start in ("history", "even") else settings.fleet.start
    key = (
        "city",
        settings.trips.model_dump_json(),
        settings.zones.model_dump_json(),
        settings.demand.model_dump_json(exclude={"scale", "distribution", "day_spread"}),
        settings.forecast.model_dump_json(exclude={"compare", "horizon", "test_days"}),
        day,
        tuple(labels.items()),
        positions,
        len(log.trips),
        grouping and tuple(map(cells_in, grouping.zones)),
    )
    return files.shared(key, lambda: _fit(log, settings, labels, positions, grouping, day, files))


def study_grouping(settings: CitySettings, log: TripLog, files: InputFiles) -> Grouping | None:
    """For `zone_trips`, so that it gives the zones of `fit_city`."""
    given = settings.trips.model_dump_json(exclude={"days"}), settings.zones.model_dump_json()
    key = ("grouping", *given, len(log.trips))
    return files.shared(key, lambda: group_trips(log.trips, settings.zones, files))


def study_log(settings: TripSettings, types: list[str], files: InputFiles) -> TripLog:
    if settings.synthetic and settings.files:
        raise InputError("trips.synthetic takes the place of trips.files. Remove one of them.")
    if settings.synthetic:
        return files.shared(("synthetic", *types), lambda: synthetic_log(types))
    return load_log(settings, files)


def load_log(settings: TripSettings, files: InputFiles) -> TripLog:
    """The trips in `trips.files`, which are trip logs or else snapshots of a feed."""

    def read() -> TripLog:
        remarks = Remarks()
        found = read_log_or_snapshots(settings, files, remarks)
        if isinstance(found, TripLog):
            return found
        return log_from_snapshots(found, settings.max_km, remarks)

    return files.shared(("log", settings.model_dump_json(exclude={"days"})), read)


def read_log_or_snapshots(
    settings: TripSettings, files: InputFiles, remarks: Remarks
) -> TripLog | Snapshots:
    paths = files.expand(settings.files, "trips.files")
    try:
        return read_trip_files(paths, settings, load_stations(settings, files, remarks), remarks)
    except NoTripTableError as no_trips:
        if no_trips.partly_recognised:
            raise
        try:
            snapshots = load_snapshots(paths, settings, files, remarks)
        except NoSnapshotError:
            raise no_trips from None
        if not snapshots.rows["time"].any():
            raise
    return snapshots


def load_snapshots(
    places: Sequence[Place], settings: TripSettings, files: InputFiles, remarks: Remarks
) -> Snapshots:
    snapshots = read_snapshots(places, remarks, settings, load_stations(settings, files, remarks))
    files.used.update(dict.fromkeys(snapshots.companions))
    return snapshots.of_operator(settings.operator)


def _fit(
    log: TripLog,
    settings: CitySettings,
    labels: Mapping[str, Sequence[str]],
    positions: str | None,
    grouping: Grouping | None,
    day: int | None,
    files: InputFiles,
) -> xr.Dataset:
    remarks = Remarks()
    evidence = _evidence(settings, log.timezone, files, remarks)
    covariates = _covariates(settings, log.timezone, files, remarks)
    city = fit_log(log, settings, labels, evidence, grouping, covariates, day)
    zones = city.attrs["zones"]
    if positions:
        places = _start_places(positions, files)
        snapshots = load_snapshots(places, settings.trips, files, remarks)
        standing = count_positions(public_name(positions), snapshots, zones, labels, remarks)
        city["positions"] = ("vehicle", "zone"), standing
    if settings.zones.capacity:
        place = file_or_url(settings.zones.capacity, "zones.capacity", files)
        city["capacity"] = "zone", read_capacity(place, zones, remarks)
    for kind, added in (("notes", remarks.notes), ("warnings", remarks.warnings)):
        city.attrs[kind] = [without_folder(text, files) for text in city.attrs[kind] + added]
    return city


def _covariates(
    settings: CitySettings, timezone: str, files: InputFiles, remarks: Remarks
) -> Covariates:
    wanted = settings.forecast
    if wanted.model is None and (wanted.weather or wanted.points_of_interest):
        remarks.warn("Weather and points of interest have no effect without forecast.model.")
        wanted = ForecastSettings(holidays=wanted.holidays)
    return read_covariates(wanted, settings.trips, timezone, files, remarks)


def _evidence(
    settings: CitySettings, timezone: str, files: InputFiles, remarks: Remarks
) -> Evidence:
    demand = settings.demand
    if demand.correct and demand.openings:
        paths = files.expand(demand.openings, "demand.openings")
        return Evidence(openings=read_openings(paths, settings.trips, timezone, remarks))
    if not (demand.correct and demand.snapshots):
        return Evidence()
    paths = files.expand(demand.snapshots, "demand.snapshots")
    rows = placed_series(load_snapshots(paths, settings.trips, files, remarks))
    rentable = pd.DataFrame(
        {
            "time": to_local(rows["time"].to_numpy(), timezone).astype("datetime64[s]"),
            "lat": rows["lat"],
            "lon": rows["lon"],
            "count": rows["count"] * (rows["in_service"] & rows["renting"]),
        }
    )
    return Evidence(snapshots=rentable)


def _start_places(start: str, files: InputFiles) -> Sequence[Place]:
    if is_url(start):
        return [start]
    try:
        return files.expand([start], "fleet.start")
    except InputError as error:
        raise InputError(f'{error}. Give "history", "even", or a file or URL.') from None


def file_or_url(given: str, setting: str, files: InputFiles) -> Place:
    return given if is_url(given) else files.one(given, setting)


def load_stations(settings: TripSettings, files: InputFiles, remarks: Remarks) -> Stations | None:
    if settings.stations is None:
        return None
    place = file_or_url(settings.stations, "trips.stations", files)
    return read_stations(place, remarks, settings.encoding)


def without_folder(text: str, files: InputFiles) -> str:
    """What is stored must not change when the study's folder moves."""
    return text.replace(f"{files.folder}/", "") if len(files.folder.parts) > 1 else text
