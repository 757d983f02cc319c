"""What the driver keeps about one case while it is solved and evaluated."""

from concurrent.futures import Future
from dataclasses import dataclass

import xarray as xr

from fleetsweep.cluster.pool import Pool
from fleetsweep.cluster.worker import Shared
from fleetsweep.core.errors import ScenarioError
from fleetsweep.runs.coroutines import result_of
from fleetsweep.runs.failures import record_failure
from fleetsweep.runs.preparation import PreparedCase
from fleetsweep.runs.tracker import Tracker
from fleetsweep.runs.worker_case import WorkerCase
from fleetsweep.storage.chunks import Cell
from fleetsweep.storage.ledger import CaseLedger, Failure
from fleetsweep.storage.objects import Blobs
from fleetsweep.storage.writer import Writer

_MOST_FAILURES_LISTED = 10


@dataclass
class DriverCase:
    prepared: PreparedCase
    for_workers: Shared[WorkerCase]
    inputs: Shared[xr.Dataset]
    pool: Pool
    writer: Writer
    tracker: Tracker
    error: Exception | None = None
    """Why the case was given up."""

    @property
    def cell(self) -> Cell:
        return self.for_workers.value.cell

    @property
    def ledger(self) -> CaseLedger:
        return self.tracker.ledger.cases[self.cell.name]

    def write(self, blobs: Blobs) -> Future[None]:
        return self.writer.later(self.writer.objects.write, blobs)

    async def give_up(self, error: Exception, scenario: int | None) -> None:
        """End the case, and store its error. With no scenario, the solve failed."""
        self.error = error
        files = error.files if isinstance(error, ScenarioError) else {}
        failure, blobs = record_failure(self.cell.name, scenario, error, files)
        await result_of(self.write(blobs))
        self.list_failures([failure])

    def list_failures(self, failures: list[Failure]) -> None:
        """Add failures to the ledger, which keeps those of the lowest scenarios."""
        listed = sorted([*self.ledger.failures, *failures], key=lambda each: each.scenario or 0)
        self.ledger.failures = listed[:_MOST_FAILURES_LISTED]
