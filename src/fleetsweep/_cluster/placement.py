"""Which worker runs which block of a job."""

import heapq
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Generic, TypeVar

_Worker = TypeVar("_Worker", bound=Hashable)


class Placement(Generic[_Worker]):
    """A block stays with the worker that holds its residents, unless workers come or go."""

    def __init__(self) -> None:
        self._homes: dict[int, _Worker] = {}
        self._workers: set[_Worker] = set()

    def assign(
        self, blocks: Sequence[int], workers: Collection[_Worker]
    ) -> dict[_Worker, list[int]]:
        if self._workers != set(workers):
            self._rebalance(workers)
        shares: dict[_Worker, list[int]] = {worker: [] for worker in workers}
        for block in blocks:
            if block in self._homes:
                shares[self._homes[block]].append(block)
        if homeless := [block for block in blocks if block not in self._homes]:
            self._settle(homeless, shares)
        return {worker: share for worker, share in shares.items() if share}

    def _settle(self, blocks: list[int], shares: dict[_Worker, list[int]]) -> None:
        """Each goes to the worker with the least to do in this call, and then overall."""
        held = Counter(self._homes.values())
        loads = [(len(shares[w]), held[w], order, w) for order, w in enumerate(shares)]
        heapq.heapify(loads)
        for block in blocks:
            now, overall, order, worker = loads[0]
            heapq.heapreplace(loads, (now + 1, overall + 1, order, worker))
            self._homes[block] = worker
            shares[worker].append(block)

    def _rebalance(self, workers: Collection[_Worker]) -> None:
        self._workers = set(workers)
        fair_share = -(-len(self._homes) // len(workers))
        kept: Counter[_Worker] = Counter()
        for block, worker in list(self._homes.items()):
            kept[worker] += 1
            if worker not in self._workers or kept[worker] > fair_share:
                del self._homes[block]
