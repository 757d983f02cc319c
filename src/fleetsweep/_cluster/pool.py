"""Hands calls to workers. One thread drives a pool, and other threads only resolve futures."""

from __future__ import annotations

import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

from fleetsweep._cluster.placement import Placement
from fleetsweep._cluster.worker import Shared, WorkerLostError
from fleetsweep._cluster.worker_pool import Crew
from fleetsweep._core.errors import FleetsweepError
from fleetsweep._core.workers import DEFAULT_MEMORY_BUDGET, InProcess, Residents

if TYPE_CHECKING:
    from fleetsweep._cluster.actor import Actor
    from fleetsweep._cluster.sessions import Session
    from fleetsweep._core.arrays import Arrays
    from fleetsweep._core.workers import Job

_Value = TypeVar("_Value")

_UPKEEP_SECONDS = 0.1
_QUIET_WAIT_SECONDS = 20.0
_ACTOR_START_SECONDS = 2.0
_LOSSES_PER_BLOCK = 4


@dataclass
class _Call:
    function: Callable[..., Any]
    arguments: Sequence[Any]
    future: Future[Any] = field(default_factory=Future)


@dataclass
class _Hosted:
    """A job with the residents that one worker keeps for it."""

    job: Job
    residents: Residents = field(default_factory=Residents)


def _run_blocks(hosted: _Hosted, blocks: list[int], request: Arrays) -> list[Arrays]:
    return [hosted.job.run(block, request, hosted.residents) for block in blocks]


