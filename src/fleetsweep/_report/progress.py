"""A run's progress on standard error: a live bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from fleetsweep._report.formats import printable

_LINE_SECONDS = 10.0


class Standing(Protocol):
    @property
    def stage(self) -> str: ...
    @property
    def solved(self) -> int: ...
    @property
    def cases(self) -> int: ...
    @property
    def done(self) -> int: ...
    @property
    def total(self) -> int: ...
    @property
    def workers(self) -> int: ...
    @property
    def seconds_left(self) -> float | None: ...


class Display(Protocol):
    def __call__(self, standing: Standing, /) -> None: ...


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress_display(*, shown: bool) -> Iterator[Display]:
    if not shown:
        yield lambda standing: None
    elif sys.stderr.isatty():
        yield from _bar()
    else:
        yield _Lines()


def _text(standing: Standing) -> str:
    parts = [printable(standing.stage)]
    if standing.cases > 1:
        parts.append(f"{standing.solved:,} of {standing.cases:,} cases solved")
    if standing.solved:
        parts.append(f"{standing.done:,} of {standing.total:,} test scenarios")
    if standing.seconds_left is not None:
        parts.append(f"about {duration(standing.seconds_left)} left")
    if standing.workers:
        parts.append(f"{standing.workers:,} worker{'s' * (standing.workers > 1)}")
    return " | ".join(parts)


def _bar() -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(bar_width=16), TimeElapsedColumn(), text)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading the input", total=None)

        def show(standing: Standing) -> None:
            total = standing.total if standing.solved else None
            bar.update(task, description=_text(standing), completed=standing.done, total=total)

        yield show


class _Lines:
    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def __call__(self, standing: Standing) -> None:
        if time.monotonic() - self._printed_at >= _LINE_SECONDS:
            self._printed_at = time.monotonic()
            print(_text(standing), file=sys.stderr, flush=True)
