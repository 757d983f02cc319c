"""The driver's side of a solve: where it runs, its journal, and storing its decision."""

import math
from collections import deque
from concurrent.futures import Future
from typing import Any

from fleetsweep._cluster.worker import ClusterError, Shared, WorkerLostError
from fleetsweep._core.errors import FleetsweepError
from fleetsweep._core.results import Decision
from fleetsweep._core.settings import uses
from fleetsweep._core.workers import Progress
from fleetsweep._runs.coroutines import Routine
from fleetsweep._runs.driver_case import CaseRun
from fleetsweep._runs.solving.journal import Journal, journal_folder
from fleetsweep._runs.solving.worker import BackgroundSolve, Step, solve
from fleetsweep._storage.checks import StorageError
from fleetsweep._storage.objects import Blobs

_TRIES = 3
_JOURNAL_SECONDS = 1.0
# The more workers there are, the less often each reports, so the driver's load stays level.
_JOURNAL_SECONDS_PER_WORKER = 0.05
_STARTING = Progress("solving")


class CaseSolve:
    def __init__(self, case: CaseRun, *, has_journal: bool) -> None:
        self._case = case
        self._has_journal = has_journal
        self._journal: Journal | None = None
        self._journalled_at = 0.0
        self._writes: deque[Future[Any]] = deque()

    def here(self) -> Step | Exception:
        """Solve in this process, with the training blocks spread over the pool."""
        case = self._case
        journal = self._journal = Journal(case.pool, case.cell.name, self._segments())

        def report(progress: Progress) -> None:
            self._note(progress, journal.seconds)
            case.pool.wait(0)

        report(_STARTING)
        try:
            assignment, inputs = case.assignment.value, case.inputs.value
            step = solve(assignment, inputs, case.ledger.target, journal, report)
        except (StorageError, ClusterError):
            raise
        except Exception as error:
            return error
        case.tracker.solving.add(step.seconds * max(1, case.pool.size), 1)
        return step

    def save_journal(self, *, now: bool = False) -> None:
        journal = self._journal
        if journal and (now or journal.seconds - self._journalled_at >= _JOURNAL_SECONDS):
            self._journalled_at = journal.seconds
            self._write_journal(journal.drain())

    def on_worker(self) -> Routine[Step | Exception]:
        """Solve whole inside a worker. If that is lost, another goes on from the journal."""
        losses = 0
        while True:
            background = Shared(BackgroundSolve(self._segments(), self._case.ledger.target))
            step = Step({}, 0.0, has_news=False)
            try:
                while step.decision is None:
                    losses = 0 if step.has_news else losses
                    self._has_journal |= step.has_news
                    self._write_journal(step.blobs)
                    self._note(step.progress or _STARTING, step.seconds)
                    step = yield self._advance(background)
                self._case.tracker.solving.add(step.seconds, 1)
                return step
            except WorkerLostError as error:
                if (losses := losses + 1) == _TRIES:
                    return FleetsweepError(f"The solve killed {_TRIES} workers in a row: {error}")
            except StorageError:
                raise
            except Exception as error:
                return error
            finally:
                self._case.pool.forget(background)
            yield from self._finish_writes()

    def store(self, result: Step | Exception) -> Routine[Decision | None]:
        case, objects = self._case, self._case.writer.objects
        self._journal = None
        case.tracker.note_solve(case.cell.name, None)
        if isinstance(result, Exception):
            yield from case.give_up(result, None)
        elif result.blobs:
            yield case.writer.later(objects.commit, result.blobs)
        case.ledger.solved = case.error is None
        yield from self._finish_writes()
        if self._has_journal:
            yield case.writer.later(case.writer.remove, journal_folder(case.cell.name))
        return None if isinstance(result, Exception) else result.decision

    def _advance(self, background: Shared[BackgroundSolve]) -> Future[Step]:
        case = self._case
        seconds = max(_JOURNAL_SECONDS, _JOURNAL_SECONDS_PER_WORKER * case.pool.size)
        arguments = (background, case.assignment, case.inputs, seconds)
        return case.pool.submit(BackgroundSolve.advance, *arguments)

    def _note(self, progress: Progress, seconds: float) -> None:
        prepared = self._case.prepared
        # Days in series each have the time limit to themselves.
        is_timed = not prepared.layout.serial and uses(prepared.settings, "solve.time_limit")
        limit = prepared.settings.solve.time_limit if is_timed else math.inf
        self._case.tracker.note_solve(self._case.cell.name, progress, limit - seconds)

    def _segments(self) -> list[bytes]:
        if not self._has_journal:
            return []
        folder = journal_folder(self._case.cell.name)
        return list(self._case.writer.objects.read_folder(folder).values())

    def _write_journal(self, blobs: Blobs) -> None:
        while self._writes and self._writes[0].done():
            self._writes.popleft().result()
        if blobs:
            self._has_journal = True
            self._writes.append(self._case.write(blobs))

    def _finish_writes(self) -> Routine[None]:
        while self._writes:
            yield self._writes.popleft()
