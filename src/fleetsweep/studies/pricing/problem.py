"""What each policy's planner is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.settings import SolveSettings
from fleetsweep.core.workers import Progress, Workers
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.pricing.market import PricingMarket
from fleetsweep.studies.pricing.settings import PriceTableSettings


@dataclass(frozen=True)
class PricingProblem:
    """A market to be priced, with the settings that every planner needs."""

    market: PricingMarket
    model: PriceTableSettings
    solve: SolveSettings
    seed: int
    training_days: int | None = None
    """If set, `local-search` averages over this many days in place of the mean day."""


@dataclass(frozen=True)
class SolveBudget:
    """The workers and the time that one policy's planner may use, and where it reports."""

    workers: Workers
    deadline: Deadline
    report: Callable[[Progress], None] = lambda progress: None


@dataclass(frozen=True)
class PricePlan:
    """A policy's price table, and what its planner proved or left unfinished."""

    prices: Ints
    bound: float = np.inf
    """No table earns more than this on the mean day."""
    out_of_time: bool = False
    stops: tuple[str, ...] = ()
    """A sentence for each limit that cut a model short."""
    training_profit: float | None = None
    """Set when the table was chosen on training days."""
