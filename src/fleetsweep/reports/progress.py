"""A run's progress on standard error: a live bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fleetsweep.core.progress import RunProgress
from fleetsweep.reports.formats import printable

_LINE_SECONDS = 10.0


Display = Callable[[RunProgress], None]


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress_display(*, shown: bool) -> Iterator[Display]:
    if not shown:
        yield lambda counts: None
    elif sys.stderr.isatty():
        yield from _bar()
    else:
        yield _LogLines()


def _text(counts: RunProgress) -> str:
    parts = [printable(counts.stage)]
    if counts.cases > 1:
        parts.append(f"{counts.solved:,} of {counts.cases:,} cases solved")
    if counts.solved:
        parts.append(f"{counts.done:,} of {counts.total:,} test scenarios")
    if counts.seconds_left is not None:
        parts.append(f"about {duration(counts.seconds_left)} left")
    if counts.workers:
        parts.append(f"{counts.workers:,} worker{'s' * (counts.workers > 1)}")
    return " | ".join(parts)


def _bar() -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(bar_width=16), TimeElapsedColumn(), text)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading the input", total=None)

        def show(counts: RunProgress) -> None:
            total = counts.total if counts.solved else None
            bar.update(task, description=_text(counts), completed=counts.done, total=total)

        yield show


class _LogLines:
    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def __call__(self, counts: RunProgress) -> None:
        if time.monotonic() - self._printed_at >= _LINE_SECONDS:
            self._printed_at = time.monotonic()
            print(_text(counts), file=sys.stderr, flush=True)
