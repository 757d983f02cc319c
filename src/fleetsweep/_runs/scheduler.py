"""Takes every case from its solve to its last block, with a bounded amount of work in flight."""

import math
import warnings
from collections import Counter, deque
from contextlib import suppress
from typing import TypeVar

from fleetsweep._cluster.pool import Pool
from fleetsweep._cluster.worker import Shared
from fleetsweep._core.results import Decision
from fleetsweep._results.aggregation import widest_gain_interval
from fleetsweep._runs.coroutines import Routine, Routines
from fleetsweep._runs.driver_case import CaseRun
from fleetsweep._runs.evaluation.driver import BlockCost, CaseBlocks, lacking_blocks
from fleetsweep._runs.evaluation.precision import next_target
from fleetsweep._runs.keys import describe
from fleetsweep._runs.preparation import PreparedCase, PreparedRun, can_refine
from fleetsweep._runs.solving.driver import CaseSolve
from fleetsweep._runs.solving.journal import JOURNALS
from fleetsweep._runs.solving.worker import Step
from fleetsweep._runs.tracker import Tracker
from fleetsweep._runs.worker_case import Assignment
from fleetsweep._storage.checks import StorageError
from fleetsweep._storage.layout import encode_profile_group
from fleetsweep._storage.store import Store
from fleetsweep._storage.writer import Writer

_Result = TypeVar("_Result")

_BATCH_SECONDS = 0.25
# Batches grow with the pool, so the driver sees about 100 a second however many workers it has.
_BATCH_SECONDS_PER_WORKER = 0.01
_BATCH_BYTES = 8_000_000
_MOST_CASES_SPREAD = 8


