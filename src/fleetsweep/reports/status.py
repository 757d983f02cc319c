"""Prints how a run or a submitted job stands, for `status`, `submit` and `logs`."""

import shlex
import sys
from collections.abc import Iterable

from fleetsweep.reports.formats import (
    Format,
    Row,
    cell,
    print_data,
    print_message,
    print_text,
    printable,
)
from fleetsweep.reports.progress import duration

_MOST_FAILURES_SHOWN = 10
_ADVICE = {
    "interrupted": "The command that started it resumes it.",
    "failed": "The command that started it retries what is missing.",
}


def print_status(status: Row, format: Format) -> None:
    _print_record(status, format, "\n".join(filter(None, _lines(status))))


def print_submitted(job: str, store: str, address: str | None, format: Format) -> None:
    """Print a new job's id, and say where its results go and how to follow it."""
    _print_record({"job": job, "store": store}, format, job)
    target = job + (f" --address {shlex.quote(address)}" if address else "")
    place = (
        f"Results go to {store}, with the cluster's own credentials."
        if "://" in store
        else f"Results go to {store} on the cluster's head node, not on this machine unless they "
        "share that folder. They are lost with the head node's disk; an s3:// URL is safer."
    )
    print_message(
        f"{place}\nThe job goes on without this machine.\n"
        f"  Progress:  fleetsweep status {target}\n"
        f"  Output:    fleetsweep logs {target} --follow\n"
        f"  Stop:      fleetsweep cancel {target}\n"
        f"  Results:   fleetsweep aggregate {shlex.quote(store)}"
    )


def print_log(pieces: Iterable[str]) -> None:
    """Print each piece of a job's log as soon as it arrives."""
    for piece in filter(None, pieces):
        print_text(piece.removesuffix("\n"))
        sys.stdout.flush()


def failure_lines(status: Row) -> list[str]:
    lines = []
    for each in status["failures"][:_MOST_FAILURES_SHOWN]:
        case = "".join(f"{key} = {cell(value)}, " for key, value in each["case"].items())
        part = "the solve" if each["scenario"] is None else f"test scenario {each['scenario']}"
        lines += [f"  {case}{part}: {printable(each['error'])}", f"    saved in {each['saved']}"]
    return lines


def _print_record(record: Row, format: Format, text: str) -> None:
    if format is Format.TABLE:
        print_text(text)
    else:
        print_data(format, record, [record])


def _lines(status: Row) -> list[str]:
    left = status["seconds_left"]
    counts = "{solved:,} of {cases:,} cases solved, {done:,} of {total:,} test scenarios evaluated"
    failed = f", {status['failed']:,} failed" if status["failed"] else ""
    return [
        f"State: {status['state']}" + (f" ({status['stage']})" if status["stage"] else ""),
        f"Job: {status['job']} ({status['job_state']})" if "job" in status else "",
        # The counts are unknown for a job whose store cannot be read from here.
        f"Progress: {counts.format_map(status)}{failed}" if status["cases"] else "",
        "" if left is None else f"Time left: about {duration(left)}",
        f"Error: {status['error']}" if status["error"] else "",
        "Failures:" if status["failures"] else "",
        *failure_lines(status),
        _ADVICE.get(status["state"], ""),
    ]
