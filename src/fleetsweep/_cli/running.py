"""`demo` and `run`."""

import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app, say
from fleetsweep._report.formats import Format
from fleetsweep._runs.study_file import read_study_file
from fleetsweep._studies.registry import built_in_studies

if TYPE_CHECKING:
    from fleetsweep._storage.store import Store


@app.command()
def demo(
    study: Annotated[
        str, typer.Argument(metavar="[STUDY]", help=f"One of {', '.join(built_in_studies())}.")
    ] = "relocation",
    out: Annotated[
        str | None, typer.Option(metavar="STORE", help="Keep the results in this folder.")
    ] = None,
    set_: options.SetOption = None,
    sweep: options.SweepOption = None,
    workers: options.WorkersOption = None,
    overwrite: options.OverwriteOption = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Run a study on made-up data, such as a generated city."""
    from fleetsweep._api import running

    source = running.demo_source(study, options.changes(set_), options.axes(sweep))
    with running.kept_or_temporary(out) as location, interruptible(resumable=out is not None):
        store = running.run_source(
            source, location, workers, None, overwrite=overwrite, progress=True
        )
        print_results(store, format)
    say("Add --out STORE to keep the results." if out is None else next_steps(store))


@app.command()
def run(
    study: options.StudyArgument,
    out: options.OutOption,
    set_: options.SetOption = None,
    sweep: options.SweepOption = None,
    workers: options.WorkersOption = None,
    address: options.ClusterOption = None,
    overwrite: options.OverwriteOption = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Solve a study, evaluate its policies and store the results.

    The same command again resumes. With more test scenarios or sweep values it extends the store.
    """
    from fleetsweep._api import running

    source = read_study_file(study, options.changes(set_), options.axes(sweep))
    with interruptible(resumable=True):
        store = running.run_source(
            source, out, workers, address, overwrite=overwrite, progress=True
        )
    print_results(store, format)
    say(next_steps(store))


@contextmanager
def interruptible(*, resumable: bool) -> Iterator[None]:
    """Schedulers and `cancel` send SIGTERM, which gets the same tidy stop as Ctrl-C."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted." + " The same command, without --overwrite, resumes." * resumable)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def print_results(store: "Store", format: Format) -> None:
    from fleetsweep._api import reading, running
    from fleetsweep._report.statistics import print_statistics
    from fleetsweep._report.summary import print_summary

    cases = reading.summaries(store)
    if format is Format.TABLE:
        print_summary(cases, reading.notes(store))
    else:
        print_statistics([row for case in cases for row in case.rows], format)
    running.raise_failures(store)


def next_steps(store: "Store") -> str:
    name = shlex.quote(store.name)
    return f"The decisions: fleetsweep plan {name}\nAll statistics: fleetsweep aggregate {name}"
