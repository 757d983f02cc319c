"""Loading the trip log, feed snapshots and stations that a `[trips]` table names."""

from collections.abc import Sequence

from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.feeds.movements import log_from_snapshots
from fleetsweep.inputs.feeds.snapshots import NoSnapshotError, Place, Snapshots, read_snapshots
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.stations import Stations, read_station_lists
from fleetsweep.inputs.tables.sources import is_web_url
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.reading import NoTripTableError, read_trip_files
from fleetsweep.inputs.trips.settings import TripSettings


def load_log(settings: TripSettings, files: InputFiles) -> TripLog:
    """Return the trips in `trips.files`, inferring them where the files are feed snapshots."""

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
    """Read `trips.files` as trip logs or, if nothing in them looks like one, as snapshots."""
    paths = files.expand(settings.files, "trips.files")
    try:
        return read_trip_files(paths, settings, _station_lists(settings, files, remarks), remarks)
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
    places: Sequence[Place],
    settings: TripSettings,
    files: InputFiles,
    remarks: Remarks,
    fallback: Stations | None = None,
) -> Snapshots:
    """Read the snapshots of `trips.operator`, and record the other files that they drew on."""
    lists = _station_lists(settings, files, remarks)
    snapshots = read_snapshots(places, remarks, settings, lists, fallback)
    files.used.update(dict.fromkeys(snapshots.companions))
    return snapshots.of_operator(settings.operator)


def load_stations(settings: TripSettings, files: InputFiles, remarks: Remarks) -> Stations | None:
    """Return the first list in `trips.stations`, if that is set."""
    return next(iter(_station_lists(settings, files, remarks)), None)


def _station_lists(settings: TripSettings, files: InputFiles, remarks: Remarks) -> list[Stations]:
    if settings.stations is None:
        return []
    places: Sequence[Place] = [settings.stations]
    if not is_web_url(settings.stations):
        places = files.expand([settings.stations], "trips.stations")
    return read_station_lists(places, remarks, settings.encoding, settings.columns.of("station"))


def file_or_url(given: str, setting: str, files: InputFiles) -> Place:
    return given if is_web_url(given) else files.one(given, setting)


def without_folder(text: str, files: InputFiles) -> str:
    """Strip the study's folder from a message, so that a store does not depend on where it is."""
    return text.replace(f"{files.folder}/", "") if len(files.folder.parts) > 1 else text
