"""One case on its way through a run: what its solve and its evaluation have in common."""

from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import xarray as xr

from fleetsweep._cluster.pool import Pool
from fleetsweep._cluster.worker import Shared
from fleetsweep._core.errors import ScenarioError
from fleetsweep._runs.coroutines import Routine
from fleetsweep._runs.preparation import PreparedCase
from fleetsweep._runs.tracker import Tracker
from fleetsweep._runs.worker_case import Assignment, record_failure
from fleetsweep._storage.chunks import Cell
from fleetsweep._storage.ledger import CaseLedger, Failure
from fleetsweep._storage.objects import Blobs
from fleetsweep._storage.writer import Writer

_MOST_FAILURES_LISTED = 10


@dataclass
class CaseRun:
    prepared: PreparedCase
    assignment: Shared[Assignment]
    inputs: Shared[xr.Dataset]
    pool: Pool
    writer: Writer
    tracker: Tracker
    error: Exception | None = None
    """Why the case was given up."""

    @property
    def cell(self) -> Cell:
        return self.assignment.value.cell

    @property
    def ledger(self) -> CaseLedger:
        return self.tracker.ledger.cases[self.cell.name]

    def write(self, blobs: Blobs) -> Future[Any]:
        return self.writer.later(self.writer.objects.write, blobs)

    def give_up(self, error: Exception, scenario: int | None) -> Routine[None]:
        self.error = error
        files = error.files if isinstance(error, ScenarioError) else {}
        failure, blobs = record_failure(self.cell.name, scenario, error, files)
        yield self.write(blobs)
        self.list_failures([failure])

    def list_failures(self, failures: list[Failure]) -> None:
        listed = sorted([*self.ledger.failures, *failures], key=lambda each: each.scenario or 0)
        self.ledger.failures = listed[:_MOST_FAILURES_LISTED]
