"""What the progress display is told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunProgress:
    """How far a run or a search by `tune` has come. `done` and `total` count test scenarios."""

    stage: str
    workers: int
    seconds_left: float | None
    solved: int = 0
    cases: int = 1
    done: int = 0
    total: int = 0