class Pool:
    """`map` makes it a `Workers` for solvers, and `submit` serves work that needs no sibling."""

    def __init__(self, session: Session | None, limit: int | None = None) -> None:
        self.demand = 0
        """How many workers the caller could keep busy."""
        self.on_upkeep: Callable[[], None] = lambda: None
        """Called several times a second while the pool is in use."""
        self._session = session
        self._crew = Crew(session, limit, self.watch) if session else None
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._consequences: deque[Callable[[], None]] = deque()
        self._handler: int | None = None
        self._backlog: deque[_Call] = deque()
        # While it only stands in for workers that are starting, this process keeps less.
        self._local = InProcess(DEFAULT_MEMORY_BUDGET // 2 if session else DEFAULT_MEMORY_BUDGET)
        self._jobs: dict[int, tuple[Shared[_Hosted], Placement[Actor]]] = {}
        self._widest_map = 0
        self._next_upkeep = 0.0
        self._staffed_at: float | None = time.monotonic()

    @property
    def size(self) -> int:
        """Workers that are ready."""
        return len(self._crew.ready) if self._crew else 0

    @property
    def is_remote(self) -> bool:
        """Whether the workers may be on other machines."""
        return self._session is not None and self._session.may_grow

    @property
    def works_here(self) -> bool:
        """Until its own Ray is up this process does the work. A cluster's driver never does."""
        return not self.is_remote and not (self._crew and self._crew.has_begun)

    @property
    def has_room(self) -> bool:
        """Whether a call would start at once."""
        return self.works_here or (bool(self._crew and self._crew.idle) and not self._backlog)

    def preload(self, *modules: str) -> None:
        """Have workers import these as they start, so that no call waits for it."""
        if self._crew:
            self._crew.modules.extend(modules)

    def submit(self, function: Callable[..., _Value], *arguments: Any) -> Future[_Value]:
        """Call on a free worker: if it can be, one that holds the first argument.

        The future is resolved during `wait`, with `WorkerLostError` if the worker died.
        """
        call = _Call(function, arguments)
        if not self._start(call):
            self._backlog.append(call)
        return call.future

    def forget(self, shared: Shared[Any]) -> None:
        for actor in shared.holders:
            actor.forget(shared.token)
        shared.holders.clear()
        shared.payload = None

    def watch(self, future: Future[Any], callback: Callable[[], None]) -> None:
        """Once the future is done, on whichever thread, have `wait` run the callback."""

        def post(_: Future[Any]) -> None:
            # What follows from an event goes next, so that it can reuse the worker just freed.
            is_consequence = self._handler == threading.get_ident()
            (self._consequences.append if is_consequence else self._events.put)(callback)

        future.add_done_callback(post)

    def wait(self, seconds: float = _UPKEEP_SECONDS) -> None:
        """Handle what has happened, or wait this long for something to happen."""
        with suppress(Empty):
            callback = self._events.get(timeout=seconds)
            # Bounded, so that a stream of completions cannot put off the upkeep.
            for _ in range(4 * self.size + 64):
                self._handle(callback)
                callback = self._events.get_nowait()
            self._handle(callback)
        while self._backlog and self._start(self._backlog[0]):
            self._backlog.popleft()
        if time.monotonic() >= self._next_upkeep:
            self._upkeep()

    def map(self, job: Job, blocks: Sequence[int], request: Arrays) -> list[Arrays]:
        self._widest_map = max(self._widest_map, len(blocks))
        answers: dict[int, Arrays] = {}
        losses: Counter[int] = Counter()
        pending = deque(dict.fromkeys(blocks))
        while pending:
            self.wait(0)
            if self.works_here:
                block = pending.popleft()
                answers[block] = self._run_here(job, block, request)
            elif self.size:
                self._local.release(job)
                pending = deque(self._spread(job, list(pending), request, answers))
                _count_losses(losses, pending)
            else:
                self.wait()
        return [answers[block] for block in blocks]

    def release(self, job: Job) -> None:
        self._local.release(job)
        if id(job) in self._jobs:
            self.forget(self._jobs.pop(id(job))[0])
        if not self._jobs:
            self._widest_map = 0

    def close(self) -> None:
        if self._crew:
            self._crew.close()

    def _handle(self, callback: Callable[[], None]) -> None:
        self._handler = threading.get_ident()
        try:
            callback()
            while self._consequences:
                self._consequences.popleft()()
        finally:
            self._handler = None

    def _run_here(self, job: Job, block: int, request: Arrays) -> Arrays:
        began = time.monotonic()
        [answer] = self._local.map(job, [block], request)
        is_long = time.monotonic() - began > _ACTOR_START_SECONDS
        # Waiting for the actors is then quicker than another block alone.
        if is_long and self._crew and self._session and self._session.is_up():
            self._crew.has_begun = True
        return answer

    def _spread(
        self, job: Job, blocks: list[int], request: Arrays, answers: dict[int, Arrays]
    ) -> list[int]:
        """One call per worker. Gives the blocks whose worker was lost."""
        assert self._crew is not None
        if id(job) not in self._jobs:
            self._jobs[id(job)] = (Shared(_Hosted(job)), Placement())
        hosted, placement = self._jobs[id(job)]
        calls = []
        for actor, share in placement.assign(blocks, self._crew.ready).items():
            calls.append((share, _Call(_run_blocks, (hosted, share, request))))
            self._send(actor, calls[-1][1])
        for _, call in calls:
            while not call.future.done():
                self.wait()
        lost = []
        for share, call in calls:
            try:
                answers.update(zip(share, call.future.result(), strict=True))
            except WorkerLostError:
                lost += share
        return lost

    def _start(self, call: _Call) -> bool:
        if self.works_here:
            arguments = [a.value if isinstance(a, Shared) else a for a in call.arguments]
            _resolve(call.future, lambda: call.function(*arguments))
            return True
        if not self._crew or not self._crew.idle:
            return False
        first = call.arguments[0] if call.arguments else None
        holders = first.holders if isinstance(first, Shared) else ()
        # The worker that finished last is the likeliest holder.
        actor = next(reversed(self._crew.idle))
        if actor not in holders:
            actor = next((each for each in holders if each in self._crew.idle), actor)
        self._send(actor, call)
        return True

    def _send(self, actor: Actor, call: _Call) -> None:
        assert self._crew is not None
        sent = actor.call(call.function, call.arguments)
        self._crew.idle.pop(actor, None)
        self.watch(sent, lambda: self._received(actor, sent, call))

    def _received(self, actor: Actor, sent: Future[bytes], call: _Call) -> None:
        assert self._crew is not None
        _resolve(call.future, lambda: actor.result(sent))
        if isinstance(call.future.exception(), WorkerLostError):
            self._crew.drop(actor)
        elif actor in self._crew.ready:
            self._crew.idle[actor] = None

    def _upkeep(self) -> None:
        now = time.monotonic()
        self._next_upkeep = now + _UPKEEP_SECONDS
        if self._crew:
            self._crew.adjust(max(self.demand, self._widest_map, len(self._backlog)))
        if self.size or self.works_here:
            self._staffed_at = now
        elif self._staffed_at is not None and now - self._staffed_at > _QUIET_WAIT_SECONDS:
            self._staffed_at = None
            warnings.warn("The cluster has no free CPU. Waiting for one.", stacklevel=1)
        self.on_upkeep()


def _resolve(future: Future[_Value], compute: Callable[[], _Value]) -> None:
    try:
        future.set_result(compute())
    except Exception as error:
        future.set_exception(error)


def _count_losses(losses: Counter[int], lost: Sequence[int]) -> None:
    losses.update(lost)
    if deadly := [str(block) for block in lost if losses[block] >= _LOSSES_PER_BLOCK]:
        raise FleetsweepError(
            f"A worker died {_LOSSES_PER_BLOCK} times in a row on training blocks "
            f"{', '.join(deadly[:10])}. It may have run out of memory, or a solver crashed."
        )
