"""The Ray actors of a run. Their number follows the work, while nodes come and go."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING

from fleetsweep.cluster.worker import ClusterError, WorkerLostError, import_modules

if TYPE_CHECKING:
    from fleetsweep.cluster.actor import Actor
    from fleetsweep.cluster.sessions import Session

_MIN_EXTRA_REQUESTS = 4
_IDLE_SECONDS = 60.0
_FAILED_STARTS_PER_ACTOR = 3

Watch = Callable[[Future[bytes], Callable[[], None]], None]


class WorkerPool:
    """Starts, tracks and stops actors. With no session it stays empty.

    The dictionaries of actors serve as ordered sets.
    """

    def __init__(self, session: Session | None, limit: int | None, watch: Watch) -> None:
        self.ready: dict[Actor, None] = {}
        self.idle: dict[Actor, None] = {}
        self.has_taken_over = False
        """Whether work now goes to the actors, and no longer to the driver."""
        self.modules: list[str] = []
        """An actor imports these before it counts as ready."""
        self._session = session
        self._limit = limit
        self._watch = watch
        self._starting: dict[Actor, None] = {}
        self._failed_starts = 0

    def resize(self, wanted: int) -> None:
        """Start actors up to the wanted number, or stop surplus ones that have long been unused."""
        if self._session is None or not self._session.is_up():
            return
        from fleetsweep.cluster.actor import Actor

        capacity = self._session.cpus()
        if self._session.may_grow:
            # Asking for at most twice the present CPUs makes an autoscaler grow by doubling.
            capacity += max(capacity, _MIN_EXTRA_REQUESTS)
        wanted = min(wanted, self._limit or wanted, capacity)
        surplus = len(self.ready) + len(self._starting) - wanted
        for _ in range(-surplus):
            self._start(Actor())
        if surplus > 0:
            stale = time.monotonic() - _IDLE_SECONDS
            unused = [a for a in (*reversed(self._starting), *self.idle) if a.last_used < stale]
            for actor in unused[:surplus]:
                self.remove(actor)

    def remove(self, actor: Actor) -> None:
        for group in (self.ready, self.idle, self._starting):
            group.pop(actor, None)
        actor.stop()

    def close(self) -> None:
        for actor in (*self.ready, *self._starting):
            self.remove(actor)

    def _start(self, actor: Actor) -> None:
        self._starting[actor] = None
        future = actor.call(import_modules, [self.modules])
        self._watch(future, lambda: self._on_started(actor, future))

    def _on_started(self, actor: Actor, future: Future[bytes]) -> None:
        if actor not in self._starting:
            return
        try:
            actor.result(future)
        except WorkerLostError as error:
            self._failed_starts += 1
            allowed = _FAILED_STARTS_PER_ACTOR * (len(self._starting) + 1)
            self.remove(actor)
            if self._failed_starts > allowed and not self.ready:
                raise ClusterError(f"Ray's workers die as they start: {error}") from error
        except ImportError as error:
            raise ClusterError(
                f"A node of the cluster lacks a package: {error}. Install fleetsweep's "
                "dependencies on every node, or use `fleetsweep submit`, which installs them."
            ) from error
        else:
            del self._starting[actor]
            self.ready[actor] = self.idle[actor] = None
            self._failed_starts = 0
            self.has_taken_over = True
