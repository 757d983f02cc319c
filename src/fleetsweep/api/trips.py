"""`inspect`, `init` and `flows`: a first look at an operator's files."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from fleetsweep.api.writing import write_files
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles, Location
from fleetsweep.inputs.feeds.flows import zone_flows
from fleetsweep.inputs.loading import file_or_url, load_log, load_snapshots
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.stations import Stations
from fleetsweep.inputs.tables.sources import is_web_url
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.runs.validation import validate
from fleetsweep.scenarios.positions import read_docks
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.scenarios.survey import describe_log, survey
from fleetsweep.studies.registry import find_study
from fleetsweep.zones.stations import serves


def inspect(
    files: Location | Iterable[Location],
    *,
    stations: Location | None = None,
    timezone: str | None = None,
    **settings: Any,
) -> "pd.Series[Any]":
    """Say what was read from trip files, and what was dropped and why.

    Args:
        files: Paths, folders or glob patterns.
        stations: A list of stations with their coordinates, for trips that only name them.
        timezone: Such as "Europe/Oslo". By default it is found from the coordinates.
        **settings: Further keys of a study file's `[trips]`, such as `date_order` or `columns`.

    Returns:
        The keys of the command's JSON, and also `columns`, `notes` and `warnings`.

    Raises:
        InputError: A file is missing or cannot be read as trips, or a setting is wrong.

    Example:
        >>> import fleetsweep, pandas as pd
        >>> starts = pd.date_range("2024-05-06 08:00", periods=12, freq="h")
        >>> times = {"started_at": starts, "ended_at": starts + pd.Timedelta(minutes=9)}
        >>> ends = {"start_lat": 59.91, "start_lng": 10.75, "end_lat": 59.93, "end_lng": 10.72}
        >>> pd.DataFrame(times | ends).to_csv("trips.csv", index=False)
        >>> fleetsweep.inspect("trips.csv")[["trips", "zones", "timezone"]].tolist()
        [12, 2, 'Europe/Oslo']
    """
    trips = _settings(files, stations, timezone, settings).trips
    summary = describe_log(load_log(trips, InputFiles(Path())))
    _warn(summary["warnings"])
    return pd.Series(summary, dtype=object)


def init(
    files: Location | Iterable[Location],
    out: Location,
    *,
    study: str = "relocation",
    stations: Location | None = None,
    timezone: str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Path:
    """Write a study file for these trip files that runs as it is, with each assumption marked.

    Args:
        files: Paths, folders or glob patterns.
        out: The study file to write. The paths in it are relative to its folder.
        study: The decision problem.
        stations: A list of stations with their coordinates, for trips that only name them.
        timezone: Such as "Europe/Oslo". By default it is found from the coordinates.
        overwrite: Replace the file `out`.
        **settings: Further keys of the study file's `[trips]`. For the study `competition`,
            `operator` names your fleet, and the others are its rivals.

    Returns:
        The study file's path.

    Raises:
        InputError: The trips cannot be read, the study is unknown, or `out` must not or cannot be
            written.

    Example:
        >>> import fleetsweep, pandas as pd
        >>> starts = pd.date_range("2024-05-06 08:00", periods=240, freq="h")
        >>> times = {"started_at": starts, "ended_at": starts + pd.Timedelta(minutes=9)}
        >>> ends = {"start_lat": 59.91, "start_lng": 10.75, "end_lat": 59.93, "end_lng": 10.72}
        >>> pd.DataFrame(times | ends).to_csv("trips.csv", index=False)
        >>> "ASSUMPTION" in fleetsweep.init("trips.csv", "oslo.toml").read_text()
        True
    """
    target, chosen = Path(out).expanduser(), find_study(study)
    trips = _settings(files, stations, timezone, settings).trips
    _check_target(target, overwrite)
    inputs, remarks, written = InputFiles(Path()), Remarks(), _relative_to(target.parent, trips)
    text, docked = chosen.template_from_files(trips, written, inputs, remarks), 0
    if text is None:
        log = load_log(trips, inputs)
        found = survey(log, written, _find_docks(target.parent, trips, log, inputs))
        text, remarks = chosen.template(found), log.remarks
        docked = found.stations
    if target.exists() and any(target.samefile(path) for path in inputs.used):
        raise InputError(f"{target} is one of the input files. Choose another --out.")
    write_files({target: [text]})
    _warn(remarks.warnings)
    if docked and study == "relocation":
        logging.getLogger("fleetsweep").info(
            "These trips run between %s stations. `relocation` pools them into cells, and plans no "
            "vans. For routes that a crew can drive, add --study routes.",
            f"{docked:,}",
        )
    return target


def flows(
    files: Location | Iterable[Location],
    *,
    resolution: int = 8,
    stations: Location | None = None,
    timezone: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Count the vehicles in each zone of a vehicle feed, and those that came and went.

    Args:
        files: Snapshots of the feed, as paths, folders or glob patterns. Operators come from a
            column, or else from the folders' names.
        resolution: The H3 resolution of the zones.
        stations: A list of stations with their coordinates, for snapshots that only name them.
        timezone: Such as "Europe/Oslo". By default it is found from the coordinates.
        **settings: Further keys of a study file's `[trips]`, such as `encoding` or `columns`.

    Returns:
        A row for each operator, snapshot and zone, with the vehicles `available`, and the `inflow`
        and `outflow` since the snapshot before.

    Raises:
        InputError: A file is missing or cannot be read as a feed, or a setting is wrong.
    """
    trips = _settings(files, stations, timezone, settings, zones={"resolution": resolution}).trips
    inputs, remarks = InputFiles(Path()), Remarks()
    paths = inputs.expand(trips.files, "files")
    table = zone_flows(load_snapshots(paths, trips, inputs, remarks), resolution)
    _warn(remarks.warnings)
    return table


