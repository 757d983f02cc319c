"""The driver's side of evaluating a case: which blocks are left, and what to do about losses."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import islice
from typing import Any

from fleetsweep._cluster.worker import Shared, WorkerLostError
from fleetsweep._core.errors import FleetsweepError
from fleetsweep._core.results import Decision
from fleetsweep._runs.coroutines import Routine
from fleetsweep._runs.driver_case import CaseRun
from fleetsweep._runs.evaluation.worker import Batch, evaluate_blocks, survive

_TRIES = 3
_MOST_DEADLY_PER_BLOCK = 3
# If a block of at least this many fails throughout, the case is broken, not its scenarios.
_HOPELESS_BLOCK = 10


@dataclass(frozen=True)
class BlockCost:
    seconds: float
    size: float


def lacking_blocks(case: CaseRun) -> Iterator[int]:
    cell, ledger, target = case.cell, case.ledger, case.ledger.target
    return (b for b in range(cell.blocks(target)) if not ledger.covers(cell.scenarios(b, target)))


class CaseBlocks:
    """The blocks that a solved case lacks of its present target."""

    def __init__(self, case: CaseRun, decision: Shared[Decision]) -> None:
        self.case = case
        self.cost: BlockCost | None = None
        self.finished: Future[None] = Future()
        self._decision = decision
        self._left = sum(1 for _ in lacking_blocks(case))
        self._blocks = lacking_blocks(case)
        self._batches_out = 0

    @property
    def left(self) -> int:
        """Blocks still to hand out."""
        return self._left if self.case.error is None else 0

    def evaluate_next(self, most: int) -> Routine[None]:
        blocks = list(islice(self._blocks, most))
        self._left -= len(blocks)
        self._batches_out += 1
        yield from self._evaluate_despite_losses(blocks)
        self._batches_out -= 1
        if not self.left and not self._batches_out:
            self.finished.set_result(None)

    def _evaluate_despite_losses(self, blocks: list[int]) -> Routine[None]:
        for _ in range(2):
            try:
                return (yield from self._evaluate(blocks, {}))
            except WorkerLostError:
                pass
        for block in blocks:
            if self.case.error is None:
                yield from self._evaluate_with_care(block)

    def _evaluate(self, blocks: list[int], deadly: Mapping[int, str]) -> Routine[None]:
        case = self.case
        try:
            batch: Batch = yield self._call(evaluate_blocks, blocks, case.ledger.target, deadly)
        except WorkerLostError:
            raise
        except Exception as error:
            return (yield from case.give_up(error, blocks[0] * case.cell.block_size))
        self.cost = BlockCost(batch.seconds / len(blocks), batch.size / len(blocks))
        # Known before the write, so that no further batch goes out while it lasts.
        if any(self._is_hopeless(block, batch) for block in blocks):
            case.error = FleetsweepError(batch.failures[0].error)
        if batch.blobs:
            yield case.write(batch.blobs)
        self._enter(blocks, batch)

    def _enter(self, blocks: list[int], batch: Batch) -> None:
        case, ledger = self.case, self.case.ledger
        case.list_failures(batch.failures)
        ledger.failed |= batch.failed
        for block in blocks:
            scenarios = case.cell.scenarios(block, ledger.target)
            ledger.mark(scenarios)
            case.tracker.evaluating.add(batch.seconds / len(blocks), len(scenarios))

    def _is_hopeless(self, block: int, batch: Batch) -> bool:
        scenarios = self.case.cell.scenarios(block, self.case.ledger.target)
        return batch.failed.get(block, 0) >= max(len(scenarios), _HOPELESS_BLOCK)

    def _evaluate_with_care(self, block: int) -> Routine[None]:
        """Workers keep dying here: either nodes are being lost, or a scenario kills them."""
        scenarios = self.case.cell.scenarios(block, self.case.ledger.target)
        for _ in range(_TRIES):
            deadly: dict[int, str] = {}
            yield from self._find_deadly(scenarios, deadly)
            if len(deadly) >= _MOST_DEADLY_PER_BLOCK:
                break
            try:
                return (yield from self._evaluate([block], deadly))
            except WorkerLostError:
                pass
        error = FleetsweepError(f"Test scenarios {scenarios[0]} to {scenarios[-1]} kill workers.")
        yield from self.case.give_up(error, min(deadly, default=scenarios.start))

    def _find_deadly(self, scenarios: range, deadly: dict[int, str]) -> Routine[None]:
        if len(deadly) >= _MOST_DEADLY_PER_BLOCK:
            return
        for _ in range(1 if len(scenarios) > 1 else 2):
            try:
                yield self._call(survive, scenarios)
                return
            except WorkerLostError as error:
                cause = f"It kills its worker every time: {error}"
        if len(scenarios) == 1:
            deadly[scenarios.start] = cause
        else:
            yield from self._find_deadly(scenarios[: len(scenarios) // 2], deadly)
            yield from self._find_deadly(scenarios[len(scenarios) // 2 :], deadly)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        case = self.case
        return case.pool.submit(function, case.assignment, case.inputs, self._decision, *arguments)
