"""Solves one case: on the driver with the pool as its workers, or whole inside one worker."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from fleetsweep._core.workers import Context, InProcess, Progress
from fleetsweep._runs.solving.journal import Journal
from fleetsweep._storage.delivery import deliver

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._core.results import Decision
    from fleetsweep._runs.worker_case import Assignment
    from fleetsweep._storage.objects import Blobs

# Threads are reused, since the allocator keeps what each has freed apart. With a new thread for
# every case, a sweep's memory would grow by one solve's subproblems each time.
_THREADS = ThreadPoolExecutor(thread_name_prefix="solve")


@dataclass(frozen=True)
class Step:
    """How far a solve has come."""

    blobs: Blobs
    """For the driver to commit: the decision if there is one, or else the journal's news."""
    seconds: float
    progress: Progress | None = None
    decision: Decision | None = None
    has_news: bool = True


def solve(
    assignment: Assignment,
    inputs: xr.Dataset,
    scenarios: int,
    journal: Journal,
    report: Callable[[Progress], None],
) -> Step:
    # Workers that only evaluate start sooner without Zarr.
    from fleetsweep._storage.layout import encode_decision, encode_profile_group

    case = assignment.case(inputs)
    try:
        decision = case.decide(Context(journal, report))
    finally:
        journal.close()
    seconds = journal.seconds
    blobs = encode_profile_group(assignment.cell, case.layout, scenarios)
    blobs |= encode_decision(assignment.cell, decision, seconds)
    return Step(blobs, seconds, decision=decision)


class BackgroundSolve:
    """A solve on a thread of its worker, which stays free to hand over progress and journal."""

    def __init__(self, segments: list[bytes], scenarios: int) -> None:
        self._segments = segments
        self._scenarios = scenarios
        self._progress: Progress | None = None
        self._running: tuple[Journal, Future[Step]] | None = None

    def advance(self, assignment: Assignment, inputs: xr.Dataset, seconds: float) -> Step:
        """Start if need be, and return when the solve ends or the time is up."""
        journal, future = self._running = self._running or self._start(assignment, inputs)
        if wait([future], timeout=seconds).done:
            step = future.result()
        else:
            step = Step(journal.drain(), journal.seconds, self._progress)
        left = deliver(assignment.destination, step.blobs) if step.blobs else {}
        return replace(step, blobs=left, has_news=bool(step.blobs))

    def _start(self, assignment: Assignment, inputs: xr.Dataset) -> tuple[Journal, Future[Step]]:
        journal = Journal(InProcess(), assignment.cell.name, self._segments)
        arguments = (assignment, inputs, self._scenarios, journal, self._note)
        return journal, _THREADS.submit(solve, *arguments)

    def _note(self, progress: Progress) -> None:
        self._progress = progress
