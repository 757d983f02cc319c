"""The driver's end of one Ray actor."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import cache
from typing import Any, cast

import ray
from ray import cloudpickle
from ray.exceptions import RayError

from fleetsweep.cluster.worker import Shared, Worker, WorkerLostError, pack_call, unpack_result

# Larger values go through Ray's object store, which sends them once per node.
_INLINE_BYTES = 100_000


@cache
def _actor_class() -> Any:
    return ray.remote(num_cpus=1)(Worker)


class Actor:
    """A handle on one remote `Worker`.

    Until Ray has a CPU for it, the actor is pending, which the autoscaler reads as demand.
    """

    def __init__(self) -> None:
        self._handle = _actor_class().remote()
        self._forgotten: list[int] = []
        self.last_used = time.monotonic()

    def call(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Future[bytes]:
        """Start a call, and send along those shared arguments that the worker lacks."""
        new = [a for a in arguments if isinstance(a, Shared) and self not in a.holders]
        payloads = [_payload(shared) for shared in new]
        reference = self._handle.call.remote(
            pack_call(function, arguments), self._forgotten, [s.token for s in new], *payloads
        )
        for shared in new:
            shared.holders.add(self)
        self._forgotten = []
        self.last_used = time.monotonic()
        return cast(Future[bytes], reference.future())

    def forget(self, token: int) -> None:
        """Have the worker free a shared value. To save a round trip, the next call tells it."""
        self._forgotten.append(token)

    @staticmethod
    def result(future: Future[bytes]) -> Any:
        """Return what a finished call returned, or raise its error or `WorkerLostError`."""
        try:
            packed = future.result()
        except RayError as error:
            cause = str(error).strip().splitlines() or [type(error).__name__]
            raise WorkerLostError(cause[-1].strip()) from error
        return unpack_result(packed)

    def stop(self) -> None:
        ray.kill(self._handle)


def _payload(shared: Shared[Any]) -> Any:
    if shared.payload is None:
        data = cloudpickle.dumps(shared.value)  # type: ignore[no-untyped-call]
        shared.payload = data if len(data) <= _INLINE_BYTES else ray.put(data)
    return shared.payload
