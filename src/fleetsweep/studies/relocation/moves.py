"""The moves before one period, as columns of a linear program and as a list."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.solvers.backends import Model, load_model
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.solvers.sifting import sift
from fleetsweep.studies.relocation.problem import RelocationProblem

TYPE, ORIGIN, DESTINATION, COUNT = range(4)
"""The columns of a list of moves."""
NO_MOVES = np.empty((0, 4), np.int64)
_MANY_ROUTES = 10_000
NEAR_ORIGINS = 6
"""A solver starts with the routes from about this many of each zone's cheapest origins."""


@dataclass(frozen=True)
class MoveRound:
    """Columns for the vehicles moved on each route, and for where they then stand."""

    routes: Ints
    """Rows of (type, origin, destination)."""
    moved: Ints
    stock: Ints
    """[type, zone]"""
    staying: Ints

    def listed(self, solution: Floats) -> Ints:
        """Return a solution's moves as rows of (type, origin, destination, count)."""
        counts = np.round(solution[self.moved]).astype(np.int64)
        return np.column_stack([self.routes, counts])[counts > 0]

    def is_integral(self, solution: Floats) -> bool:
        return are_integers(solution[self.moved])

    def far(self, problem: RelocationProblem) -> Ints:
        """Return the columns of long routes, which sifting adds only if they turn out to pay."""
        if len(self.routes) < _MANY_ROUTES:
            return self.moved[:0]
        is_far = problem.origin_ranks[tuple(self.routes.T)] > NEAR_ORIGINS
        return np.asarray(self.moved[is_far])

    def best(self, model: Model) -> Ints:
        """Solve for the best integer moves.

        Apart from the operator's limits the model is a network flow, so its relaxation is nearly
        always integral and branch and bound is rarely needed.
        """
        solution = model.relax().require("The plan within the limits")
        if not self.is_integral(solution):
            solution = model.search(gap=1e-6, nodes=1000).require("The plan within the limits")
        return self.listed(solution)


def are_integers(values: Floats) -> bool:
    return bool(np.abs(values - np.round(values)).max(initial=0) <= 1e-6)


def add_move_round(
    builder: ProgramBuilder,
    problem: RelocationProblem,
    period: int,
    before: Ints | None = None,
    integer: bool = False,
) -> MoveRound:
    """Add the moves before one period to a program. Each vehicle is moved at most once.

    Args:
        builder: The program so far.
        problem: The costs and limits.
        period: The period that follows the moves.
        before: The columns of the stock before the moves. Left out, it is the initial stock.
        integer: Declare the moves integer. Otherwise only the stock is, which makes the moves
            integer at every vertex. A limit on moves can break that, and then they are declared
            integer anyway.
    """
    limits = problem.limits
    allowed = np.full(problem.move_cost.shape, period in problem.move_before)
    allowed &= ~np.eye(problem.zones, dtype=bool)
    if before is None:
        allowed &= problem.initial[:, :, None] > 0
    routes = np.argwhere(allowed)
    vehicle, origin, destination = routes.T
    integer = integer or (np.isfinite(limits.max_moves) and problem.detours_pay)
    shape = problem.initial.shape
    stock = builder.columns(shape, upper=problem.fleet[:, None], integer=True)
    moved = builder.columns(len(routes), -problem.move_cost[allowed], integer=integer)
    present = problem.initial if before is None else 0
    leaving, arriving = builder.rows(shape, present, present), builder.rows(shape, 0, 0)
    staying = builder.columns(shape)
    builder.entries(leaving, staying)
    builder.entries(leaving[vehicle, origin], moved)
    if before is not None:
        builder.entries(leaving, before, -1)
    builder.entries(arriving, staying)
    builder.entries(arriving[vehicle, destination], moved)
    builder.entries(arriving, stock, -1)
    if np.isfinite(limits.max_moves):
        builder.entries(builder.rows(1, upper=limits.max_moves), moved)
    if period == 0 and limits.restrict_zones:
        in_zone = builder.rows(problem.zones, limits.min_per_zone, limits.max_per_zone)
        builder.entries(in_zone, stock)
    return MoveRound(routes, moved, stock, staying)


def best_moves(problem: RelocationProblem, program: LinearProgram, round_: MoveRound) -> Ints:
    """Solve a program with one round of moves, by sifting if it has many long routes."""
    far = np.isin(np.arange(program.columns), round_.far(problem))
    if far.any():
        solution = sift(program, far, "highs").require("The plan within the limits")
        if round_.is_integral(solution):
            return round_.listed(solution)
    return round_.best(load_model(program, "highs"))


def first_stage(problem: RelocationProblem) -> tuple[LinearProgram, MoveRound]:
    """Build the first-stage program: tonight's moves, within the operator's limits."""
    builder = ProgramBuilder()
    builder.offset = -problem.start_value
    moves = add_move_round(builder, problem, period=0)
    return builder.build(), moves


def as_solution(
    problem: RelocationProblem, first: LinearProgram, round_: MoveRound, moves: Ints
) -> Floats:
    """Return the values of the first stage's columns for a list of moves."""
    counts = as_counts(problem, moves)
    staying = problem.initial - counts.sum(axis=2)
    solution = np.empty(first.columns)
    solution[round_.stock] = staying + counts.sum(axis=1)
    solution[round_.moved] = counts[tuple(round_.routes.T)]
    solution[round_.staying] = staying
    return solution


def as_counts(problem: RelocationProblem, moves: Ints) -> Ints:
    """Turn a list of moves into counts by [type, origin, destination]."""
    counts = np.zeros(problem.move_cost.shape, np.int64)
    np.add.at(counts, tuple(moves[:, :COUNT].T), moves[:, COUNT])
    return counts


def stock_after(stock: Ints, moves: Ints) -> Ints:
    after = stock.copy()
    np.subtract.at(after, (moves[:, TYPE], moves[:, ORIGIN]), moves[:, COUNT])
    np.add.at(after, (moves[:, TYPE], moves[:, DESTINATION]), moves[:, COUNT])
    return after


def cost_of(problem: RelocationProblem, moves: Ints) -> float:
    return float((problem.move_cost[tuple(moves[:, :COUNT].T)] * moves[:, COUNT]).sum())
