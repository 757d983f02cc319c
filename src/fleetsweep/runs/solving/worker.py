"""The solve itself. It runs inside one worker, or on the driver with the pool as its workers."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from fleetsweep.core.workers import Context, InProcess, Progress
from fleetsweep.runs.solving.journal import Journal
from fleetsweep.storage.delivery import deliver

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.results import Decision
    from fleetsweep.runs.worker_case import WorkerCase
    from fleetsweep.storage.objects import Blobs

# Threads are reused, since the allocator keeps what each has freed apart. With a new thread for
# every case, a sweep's memory would grow by one solve's subproblems each time.
_THREADS = ThreadPoolExecutor(thread_name_prefix="solve")


@dataclass(frozen=True)
class SolveUpdate:
    """What a solve reports to the driver, while it runs and when it ends."""

    blobs: Blobs
    """For the driver to commit: the decision if there is one, or else new journal entries."""
    seconds: float
    progress: Progress | None = None
    decision: Decision | None = None
    has_advanced: bool = True
    """Whether there was anything new to store since the last update."""


def solve(
    worker_case: WorkerCase,
    inputs: xr.Dataset,
    scenarios: int,
    journal: Journal,
    report: Callable[[Progress], None],
) -> SolveUpdate:
    """Make the case's decision, and encode it for a store with this many test scenarios."""
    # Workers that only evaluate start sooner without Zarr.
    from fleetsweep.storage.layout import encode_decision, encode_profile_group

    case = worker_case.build(inputs)
    try:
        decision = case.decide(Context(journal, report))
    finally:
        journal.close()
    seconds = journal.seconds
    blobs = encode_profile_group(worker_case.cell, case.layout, scenarios)
    blobs |= encode_decision(worker_case.cell, decision, seconds)
    return SolveUpdate(blobs, seconds, decision=decision)


class BackgroundSolve:
    """A solve on a second thread of a worker, so that the worker can report while it runs."""

    def __init__(self, segments: list[bytes], scenarios: int) -> None:
        self._segments = segments
        self._scenarios = scenarios
        self._progress: Progress | None = None
        self._running: tuple[Journal, Future[SolveUpdate]] | None = None

    def advance(self, worker_case: WorkerCase, inputs: xr.Dataset, seconds: float) -> SolveUpdate:
        """Start if need be, and return when the solve ends or the time is up."""
        journal, future = self._running = self._running or self._start(worker_case, inputs)
        if wait([future], timeout=seconds).done:
            update = future.result()
        else:
            update = SolveUpdate(journal.drain(), journal.seconds, self._progress)
        left = deliver(worker_case.destination, update.blobs) if update.blobs else {}
        return replace(update, blobs=left, has_advanced=bool(update.blobs))

    def _start(
        self, worker_case: WorkerCase, inputs: xr.Dataset
    ) -> tuple[Journal, Future[SolveUpdate]]:
        journal = Journal(InProcess(), worker_case.cell.name, self._segments)
        arguments = (worker_case, inputs, self._scenarios, journal, self._report)
        return journal, _THREADS.submit(solve, *arguments)

    def _report(self, progress: Progress) -> None:
        self._progress = progress
