"""The commands `inspect`, `init` and `flows`."""

import shlex
from typing import Annotated, Any

import typer

from fleetsweep._cli.app import FormatOption, app
from fleetsweep._core.errors import InputError
from fleetsweep._report.formats import Format, print_text


def _option(text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Files = Annotated[
    list[str], typer.Argument(help="Files, folders or glob patterns.", metavar="FILE...")
]
Stations = Annotated[str | None, _option("A station file: CSV, Excel or GBFS.", "FILE")]
Timezone = Annotated[str | None, _option("Such as Europe/Oslo. Default: from the map.", "TZ")]
DateOrder = Annotated[str | None, _option("day-first or month-first, if in doubt.", "ORDER")]
Clock = Annotated[str | None, _option("What times without an offset are in.", "local|utc")]
DurationUnit = Annotated[str | None, _option("Such as seconds or minutes.", "UNIT")]
Encoding = Annotated[str | None, _option("The code page of files that are not Unicode.", "NAME")]
Operator = Annotated[str | None, _option("Keep this operator's trips only.", "NAME")]
Columns = Annotated[
    list[str] | None, _option("Override a guess, as in start_time=Begin.", "ROLE=NAME", "--column")
]


@app.command()
def inspect(
    files: Files,
    stations: Stations = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    clock: Clock = None,
    duration_unit: DurationUnit = None,
    encoding: Encoding = None,
    operator: Operator = None,
    columns: Columns = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Say what trip files hold, and what was dropped and why."""
    from fleetsweep._api import trips
    from fleetsweep._report.survey import print_inspection

    summary = trips.inspect(
        files,
        stations=stations,
        timezone=timezone,
        date_order=date_order,
        clock=clock,
        duration_unit=duration_unit,
        encoding=encoding,
        operator=operator,
        columns=_roles(columns),
    )
    print_inspection({str(key): value for key, value in summary.items()}, format)


@app.command()
def init(
    files: Files,
    out: Annotated[str, _option("The study file to write.", "STUDY.toml")],
    study: Annotated[
        str, typer.Option(metavar="NAME", help="The decision problem. `demo --help` lists them.")
    ] = "relocation",
    stations: Stations = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    clock: Clock = None,
    duration_unit: DurationUnit = None,
    encoding: Encoding = None,
    operator: Annotated[
        str | None, _option("Your fleet. Only `competition` keeps the others, as rivals.", "NAME")
    ] = None,
    columns: Columns = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the study file.")] = False,
) -> None:
    """Write a study file for trip files, with assumptions marked."""
    from fleetsweep._api import trips

    path = trips.init(
        files,
        out,
        study=study,
        stations=stations,
        timezone=timezone,
        overwrite=overwrite,
        date_order=date_order,
        clock=clock,
        duration_unit=duration_unit,
        encoding=encoding,
        operator=operator,
        columns=_roles(columns),
    )
    command = shlex.join(["fleetsweep", "run", str(path), "--out", str(path.with_suffix(".zarr"))])
    print_text(f"Wrote {path}. Check the lines marked ASSUMPTION, then run:\n\n  {command}")


@app.command()
def flows(
    files: Files,
    resolution: Annotated[int, typer.Option(help="H3 resolution of the zones.")] = 8,
    stations: Stations = None,
    timezone: Timezone = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Count vehicles, inflow and outflow by zone in feed snapshots."""
    from fleetsweep._api import trips
    from fleetsweep._report.survey import print_flows

    table = trips.flows(files, resolution=resolution, stations=stations, timezone=timezone)
    print_flows(table, format)


def _roles(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or ():
        if "=" not in pair:
            raise InputError(f"--column {pair}: write it as ROLE=NAME, as in start_time=Begin.")
    return {role.strip(): name for role, name in (pair.split("=", 1) for pair in pairs or ())}
