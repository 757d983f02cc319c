"""`report`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import app, say


@app.command()
def report(
    store: options.StoreArgument,
    out: Annotated[str, typer.Option("--out", metavar="FILE.html", help="The file to write.")],
    where: options.WhereOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not a report.")
    ] = False,
) -> None:
    """Write one HTML page, with charts, that works offline."""
    from fleetsweep._api import reporting

    written = reporting.report(store, out, where=options.conditions(where), overwrite=overwrite)
    say(f"Wrote {written}. Open it in a browser.")
