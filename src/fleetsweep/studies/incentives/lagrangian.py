"""Lagrangian relaxation for offers at both ends of a request, of which only one may be taken.

That constraint ties two arcs together, so the problem is not a network flow. Moving it into the
objective with a multiplier for each request leaves a flow whose value is an upper bound. Allowing
each request offers at only one end leaves a flow that is feasible. Subgradient steps on the
multipliers, with Polyak's step length, narrow the gap between the two.
"""

import numpy as np

from fleetsweep.solvers.two_stage import is_within_gap
from fleetsweep.studies.incentives.day import Offers, RequestDay
from fleetsweep.studies.incentives.flow import Dispatch, best_dispatch

MAX_ITERATIONS = 60
_ITERATIONS_PER_REPAIR = 3
_MOMENTUM = 0.5
_VOTE_DECAY = 0.7


def mixed_dispatch(day: RequestDay, offers: Offers, gap: float) -> tuple[Dispatch, float]:
    """Return a dispatch and a proven bound on profit. With no time limit, it is reproducible."""

    def better(*dispatches: Dispatch) -> Dispatch:
        return max(dispatches, key=lambda dispatch: dispatch.profit(day))

    # Starting from these two ensures a result no worse than any policy with one kind of change.
    best = better(*(best_dispatch(day, offers.only(offers.at_start == e)) for e in (True, False)))
    bound, multipliers = np.inf, np.zeros(len(day))
    direction, votes = np.zeros(len(day)), np.zeros(len(day))
    for step in range(MAX_ITERATIONS):
        relaxed = best_dispatch(day, offers, multipliers)
        taken = relaxed.taken
        excess = np.bincount(taken.request, minlength=len(day)) - relaxed.served
        value = relaxed.profit(day) - float((multipliers * excess).sum())
        bound = min(bound, value)
        votes *= _VOTE_DECAY
        votes += np.bincount(taken.request, np.where(taken.at_start, 1.0, -1.0), len(day))
        if not (excess > 0).any():
            best = better(best, relaxed)
        elif step % _ITERATIONS_PER_REPAIR == 0:
            # Repair: each request keeps its offers at the end that recent relaxations changed most.
            at_start = np.where(votes == 0, (np.arange(len(day)) + step) % 2 == 0, votes > 0)
            one_end = offers.only(offers.at_start == at_start[offers.request])
            best = better(best, best_dispatch(day, one_end))
        if is_within_gap(best.profit(day), bound, gap):
            break
        direction = _MOMENTUM * direction + excess
        direction[(multipliers == 0) & (direction < 0)] = 0
        length = (value - best.profit(day)) / max(float(np.square(direction).sum()), 1.0)
        multipliers = np.maximum(multipliers + length * direction, 0)
    return best, max(bound, best.profit(day))
