"""`backtest`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app, say
from fleetsweep._cli.running import interruptible, next_steps, print_results
from fleetsweep._report.formats import Format


@app.command()
def backtest(
    study: options.StudyArgument,
    out: options.OutOption,
    test_days: Annotated[
        int, typer.Option(metavar="N", help="How many of the log's last days to hold out.")
    ] = 20,
    set_: options.SetOption = None,
    sweep: options.SweepOption = None,
    workers: options.WorkersOption = None,
    address: options.ClusterOption = None,
    overwrite: options.OverwriteOption = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Replay the log's last days under each policy.

    Each day is planned on earlier days only, and each policy keeps its own fleet overnight.
    """
    from fleetsweep._api.backtesting import backtest_source
    from fleetsweep._api.running import run_source

    source = backtest_source(study, test_days, options.changes(set_), options.axes(sweep))
    with interruptible(resumable=True):
        store = run_source(source, out, workers, address, overwrite=overwrite, progress=True)
    print_results(store, format)
    say(next_steps(store))