class Scheduler:
    def __init__(
        self, run: PreparedRun, store: Store, writer: Writer, pool: Pool, tracker: Tracker
    ) -> None:
        self.errors: list[Exception] = []
        """Why each of the cases that were given up was."""
        self._run, self._store, self._writer = run, store, writer
        self._pool, self._tracker = pool, tracker
        self._routines = Routines(pool)
        self._waiting = deque(run.cases)
        self._open: deque[CaseBlocks] = deque()
        self._busy = 0
        """Solves and batches that hold a worker, or results not yet written."""
        self._inputs = {name: Shared(dataset) for name, dataset in run.inputs.items()}
        self._input_users = Counter(case.record.inputs for case in run.cases)
        self._journals = set(writer.objects.children(JOURNALS))
        self._solves = sum(not case.solved for case in tracker.ledger.cases.values())
        self._scenarios = max(case.target for case in tracker.ledger.cases.values())
        self._solving_here: CaseSolve | None = None
        self._cost: BlockCost | None = None

    def run(self) -> None:
        self._pool.on_upkeep = self._upkeep
        self._upkeep()
        try:
            while self._waiting or self._routines.running:
                has_started = self._start_something()
                self._pool.wait(0 if has_started else 0.1)
        except KeyboardInterrupt:
            if self._solving_here is not None:
                with suppress(StorageError):
                    self._solving_here.save_journal(now=True)
            raise
        finally:
            self._pool.on_upkeep = lambda: None

    def _start_something(self) -> bool:
        while self._open and not self._open[0].left:
            self._open.popleft()
        if self._busy >= 2 * self._pool.size + 2:
            return False
        if self._open:
            if has_room := self._pool.has_room:
                self._routines.start(self._counted(self._batch(self._open[0])))
            return has_room
        return bool(self._waiting) and self._start_case()

    def _start_case(self) -> bool:
        """Open cases go first, so results come early and few decisions are held at once."""
        ledger = self._store.progress(self._waiting[0].record)
        spreads = not ledger.solved and self._spreads()
        if self._routines.running if spreads else not (ledger.solved or self._pool.has_room):
            return False
        case = self._case_run(self._waiting.popleft())
        solve = CaseSolve(case, has_journal=case.cell.name in self._journals)
        result = None
        if spreads:
            self._solving_here = solve
            result = solve.here()
            self._solving_here = None
        self._routines.start(self._life(case, solve, result))
        return True

    def _spreads(self) -> bool:
        """Few solves each get every worker. Many get one each, so that their masters scale too."""
        few = min(_MOST_CASES_SPREAD, max(1, math.isqrt(self._pool.size)))
        return self._pool.works_here or self._solves <= few

    def _life(
        self, case: CaseRun, solve: CaseSolve, result: Step | Exception | None
    ) -> Routine[None]:
        decision = yield from self._counted(self._decide(case, solve, result))
        shared = None if decision is None else Shared(decision)
        while case.error is None:
            if next(lacking_blocks(case), None) is not None:
                shared = shared or Shared((yield from self._counted(self._load_decision(case))))
                self._open.append(CaseBlocks(case, shared))
                yield self._open[-1].finished
            if not (yield from self._counted(self._grow(case))):
                break
        self._close(case, shared)

    def _decide(
        self, case: CaseRun, solve: CaseSolve, result: Step | Exception | None
    ) -> Routine[Decision | None]:
        if case.ledger.solved:
            return None
        if result is None:
            result = yield from solve.on_worker()
        return (yield from solve.store(result))

    def _load_decision(self, case: CaseRun) -> Routine[Decision]:
        decision: Decision = yield self._writer.later(self._store.decision, case.prepared.record)
        return decision

    def _batch(self, blocks: CaseBlocks) -> Routine[None]:
        cost, workers = blocks.cost or self._cost, max(1, self._pool.size)
        most = 1
        if cost is not None:
            seconds = max(_BATCH_SECONDS, _BATCH_SECONDS_PER_WORKER * workers)
            affordable = min(seconds / (cost.seconds + 1e-6), _BATCH_BYTES / (cost.size + 1))
            # Near the end, batches shrink so that the workers finish together.
            most = max(1, min(int(affordable), self._pool.demand // (2 * workers)))
        yield from blocks.evaluate_next(most)
        self._cost = blocks.cost or self._cost

    def _grow(self, case: CaseRun) -> Routine[bool]:
        """Raise the case's target if its gains are not yet as precise as asked."""
        record, asked, ledger = case.prepared.record, case.prepared.settings.scenarios, case.ledger
        if asked.gain_precision is None or not can_refine(record) or ledger.failures:
            return False
        width = yield self._writer.later(widest_gain_interval, self._store, record, ledger)
        target = next_target(ledger.target, width, asked, case.cell.block_size)
        if target == ledger.target:
            if not width <= asked.gain_precision:
                _warn_imprecise(case, width)
            return False
        if target > self._scenarios:
            self._scenarios = target
            self._writer.resize(self._store.manifest, target)
        ledger.target = target
        yield from self._shape_profiles(case)
        return True

    def _shape_profiles(self, case: CaseRun) -> Routine[None]:
        yield case.write(encode_profile_group(case.cell, case.prepared.layout, case.ledger.target))

    def _counted(self, routine: Routine[_Result]) -> Routine[_Result]:
        self._busy += 1
        result = yield from routine
        self._busy -= 1
        return result

    def _case_run(self, prepared: PreparedCase) -> CaseRun:
        cell = self._store.manifest.cell(prepared.record)
        destination = self._writer.destination() if self._pool.is_remote else None
        assignment = Shared(Assignment(self._run.study, prepared.settings, cell, destination))
        inputs = self._inputs[prepared.record.inputs]
        return CaseRun(prepared, assignment, inputs, self._pool, self._writer, self._tracker)

    def _close(self, case: CaseRun, decision: Shared[Decision] | None) -> None:
        self.errors += [] if case.error is None else [case.error]
        self._pool.forget(case.assignment)
        if decision is not None:
            self._pool.forget(decision)
        self._input_users[case.prepared.record.inputs] -= 1
        if not self._input_users[case.prepared.record.inputs]:
            self._pool.forget(case.inputs)

    def _upkeep(self) -> None:
        self._tracker.tick(self._pool.size)
        scenarios, solves = self._tracker.left
        self._pool.demand = math.ceil(scenarios / self._store.manifest.block_size) + solves
        if self._solving_here is not None:
            self._solving_here.save_journal()


def _warn_imprecise(case: CaseRun, half_width: float) -> None:
    swept, asked = case.prepared.record.swept, case.prepared.settings.scenarios
    warnings.warn(
        f"{describe(swept) + ': ' if swept else ''}scenarios.max_test stopped the run at "
        f"{case.ledger.target:,} test scenarios, with a gain known to within {half_width:.3g} "
        f"rather than {asked.gain_precision:g}. Raise it and run again to add more.",
        stacklevel=1,
    )
