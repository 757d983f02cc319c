"""The rule of thumb: spread each type like its requests in the first half of the day."""

import numpy as np
from numpy.typing import ArrayLike

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.scenarios.city import apportion
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.studies.relocation.moves import NO_MOVES, add_move_round, best_moves
from fleetsweep.studies.relocation.problem import RelocationProblem


def morning_shares(problem: RelocationProblem) -> Floats:
    """Return each zone's share of the requests before noon, by [type, zone].

    A type with no such requests gets its shares of the whole day, or failing that of its stock.
    """
    shares = problem.departures(range((problem.periods + 1) // 2))
    for fallback in (problem.departures(), problem.initial, 1.0):
        shares = np.where(shares.any(axis=1, keepdims=True), shares, fallback)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def proportional_moves(problem: RelocationProblem) -> Ints:
    return cheapest_moves_towards(problem, morning_shares(problem))


def cheapest_moves_towards(problem: RelocationProblem, shares: ArrayLike) -> Ints:
    """Return the cheapest moves that get as near to shares[type, zone] as the limits allow."""
    by_type = zip(problem.fleet, np.asarray(shares, float), strict=True)
    target = np.array([apportion(count, weights) for count, weights in by_type])
    if not problem.limits.restrict_zones and np.array_equal(target, problem.initial):
        return NO_MOVES
    builder = ProgramBuilder()
    round_ = add_move_round(builder, problem, period=0, integer=True)
    shortfall = builder.columns(target.shape, -(1 + 2 * problem.move_cost.max()))
    reached = builder.rows(target.shape, lower=target)
    builder.entries(reached, round_.stock)
    builder.entries(reached, shortfall)
    return best_moves(problem, builder.build(), round_)
