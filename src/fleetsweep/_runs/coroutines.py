"""Runs many pieces of work on one thread. Each is a generator that yields futures to wait for."""

from collections.abc import Generator
from concurrent.futures import Future
from typing import Any, TypeVar

from fleetsweep._cluster.pool import Pool

_Result = TypeVar("_Result")

Routine = Generator[Future[Any], Any, _Result]
"""A `yield` gives the future's result, or raises its error."""


class Routines:
    """Not asyncio: a notebook already runs a loop, and a solve on the driver blocks its thread."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.running = 0

    def start(self, routine: Routine[None]) -> None:
        self.running += 1
        self._resume(routine, None)

    def _resume(self, routine: Routine[None], done: Future[Any] | None) -> None:
        try:
            if done is not None and (error := done.exception()) is not None:
                awaited = routine.throw(error)
            else:
                awaited = routine.send(None if done is None else done.result())
        except StopIteration:
            self.running -= 1
        else:
            self._pool.watch(awaited, lambda: self._resume(routine, awaited))
