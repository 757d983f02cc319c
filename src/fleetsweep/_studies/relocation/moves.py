"""One round of moves, as part of a program and as a list."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._solvers.backends import Model
from fleetsweep._solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep._studies.relocation.problem import Problem

TYPE, ORIGIN, DESTINATION, COUNT = range(4)
"""The columns of a list of moves."""
NO_MOVES = np.empty((0, 4), np.int64)
_MANY_ROUTES = 10_000
_NEAR_ORIGINS = 6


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
        """Rows of (type, origin, destination, count)."""
        counts = np.round(solution[self.moved]).astype(np.int64)
        return np.column_stack([self.routes, counts])[counts > 0]

    def is_whole(self, solution: Floats) -> bool:
        moved = solution[self.moved]
        return bool(np.abs(moved - np.round(moved)).max(initial=0) <= 1e-6)

    def far(self, problem: Problem) -> Ints:
        """The columns of routes that a solver need not look at until it wants them."""
        if len(self.routes) < _MANY_ROUTES:
            return self.moved[:0]
        is_far = problem.origin_ranks[tuple(self.routes.T)] > _NEAR_ORIGINS
        return np.asarray(self.moved[is_far])

    def best(self, model: Model) -> Ints:
        """The best moves in a model that is a flow but for the limits, so rarely needs a search."""
        solution = model.relax().require("The plan within the limits")
        if not self.is_whole(solution):
            solution = model.search(gap=1e-6, nodes=1000).require("The plan within the limits")
        return self.listed(solution)


def add_move_round(
    builder: ProgramBuilder,
    problem: Problem,
    period: int,
    before: Ints | None = None,
    whole: bool = False,
) -> MoveRound:
    """Moves before a period, from the stock in the columns `before`, or from the initial one.

    A vehicle is moved once: what leaves a zone stood there beforehand. Whole stocks make the moves
    whole at every vertex, unless a limit on moves cuts across, or `whole` asks for it anyway.
    """
    limits = problem.limits
    allowed = np.full(problem.move_cost.shape, period in problem.move_before)
    allowed &= ~np.eye(problem.zones, dtype=bool)
    if before is None:
        allowed &= problem.initial[:, :, None] > 0
    routes = np.argwhere(allowed)
    vehicle, origin, destination = routes.T
    whole = whole or (np.isfinite(limits.max_moves) and problem.detours_pay)
    shape = problem.initial.shape
    stock = builder.columns(shape, upper=problem.fleet[:, None], integer=True)
    moved = builder.columns(len(routes), -problem.move_cost[allowed], integer=whole)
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


def tonight(problem: Problem) -> tuple[LinearProgram, MoveRound]:
    """The first stage: tonight's moves, within the operator's limits."""
    builder = ProgramBuilder()
    builder.offset = -problem.start_value
    moves = add_move_round(builder, problem, period=0)
    return builder.build(), moves


def as_solution(problem: Problem, first: LinearProgram, round_: MoveRound, moves: Ints) -> Floats:
    """The columns of `tonight` for a list of moves."""
    counts = as_counts(problem, moves)
    staying = problem.initial - counts.sum(axis=2)
    solution = np.empty(first.columns)
    solution[round_.stock] = staying + counts.sum(axis=1)
    solution[round_.moved] = counts[tuple(round_.routes.T)]
    solution[round_.staying] = staying
    return solution


def as_counts(problem: Problem, moves: Ints) -> Ints:
    """[type, origin, destination]"""
    counts = np.zeros(problem.move_cost.shape, np.int64)
    np.add.at(counts, tuple(moves[:, :COUNT].T), moves[:, COUNT])
    return counts


def stock_after(stock: Ints, moves: Ints) -> Ints:
    after = stock.copy()
    np.subtract.at(after, (moves[:, TYPE], moves[:, ORIGIN]), moves[:, COUNT])
    np.add.at(after, (moves[:, TYPE], moves[:, DESTINATION]), moves[:, COUNT])
    return after


def cost_of(problem: Problem, moves: Ints) -> float:
    each = problem.move_cost[moves[:, TYPE], moves[:, ORIGIN], moves[:, DESTINATION]]
    return float((each * moves[:, COUNT]).sum())
