"""Which worker runs which block of a job."""

import heapq
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Generic, TypeVar

_Worker = TypeVar("_Worker", bound=Hashable)


class Placement(Generic[_Worker]):
    """A sticky assignment of blocks to workers.

    A worker keeps its blocks' subproblems in memory, so a block moves only when workers come or go.
    """

    def __init__(self) -> None:
        self._owners: dict[int, _Worker] = {}
        self._workers: set[_Worker] = set()

    def assign(
        self, blocks: Sequence[int], workers: Collection[_Worker]
    ) -> dict[_Worker, list[int]]:
        """Return the blocks of each worker that gets any."""
        if self._workers != set(workers):
            self._rebalance(workers)
        shares: dict[_Worker, list[int]] = {worker: [] for worker in workers}
        for block in blocks:
            if block in self._owners:
                shares[self._owners[block]].append(block)
        if unassigned := [block for block in blocks if block not in self._owners]:
            self._assign_new(unassigned, shares)
        return {worker: share for worker, share in shares.items() if share}

    def _assign_new(self, blocks: list[int], shares: dict[_Worker, list[int]]) -> None:
        """Give each block to the worker with the fewest in this call, or on a tie, overall."""
        held = Counter(self._owners.values())
        loads = [(len(shares[w]), held[w], order, w) for order, w in enumerate(shares)]
        heapq.heapify(loads)
        for block in blocks:
            now, overall, order, worker = loads[0]
            heapq.heapreplace(loads, (now + 1, overall + 1, order, worker))
            self._owners[block] = worker
            shares[worker].append(block)

    def _rebalance(self, workers: Collection[_Worker]) -> None:
        """Unassign the blocks of lost workers, and those beyond a worker's even share."""
        self._workers = set(workers)
        fair_share = -(-len(self._owners) // len(workers))
        kept: Counter[_Worker] = Counter()
        for block, worker in list(self._owners.items()):
            kept[worker] += 1
            if worker not in self._workers or kept[worker] > fair_share:
                del self._owners[block]
