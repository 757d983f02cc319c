"""`tune`."""

import shlex
from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import INTERRUPTED, FormatOption, app, say
from fleetsweep._cli.running import interruptible
from fleetsweep._report.formats import Format


@app.command()
def tune(
    study: options.StudyArgument,
    range_: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="KEY=RANGE",
            help="Search a setting over LOW:HIGH, LOW:HIGH:log or A,B,C. By default, the study's "
            "own ranges.",
        ),
    ] = None,
    trials: Annotated[int, typer.Option(metavar="N", help="Choices of values to try.")] = 100,
    scenarios: Annotated[int, typer.Option(metavar="N", help="Scenarios per trial.")] = 500,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="The policy to judge.")] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="The metric whose mean counts.")
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write a copy of the study file with the best values."),
    ] = None,
    set_: options.SetOption = None,
    workers: options.WorkersOption = None,
    address: options.ClusterOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file that --out names.")
    ] = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Search for the settings at which a policy does best.

    Trials are scored on scenarios that no run tests on. Ctrl-C keeps the best so far.
    """
    from fleetsweep._api.tuning import search_settings
    from fleetsweep._report.trials import print_trials
    from fleetsweep._runs.tuning.space import parse_ranges

    with interruptible(resumable=False):
        tuned = search_settings(
            study,
            out,
            ranges=parse_ranges(range_ or []),
            trials=trials,
            scenarios=scenarios,
            policy=policy,
            metric=metric,
            changes=options.changes(set_),
            workers=workers,
            address=address,
            overwrite=overwrite,
            progress=True,
        )
    print_trials(tuned, format)
    if format is Format.CSV:
        say("\n".join([tuned.caveat, *tuned.notes]))
    if out is not None:
        say(f"Wrote {out}. Test it: fleetsweep run {shlex.quote(out)} --out STORE")
    if tuned.interrupted:
        raise typer.Exit(INTERRUPTED)
