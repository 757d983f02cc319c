"""Solves each model's extensive form as one Pyomo program, for `solve.method = "extensive"`."""

from typing import Any

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.solvers.backends import SolverError
from fleetsweep.solvers.pyomo_models import solve_pyomo
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.relocation.moves import NO_MOVES, as_counts, stock_after
from fleetsweep.studies.relocation.planning import RelocationTask
from fleetsweep.studies.relocation.pyomo_model import TONIGHT, relocation_model
from fleetsweep.studies.relocation.tree.program import TreeProgram
from fleetsweep.studies.relocation.tree.scenario_tree import tree_of


def solve_two_stage(task: RelocationTask, deadline: Deadline) -> tuple[Ints | None, float]:
    """Return tonight's moves, or None if none were found in time, and the bound."""
    fan = tree_of(task.problem.demand.cells, task.days(), task.probabilities, shared=False)
    model = relocation_model(task.problem, fan, task.risk)
    objective, bound = solve_pyomo(model, task.solve, deadline.left)
    return None if objective is None else _moves(model.node[TONIGHT]), bound


def solve_one_day(task: RelocationTask, requests: Ints, integer: bool) -> tuple[float, float]:
    """Return the value of a day that is known in advance, and its bound."""
    path = tree_of(task.problem.demand.cells, DailyRequests.of([requests]), np.ones(1))
    model = relocation_model(task.problem, path, RiskSettings(), integer_moves=integer)
    objective, bound = solve_pyomo(model, task.solve, np.inf)
    if objective is None:
        raise SolverError("The solver found no solution for a day with foresight.")
    return objective, bound


def solve_tree_form(
    task: RelocationTask, program: TreeProgram, deadline: Deadline
) -> tuple[Floats, float]:
    """Return the moves and trips in `program`'s columns (all 0 if none is found) and the bound."""
    model = relocation_model(task.problem, program.tree, task.risk, serve_all=True)
    objective, bound = solve_pyomo(model, task.solve, deadline.left)
    guide = np.zeros(program.program.columns)
    if objective is None:
        return guide, bound
    for node, round_ in program.rounds.items():
        moves = _moves(model.node[node])
        guide[round_.moved] = as_counts(task.problem, moves)[tuple(round_.routes.T)]
        if node == TONIGHT:
            guide[round_.stock] = stock_after(task.problem.initial, moves)
    for node, columns in enumerate(program.nodes):
        # Both forms order a node's trips by type, origin and destination.
        trips = [trip.value for trip in model.node[node].trips.values()]
        guide[columns.trips.ravel()] = np.round(trips)
    return guide, bound


def _moves(node: Any) -> Ints:
    counts = {key: round(move.value) for key, move in getattr(node, "moves", {}).items()}
    rows = [(*key, count) for key, count in counts.items() if count and key[1] != key[2]]
    return np.array(rows, np.int64) if rows else NO_MOVES
