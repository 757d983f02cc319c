"""What each policy's planner is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Ints
from fleetsweep._core.settings import SolveSettings
from fleetsweep._core.workers import Progress, Workers
from fleetsweep._solvers.two_stage import Deadline
from fleetsweep._studies.pricing.market import Market
from fleetsweep._studies.pricing.settings import ModelSettings


@dataclass(frozen=True)
class Task:
    market: Market
    model: ModelSettings
    solve: SolveSettings
    seed: int
    training_days: int | None = None
    """What `local-search` averages over, in place of the mean day."""


@dataclass(frozen=True)
class Effort:
    """One policy's share of the solve."""

    workers: Workers
    deadline: Deadline
    report: Callable[[Progress], None] = lambda progress: None


@dataclass(frozen=True)
class Plan:
    prices: Ints
    bound: float = np.inf
    """Proven: no table earns more on the mean day."""
    out_of_time: bool = False
    stops: tuple[str, ...] = ()
    """A sentence for each limit that cut a model short."""
    training_profit: float | None = None
    """Set when the table was chosen on training days."""
