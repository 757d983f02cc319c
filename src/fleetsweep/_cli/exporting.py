"""`export`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import app, say


@app.command()
def export(
    study: options.StudyArgument,
    out: Annotated[
        str,
        typer.Option(metavar="FILE.cor", help="The core file. The .tim and .sto go beside it."),
    ],
    set_: options.SetOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files of those names.")
    ] = False,
) -> None:
    """Write a relocation study as SMPS files, for other solvers."""
    from fleetsweep._api import exporting

    core, time, stoch = exporting.export(study, out, set=options.changes(set_), overwrite=overwrite)
    say(f"Wrote {core}, {time} and {stoch}. They minimise the negated profit.")
