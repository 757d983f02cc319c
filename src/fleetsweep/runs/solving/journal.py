"""Records the workers' answers to a solve, and replays them when it resumes.

The keys form a hash chain: each covers its own request and every request before it. A solve that
takes another path therefore finds nothing further to replay, and the files need no order.
"""

import hashlib
import json
import struct
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.limits import parse_json
from fleetsweep.core.workers import Job, Workers
from fleetsweep.storage.checks import DECODING_ERRORS
from fleetsweep.storage.chunks import compress, decompress
from fleetsweep.storage.objects import Blobs

JOURNALS = "run/journals"

_LENGTH = struct.Struct("<Q")
_SECONDS = struct.Struct("<d")
# A key holds the name of the job's class, so that a solve which the clock sends down another path
# is never given another job's answers. Renaming a class only makes its answers be computed again.
# The first release put the name first in the key. These are its names, so that its journals replay.
_FIRST_RELEASE_JOBS = (
    "_AloneJob _BestCaseJob _BundleJob _CutJob _Fitting _Hedging _KnownDaysJob _Learning "
    "_OwnTreeJob _PassJob _PredictionJob _RangeJob _ScoringJob _SecondStageJob _SurveyJob "
    "_Training _TreeJob _Watching _Windows TrainingDays ValueFitting"
)


def journal_folder(case_name: str) -> str:
    return f"{JOURNALS}/{case_name}"


class Journal:
    """Wraps `Workers` to record their answers. `drain` may be called from another thread."""

    def __init__(self, workers: Workers, case_name: str, segments: Iterable[bytes]) -> None:
        self._workers = workers
        self._folder = journal_folder(case_name)
        self._recorded = {key: entry for each in segments for key, entry in _entries(each)}
        self._unsaved: deque[tuple[bytes, bytes]] = deque()
        self._jobs: dict[int, tuple[Job, int]] = {}
        self._jobs_seen = 0
        self._key = b""
        self._began = time.monotonic()

    @property
    def seconds(self) -> float:
        """The time spent on this solve, including that of earlier runs."""
        return time.monotonic() - self._began

    def map(self, job: Job, blocks: Sequence[int], request: Arrays) -> list[Arrays]:
        self._key = self._next_key(job, blocks, request)
        if (entry := self._recorded.pop(self._key, None)) is not None:
            with suppress(StopIteration, struct.error, *DECODING_ERRORS):
                replayed = _unpack(entry[_SECONDS.size :])
                self._began = min(self._began, time.monotonic() - _SECONDS.unpack_from(entry)[0])
                return replayed
        self._recorded.clear()
        answers = self._workers.map(job, blocks, request)
        self._unsaved.append((self._key, _SECONDS.pack(self.seconds) + _pack(answers)))
        return answers

    def release(self, job: Job) -> None:
        self._jobs.pop(id(job), None)
        self._workers.release(job)

    def close(self) -> None:
        """Free the jobs that the solve did not release."""
        for job, _ in list(self._jobs.values()):
            self.release(job)

    def drain(self) -> Blobs:
        """Return the entries since the last call as one file, which is called a segment."""
        entries = [self._unsaved.popleft() for _ in range(len(self._unsaved))]
        if not entries:
            return {}
        segment = compress(_join(part for entry in entries for part in entry))
        return {f"{self._folder}/{entries[0][0].hex()[:32]}": segment}

    def _next_key(self, job: Job, blocks: Sequence[int], request: Arrays) -> bytes:
        name, packed = type(job).__qualname__, _pack([request])
        question = [self._number(job), [int(block) for block in blocks]]

        def key(*parts: object) -> bytes:
            return hashlib.sha256(self._key + json.dumps(parts).encode() + packed).digest()

        own = key(*question, name)
        if not self._recorded or own in self._recorded:
            return own
        released = (key(each, *question) for each in (name, *_FIRST_RELEASE_JOBS.split()))
        return next((each for each in released if each in self._recorded), own)

    def _number(self, job: Job) -> int:
        if id(job) not in self._jobs:
            self._jobs_seen += 1
            self._jobs[id(job)] = (job, self._jobs_seen)
        return self._jobs[id(job)][1]


def _entries(segment: bytes) -> Iterator[tuple[bytes, bytes]]:
    try:
        parts = _split(bytes(decompress(segment)))
    except (MemoryError, struct.error, *DECODING_ERRORS):
        # A damaged segment only costs the work that it recorded.
        parts = []
    return zip(parts[::2], parts[1::2], strict=False)


def _pack(answers: Sequence[Arrays]) -> bytes:
    """Serialise arrays. NumPy's own format is too slow for hundreds of small ones per answer."""
    arrays = [{name: np.asarray(each) for name, each in answer.items()} for answer in answers]
    if any(each.dtype.hasobject for answer in arrays for each in answer.values()):
        raise TypeError("A job's requests and answers must be numeric arrays.")
    header = [[(name, a.dtype.str, a.shape) for name, a in answer.items()] for answer in arrays]
    data = (each.tobytes() for answer in arrays for each in answer.values())
    return _join([json.dumps(header).encode(), *data])


def _unpack(packed: bytes) -> list[Arrays]:
    parts = iter(_split(packed))
    # Segments are compressed, so a header's own size says nothing of its size on disk.
    header = parse_json("A journal", next(parts).decode(), disk_bytes=0)
    return [
        {name: np.frombuffer(next(parts), kind).reshape(shape).copy() for name, kind, shape in one}
        for one in header
    ]


def _join(parts: Iterable[bytes]) -> bytes:
    return b"".join(piece for part in parts for piece in (_LENGTH.pack(len(part)), part))


def _split(joined: bytes) -> list[bytes]:
    parts, start = [], 0
    while start < len(joined):
        stop = start + _LENGTH.size + _LENGTH.unpack_from(joined, start)[0]
        parts.append(joined[start + _LENGTH.size : stop])
        start = stop
    return parts
