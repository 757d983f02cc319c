"""Arguments and options that several commands share."""

from typing import Annotated, Any

import typer

from fleetsweep._runs.keys import parse_assignments

StudyArgument = Annotated[str, typer.Argument(metavar="STUDY.toml", help="The study file.")]
StoreArgument = Annotated[
    str, typer.Argument(metavar="STORE", help="A folder or URL that `run` wrote.")
]
OutOption = Annotated[
    str, typer.Option("--out", metavar="STORE", help="A folder, or a URL such as s3://bucket/name.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting.")
]
SweepOption = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="KEY=A,B,C", help="Try each of these values of a setting."),
]
WhereOption = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="KEY=VALUE", help="Only the cases with this swept value."),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The most workers to use: every CPU by default. 0 stays in one process."
    ),
]
ClusterOption = Annotated[
    str | None,
    typer.Option("--address", metavar="HOST:PORT", help="Use this Ray cluster, not our own."),
]
JobsAddressOption = Annotated[
    str | None,
    typer.Option(
        "--address", metavar="URL", help="The cluster's dashboard, such as http://127.0.0.1:8265."
    ),
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results that the store holds.")
]


def changes(given: list[str] | None) -> dict[str, Any]:
    return parse_assignments(given or [], "--set")


def axes(given: list[str] | None) -> dict[str, Any]:
    return parse_assignments(given or [], "--sweep", lists=True)


def conditions(given: list[str] | None) -> dict[str, Any]:
    return parse_assignments(given or [], "--where")
