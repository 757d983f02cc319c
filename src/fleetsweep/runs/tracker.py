"""Saves the ledger to the store as a run goes on, and reports the run's progress."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from fleetsweep.core.progress import RunProgress
from fleetsweep.core.workers import Progress
from fleetsweep.storage.ledger import Ledger
from fleetsweep.storage.writer import Writer, encode_ledger

_SAVE_SECONDS = 0.5
_SHOW_SECONDS = 0.2
# Showing and saving take time for each case, so a large sweep does them less often.
_SECONDS_PER_CASE = 5e-4


class _MeanCost:
    """The mean worker time per solve or per scenario so far, which predicts the time left."""

    def __init__(self) -> None:
        self._seconds = self._units = 0.0

    def add(self, seconds: float, units: float) -> None:
        self._seconds += seconds
        self._units += units

    def cost(self, units: float) -> float | None:
        return units * self._seconds / self._units if self._units else None if units else 0.0


class Tracker:
    def __init__(self, writer: Writer, ledger: Ledger, show: Callable[[RunProgress], None]) -> None:
        self.ledger = ledger
        self.solving, self.evaluating = _MeanCost(), _MeanCost()
        self.left = (0, 0)
        """Scenarios and solves still to do, as of the last tick."""
        self._writer = writer
        self._show = show
        self._solves: dict[str, tuple[Progress, float]] = {}
        self._saving: Future[Any] | None = None
        self._saved_at = self._shown_at = -float("inf")

    def note_solve(self, case_name: str, progress: Progress | None, limit_left: float = 0) -> None:
        """Record a solve's progress and the seconds to its time limit. None means it has ended."""
        if progress is None:
            self._solves.pop(case_name, None)
        else:
            self._solves[case_name] = (progress, time.monotonic() + limit_left)

    def tick(self, workers: int) -> None:
        """Show the progress and save the ledger, if either is due."""
        now, slack = time.monotonic(), len(self.ledger.cases) * _SECONDS_PER_CASE
        if now - self._shown_at >= _SHOW_SECONDS + slack:
            self._shown_at = now
            snapshot = self._snapshot(workers)
            self.ledger.stage, self.ledger.seconds_left = snapshot.stage, snapshot.seconds_left
            self._show(snapshot)
        is_free = self._saving is None or self._saving.done()
        if is_free and now - self._saved_at >= _SAVE_SECONDS + slack:
            if self._saving is not None:
                self._saving.result()
            self._saved_at = now
            self._saving = self._writer.later(
                self._writer.objects.write, encode_ledger(self.ledger)
            )

    def save(self) -> None:
        """Write the ledger now, after any older copy that is on its way."""
        if self._saving is not None:
            self._saving.exception()
        self._writer.lock.check()
        self.ledger.stage, self.ledger.seconds_left = "", None
        self._writer.objects.write(encode_ledger(self.ledger))

    def _snapshot(self, workers: int) -> RunProgress:
        cases = self.ledger.cases.values()
        viable = [case for case in cases if case.solved or not case.failures]
        unsolved = sum(not case.solved for case in viable)
        self.left = (sum(case.target - case.evaluated for case in viable), unsolved)
        scenarios, solves = self.evaluating.cost(self.left[0]), self.solving.cost(unsolved)
        known = solves is not None and scenarios is not None
        return RunProgress(
            stage=self._stage(),
            solved=sum(case.solved for case in cases),
            cases=len(cases),
            done=sum(case.done for case in cases),
            total=sum(case.target for case in cases),
            workers=workers,
            seconds_left=((solves or 0) + (scenarios or 0)) / max(1, workers) if known else None,
        )

    def _stage(self) -> str:
        if not self._solves:
            return "evaluating" if any(c.solved for c in self.ledger.cases.values()) else "starting"
        progress, deadline = next(iter(self._solves.values()))
        gaps = [each.gap for each, _ in self._solves.values() if each.gap is not None]
        parts = [progress.stage if len(self._solves) == 1 else f"{len(self._solves):,} solves"]
        parts += [f"gap {100 * max(gaps):.3g}%"] if gaps else []
        if len(self.ledger.cases) == 1 and math.isfinite(deadline):
            parts.append(f"time limit in {max(0, deadline - time.monotonic()):,.0f} s")
        return ", ".join(parts)