def _settings(
    files: Location | Iterable[Location],
    stations: Location | None,
    timezone: str | None,
    more: Mapping[str, Any],
    **tables: Mapping[str, Any],
) -> CitySettings:
    listed = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not listed:
        raise InputError("Give at least one file.")
    trips = {
        "files": [os.fspath(name) for name in listed],
        "stations": stations and os.fspath(stations),
        "timezone": timezone,
        **more,
    }
    given = {key: value for key, value in trips.items() if value is not None}
    return validate(CitySettings, {"study": "", "trips": given, **tables})


def _find_docks(
    folder: Path, trips: TripSettings, log: TripLog, inputs: InputFiles
) -> tuple[str, Stations] | None:
    """Return the first station list with docks, from `trips.stations` or among the trip files."""
    paths = inputs.expand(trips.files, "trips.files")
    others = [path for path in paths if not any(path.name in name for name in log.columns)]
    given = [file_or_url(trips.stations, "trips.stations", inputs)] if trips.stations else []
    # A feed's snapshots are too many to read again.
    for place in [*given, *(() if log.in_feed else others)]:
        with suppress(InputError):
            docks = read_docks(place, trips, Remarks())
            if serves(docks, log.trips):
                return _relative(folder, str(place)), docks
    return None


def _relative_to(folder: Path, trips: TripSettings) -> TripSettings:
    """Rewrite the paths relative to `folder`, as a study file there must give them."""
    files = [_relative(folder, name) for name in trips.files]
    stations = trips.stations and _relative(folder, trips.stations)
    return trips.model_copy(update={"files": files, "stations": stations})


def _relative(folder: Path, name: str) -> str:
    if is_web_url(name):
        return name
    path, base = Path(name).expanduser(), folder.resolve()
    path = path.parent.resolve() / path.name
    related = path.parts[:2] == base.parts[:2]
    return Path(os.path.relpath(path, base) if related else path).as_posix()


def _check_target(target: Path, overwrite: bool) -> None:
    if os.path.isdir(target):  # noqa: PTH112 (Path.is_dir raises where access is denied)
        raise InputError(f"{target} is a folder. Give --out a file name, such as study.toml.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists already. Choose another --out, or add --overwrite.")


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)
