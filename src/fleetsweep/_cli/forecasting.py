"""`forecast`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app, say
from fleetsweep._report.formats import Format


@app.command()
def forecast(
    study: options.StudyArgument,
    coming: Annotated[
        bool, typer.Option("--next", help="Print the forecast of the next periods instead.")
    ] = False,
    set_: options.SetOption = None,
    workers: options.WorkersOption = None,
    address: options.ClusterOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Compare forecast models on past days, and pick the best.

    The choice is made on validation days, and then tried on later days that had no part in it.
    """
    from fleetsweep._api.forecasting import make_forecasts
    from fleetsweep._report.forecasts import print_coming, print_comparison

    found = make_forecasts(study, coming, options.changes(set_), workers, address)
    (print_coming if coming else print_comparison)(found.rows, format)
    for note in found.notes:
        say(f"Note: {note}")
