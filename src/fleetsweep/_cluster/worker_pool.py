"""Keeps as many actors as there is work for, while nodes come and go."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING

from fleetsweep._cluster.worker import ClusterError, WorkerLostError, import_modules

if TYPE_CHECKING:
    from fleetsweep._cluster.actor import Actor
    from fleetsweep._cluster.sessions import Session

_FEWEST_SPARE_REQUESTS = 4
_IDLE_SECONDS = 60.0
_FAILED_STARTS_EACH = 3

Watch = Callable[[Future[bytes], Callable[[], None]], None]


class Crew:
    def __init__(self, session: Session, limit: int | None, watch: Watch) -> None:
        self.ready: dict[Actor, None] = {}
        self.idle: dict[Actor, None] = {}
        self.has_begun = False
        self.modules: list[str] = []
        """An actor imports these before it counts as ready."""
        self._session = session
        self._limit = limit
        self._watch = watch
        self._starting: dict[Actor, None] = {}
        self._failed_starts = 0

    def adjust(self, wanted: int) -> None:
        """Ask for more actors, or let go of those that nothing is left for."""
        if not self._session.is_up():
            return
        from fleetsweep._cluster.actor import Actor

        wanted = min(wanted, self._limit or wanted, self._reach())
        while len(self.ready) + len(self._starting) < wanted:
            self._start(Actor())
        stale = time.monotonic() - _IDLE_SECONDS
        surplus = len(self.ready) + len(self._starting) - wanted
        if surplus > 0:
            unused = [a for a in (*reversed(self._starting), *self.idle) if a.last_used < stale]
            for actor in unused[:surplus]:
                self.drop(actor)

    def drop(self, actor: Actor) -> None:
        for group in (self.ready, self.idle, self._starting):
            group.pop(actor, None)
        actor.stop()

    def close(self) -> None:
        for actor in (*self.ready, *self._starting):
            self.drop(actor)

    def _reach(self) -> int:
        """A cluster that may grow is asked for twice what it has, so that it grows by doubling."""
        cpus = self._session.cpus()
        return cpus + max(cpus, _FEWEST_SPARE_REQUESTS) if self._session.may_grow else cpus

    def _start(self, actor: Actor) -> None:
        self._starting[actor] = None
        future = actor.call(import_modules, [self.modules])
        self._watch(future, lambda: self._started(actor, future))

    def _started(self, actor: Actor, future: Future[bytes]) -> None:
        if actor not in self._starting:
            return
        try:
            actor.result(future)
        except WorkerLostError as error:
            self._failed_starts += 1
            allowed = _FAILED_STARTS_EACH * (len(self._starting) + 1)
            self.drop(actor)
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
            self.has_begun = True
