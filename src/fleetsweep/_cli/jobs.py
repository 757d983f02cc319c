"""`submit`, `logs` and `cancel`."""

import shlex
import sys
from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app, say
from fleetsweep._cli.running import interruptible, print_results
from fleetsweep._report.formats import Format, print_csv, print_json, print_text

JobArgument = Annotated[
    str, typer.Argument(metavar="JOB", help="The id that `submit` printed, or the job's store.")
]


@app.command()
def submit(
    study: options.StudyArgument,
    out: options.OutOption,
    address: options.JobsAddressOption = None,
    set_: options.SetOption = None,
    sweep: options.SweepOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The most workers to use: all by default.")
    ] = None,
    overwrite: options.OverwriteOption = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Run a study as a detached job on a Ray cluster."""
    from fleetsweep._api import jobs, submitting

    changes, axes = options.changes(set_), options.axes(sweep)
    job = submitting.submit(
        study, out, address=address, set=changes, sweep=axes, workers=workers, overwrite=overwrite
    )
    store = jobs.job_store(out)
    if format is Format.JSON:
        print_json({"job": job, "store": store})
    elif format is Format.CSV:
        print_csv([{"job": job, "store": store}])
    else:
        print_text(job)
    say(_how_to_follow(job, store, address))


@app.command()
def logs(
    job: JobArgument,
    address: options.JobsAddressOption = None,
    follow: Annotated[bool, typer.Option("--follow", help="Go on until the job ends.")] = False,
) -> None:
    """Show what a submitted job has printed."""
    from fleetsweep._api import jobs

    for piece in jobs.follow(job, address) if follow else [jobs.logs(job, address=address)]:
        if piece:
            print_text(piece.removesuffix("\n"))
            sys.stdout.flush()


@app.command()
def cancel(job: JobArgument, address: options.JobsAddressOption = None) -> None:
    """Stop a submitted job. Its store can be resumed."""
    from fleetsweep._api import jobs

    stopped = jobs.cancel(job, address=address)
    say("Stopped. Submit it again to resume." if stopped else "The job had already ended.")


@app.command(hidden=True)
def run_submitted(
    out: options.OutOption,
    workers: options.WorkersOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """What `submit` starts on the cluster."""
    from fleetsweep._api import submitting

    with interruptible(resumable=True):
        store = submitting.run_submitted(out, workers, overwrite=overwrite)
    print_results(store, Format.TABLE)


def _how_to_follow(job: str, store: str, address: str | None) -> str:
    target = job + (f" --address {shlex.quote(address)}" if address else "")
    place = (
        f"Results go to {store}, with the cluster's own credentials."
        if "://" in store
        else f"Results go to {store} on the cluster's head node, not on this machine unless they "
        "share that folder. They are lost with the head node's disk; an s3:// URL is safer."
    )
    return (
        f"{place}\nThe job goes on without this machine.\n"
        f"  Progress:  fleetsweep status {target}\n"
        f"  Output:    fleetsweep logs {target} --follow\n"
        f"  Stop:      fleetsweep cancel {target}\n"
        f"  Results:   fleetsweep aggregate {shlex.quote(store)}"
    )
