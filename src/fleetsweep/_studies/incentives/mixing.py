"""The best dispatch with offers at both ends of a request, of which at most one may be taken.

That rule ties two arcs together, so this is no flow. Putting a price on it (a Lagrangian
relaxation) leaves a flow whose value bounds the optimum. Allowing each request offers at one end
only leaves a flow that keeps the rule. Subgradient steps on the prices bring the two together.
"""

import numpy as np

from fleetsweep._solvers.two_stage import SMALLEST_GAP, relative_gap
from fleetsweep._studies.incentives.day import Day, Offers
from fleetsweep._studies.incentives.flow import Dispatch, best_dispatch

MOST_ROUNDS = 60
_ROUNDS_PER_REPAIR = 3
_MOMENTUM = 0.5
_MEMORY = 0.7


def mixed_dispatch(day: Day, offers: Offers, gap: float) -> tuple[Dispatch, float]:
    """A dispatch, and a proven bound on the profit of any. No clock stops it, so it repeats."""

    def better(*dispatches: Dispatch) -> Dispatch:
        return max(dispatches, key=lambda dispatch: dispatch.profit(day))

    # From these two on, the result is never below a policy with one kind of change.
    best = better(*(best_dispatch(day, offers.only(offers.at_start == e)) for e in (True, False)))
    bound, premium = np.inf, np.zeros(len(day))
    direction, leaning = np.zeros(len(day)), np.zeros(len(day))
    for step in range(MOST_ROUNDS):
        relaxed = best_dispatch(day, offers, premium)
        taken = relaxed.taken
        excess = np.bincount(taken.request, minlength=len(day)) - relaxed.served
        value = relaxed.profit(day) - float((premium * excess).sum())
        bound = min(bound, value)
        leaning *= _MEMORY
        leaning += np.bincount(taken.request, np.where(taken.at_start, 1.0, -1.0), len(day))
        if not (excess > 0).any():
            best = better(best, relaxed)
        elif step % _ROUNDS_PER_REPAIR == 0:
            # Each request keeps the end at which the relaxations have lately changed it.
            at_start = np.where(leaning == 0, (np.arange(len(day)) + step) % 2 == 0, leaning > 0)
            one_end = offers.only(offers.at_start == at_start[offers.request])
            best = better(best, best_dispatch(day, one_end))
        if relative_gap(best.profit(day), bound) <= max(gap, SMALLEST_GAP):
            break
        direction = _MOMENTUM * direction + excess
        direction[(premium == 0) & (direction < 0)] = 0
        length = (value - best.profit(day)) / max(float(np.square(direction).sum()), 1.0)
        premium = np.maximum(premium + length * direction, 0)
    return best, max(bound, best.profit(day))
