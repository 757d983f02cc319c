"""Runs `async` functions on the caller's thread, between the worker pool's own events.

asyncio's event loop cannot do this job. It refuses to start on a thread where another loop is
running, as one always is in a notebook. On a second thread it would not receive Ctrl-C, which must
stop a solve or a block that the driver is computing itself. Plain threads would not do either,
since a `Pool` may be used from one thread only. So the pool's `wait` serves as the event loop.
"""

import types
from collections.abc import Coroutine, Generator
from concurrent.futures import Future
from typing import Any, TypeVar

from fleetsweep.cluster.pool import Pool

_Result = TypeVar("_Result")


@types.coroutine
def result_of(future: Future[_Result]) -> Generator[Future[Any], None, _Result]:
    """Await this to get the future's result, or to raise its error."""
    yield future
    return future.result()


class CoroutineGroup:
    """Coroutines that advance whenever `Pool.wait` is called, which raises any error of theirs."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.running = 0

    def start(self, coroutine: Coroutine[Future[Any], None, None]) -> None:
        """Run the coroutine up to its first `result_of`."""
        self.running += 1
        self._resume(coroutine)

    def _resume(self, coroutine: Coroutine[Future[Any], None, None]) -> None:
        try:
            awaited = coroutine.send(None)
        except StopIteration:
            self.running -= 1
        else:
            self._pool.watch(awaited, lambda: self._resume(coroutine))
