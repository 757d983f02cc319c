"""The record of `status` as sentences, CSV or JSON."""

from fleetsweep._report.formats import (
    Format,
    Row,
    cell,
    print_csv,
    print_json,
    print_text,
    printable,
)
from fleetsweep._report.progress import duration

_MOST_FAILURES_SHOWN = 10
_ADVICE = {
    "interrupted": "The command that started it resumes it.",
    "failed": "The command that started it retries what is missing.",
}


def print_status(status: Row, format: Format) -> None:
    if format is Format.JSON:
        print_json(status)
    elif format is Format.CSV:
        print_csv([status])
    else:
        print_text("\n".join(line for line in _lines(status) if line))


def failure_lines(status: Row) -> list[str]:
    lines = []
    for each in status["failures"][:_MOST_FAILURES_SHOWN]:
        case = "".join(f"{key} = {cell(value)}, " for key, value in each["case"].items())
        part = "the solve" if each["scenario"] is None else f"test scenario {each['scenario']}"
        lines += [f"  {case}{part}: {printable(each['error'])}", f"    saved in {each['saved']}"]
    return lines


def _lines(status: Row) -> list[str]:
    left = status["seconds_left"]
    counts = (
        f"{status['solved']:,} of {status['cases']:,} cases solved, "
        f"{status['done']:,} of {status['total']:,} test scenarios evaluated"
    )
    failed = f", {status['failed']:,} failed" if status["failed"] else ""
    return [
        f"State: {status['state']}" + (f" ({status['stage']})" if status["stage"] else ""),
        f"Job: {status['job']} ({status['job_state']})" if "job" in status else "",
        f"Progress: {counts}{failed}" if status["cases"] else "",
        "" if left is None else f"Time left: about {duration(left)}",
        f"Error: {status['error']}" if status["error"] else "",
        "Failures:" if status["failures"] else "",
        *failure_lines(status),
        _ADVICE.get(status["state"], ""),
    ]
