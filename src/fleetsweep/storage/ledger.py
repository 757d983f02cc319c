"""The ledger records a run's progress. A block enters it only once its chunks are durable."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from fleetsweep.core.settings import MAX_SCENARIOS
from fleetsweep.storage.checks import check_key

LEDGER = "run/ledger.json"
FAILURE_FILES = ".files.json"
"""Lists the files saved with a failure, to tell them from what a user adds while debugging it."""

State = Literal["running", "complete", "interrupted", "failed"]


@dataclass
class Failure:
    error: str
    saved: str
    """The folder in the store with the full error and the subproblem."""
    scenario: int | None = None
    """The test scenario, or None if the solve failed."""


@dataclass
class CaseLedger:
    target: int
    """The test scenarios that the case is to have."""
    solved: bool = False
    edges: list[int] = field(default_factory=list)
    """The start and the stop of each range of evaluated scenarios, as one sorted list."""
    failed: dict[int, int] = field(default_factory=dict)
    """Block to the number of its scenarios that failed. Those count as evaluated, and are NaN."""
    failures: list[Failure] = field(default_factory=list)
    """The first few failures, with their errors."""

    @property
    def evaluated(self) -> int:
        return sum(self.edges[1::2]) - sum(self.edges[::2])

    @property
    def done(self) -> int:
        return self.evaluated - sum(self.failed.values())

    def stretches(self) -> Iterator[range]:
        return map(range, self.edges[::2], self.edges[1::2])

    def covers(self, scenarios: range) -> bool:
        place = bisect_right(self.edges, scenarios.start)
        return place % 2 == 1 and scenarios.stop <= self.edges[place]

    def mark(self, scenarios: range, *, evaluated: bool = True) -> None:
        """Add scenarios to those that are evaluated, or take them out."""
        low = bisect_left(self.edges, scenarios.start)
        high = bisect_right(self.edges, scenarios.stop)
        ends = ((scenarios.start, low), (scenarios.stop, high))
        self.edges[low:high] = [edge for edge, place in ends if place % 2 != evaluated]


@dataclass
class Ledger:
    state: State = "running"
    cases: dict[str, CaseLedger] = field(default_factory=dict)
    seconds_left: float | None = None
    stage: str = ""
    error: str | None = None
    """Why the run as a whole stopped."""

    def check(self) -> None:
        """Raise `ValueError` unless a run could have written this ledger."""
        for case in self.cases.values():
            bounds = [0, *case.edges, case.target, MAX_SCENARIOS]
            failed = case.failed.values()
            if len(bounds) % 2 == 0 or bounds != sorted(bounds) or case.target < 1:
                raise ValueError("the evaluated scenarios are out of order")
            if min(failed, default=0) < 0 or sum(failed) > case.evaluated:
                raise ValueError("more scenarios failed than were evaluated")
            for failure in case.failures:
                check_key(failure.saved)
        if not self.cases or not 0 <= (self.seconds_left or 0) < float("inf"):
            raise ValueError("the ledger has no case, or no finite time")
