"""`inspect`, `init` and `flows`: a first look at an operator's files."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fleetsweep._core.errors import InputError
from fleetsweep._core.files import InputFiles
from fleetsweep._runs.validation import validate
from fleetsweep._scenarios.feeds.flows import zone_flows
from fleetsweep._scenarios.fitting import load_log, load_snapshots
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.settings import CitySettings, TripSettings
from fleetsweep._scenarios.survey import describe, survey
from fleetsweep._scenarios.tables.sources import is_url
from fleetsweep._studies.registry import find_study

Name = str | os.PathLike[str]


def inspect(
    files: Name | Iterable[Name],
    *,
    stations: Name | None = None,
    timezone: str | None = None,
    **settings: Any,
) -> "pd.Series[Any]":
    """Say what was read from trip files, and what was dropped and why.

    `files` are paths, folders or glob patterns. `settings` are further keys of a study file's
    `[trips]`, such as `date_order` or `columns`. The result has the keys of `inspect`'s JSON,
    and also `columns`, `notes` and `warnings`.
    """
    trips = _settings(files, stations, timezone, settings).trips
    summary = describe(load_log(trips, InputFiles(Path())))
    _warn(summary["warnings"])
    return pd.Series(summary, dtype=object)


def init(
    files: Name | Iterable[Name],
    out: Name,
    *,
    study: str = "relocation",
    stations: Name | None = None,
    timezone: str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Path:
    """Write a study file for these trip files that runs as it is, with each assumption marked.

    The other arguments are those of `inspect`. Returns the path of the study file.
    For the study `competition`, `operator` names your fleet and the others are its rivals.
    """
    target, chosen = Path(out).expanduser(), find_study(study)
    trips = _settings(files, stations, timezone, settings).trips
    _check_target(target, overwrite)
    inputs, remarks, written = InputFiles(Path()), Remarks(), _seen_from(target.parent, trips)
    text = chosen.template_from_files(trips, written, inputs, remarks)
    if text is None:
        log = load_log(trips, inputs)
        text, remarks = chosen.template(survey(log, written)), log.remarks
    if target.exists() and any(target.samefile(path) for path in inputs.used):
        raise InputError(f"{target} is one of the input files. Choose another --out.")
    _write(target, text)
    _warn(remarks.warnings)
    return target


def flows(
    files: Name | Iterable[Name],
    *,
    resolution: int = 8,
    stations: Name | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Vehicles available, and inflow and outflow, by operator, snapshot and H3 zone.

    `files` are snapshots of a vehicle feed. Operators come from a column, or else the folders.
    """
    settings = _settings(files, stations, timezone, {}, zones={"resolution": resolution})
    inputs, remarks = InputFiles(Path()), Remarks()
    paths = inputs.expand(settings.trips.files, "files")
    table = zone_flows(load_snapshots(paths, settings.trips, inputs, remarks), resolution)
    _warn(remarks.warnings)
    return table


def _settings(
    files: Name | Iterable[Name],
    stations: Name | None,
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


def _seen_from(folder: Path, trips: TripSettings) -> TripSettings:
    """A study file's paths are relative to its folder."""

    def moved(name: str) -> str:
        if is_url(name):
            return name
        path, base = Path(name).expanduser(), folder.resolve()
        path = path.parent.resolve() / path.name
        related = path.parts[:2] == base.parts[:2]
        return Path(os.path.relpath(path, base) if related else path).as_posix()

    stations = trips.stations and moved(trips.stations)
    return trips.model_copy(update={"files": list(map(moved, trips.files)), "stations": stations})


def _check_target(target: Path, overwrite: bool) -> None:
    if os.path.isdir(target):  # noqa: PTH112 (Path.is_dir raises where access is denied)
        raise InputError(f"{target} is a folder. Give --out a file name, such as study.toml.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists already. Choose another --out, or add --overwrite.")


def _write(target: Path, text: str) -> None:
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8", errors="replace")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another --out."
        ) from None


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)
