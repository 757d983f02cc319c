"""A plan as tables and sentences for the people who carry it out."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.inputs.remarks import counted
from fleetsweep.studies.places import route_columns, route_words, text_column, zone_columns
from fleetsweep.studies.relocation.moves import COUNT, cost_of, stock_after
from fleetsweep.studies.relocation.problem import ProblemNames, RelocationProblem
from fleetsweep.studies.relocation.tree.rule import TreeRule

_MOVES_SPELLED_OUT = 3


def moves_table(
    problem: RelocationProblem, names: ProblemNames, moves: Ints, period: int
) -> pd.DataFrame:
    """Tabulate a list of moves, with one row for each route and the largest first."""
    routes, route = np.unique(moves[:, :COUNT], axis=0, return_inverse=True)
    counts = np.bincount(route.ravel(), moves[:, COUNT], len(routes)).astype(np.int64)
    order = np.argsort(-counts, kind="stable")
    (vehicle, origin, destination), counts = routes[order].T, counts[order]
    columns = {
        "period": np.full(len(counts), period),
        "vehicle": text_column(names.vehicles, vehicle),
        "count": counts,
        **route_columns(names, origin, destination),
        "cost": (counts * problem.move_cost[vehicle, origin, destination]).round(6),
    }
    return pd.DataFrame(columns)


def tree_moves_table(names: ProblemNames, rule: TreeRule) -> pd.DataFrame:
    """Tabulate a tree's moves, each with the scenarios it applies in and their probability."""
    tree, moves = rule.tree, rule.node_moves
    everywhere = np.arange(len(tree.paths))
    parts = [(0, everywhere, rule.tonight)]
    for node in np.unique(moves[:, 0]):
        scenarios = everywhere[tree.paths[:, tree.period[node]] == node]
        parts.append((int(tree.period[node]) + 1, scenarios, moves[moves[:, 0] == node, 1:]))
    tables = [
        moves_table(rule.problem, names, listed, period).assign(
            scenarios=" ".join(map(str, scenarios)), probability=tree.probabilities[scenarios].sum()
        )
        for period, scenarios, listed in parts
    ]
    return pd.concat(tables, ignore_index=True)


def zones_table(problem: RelocationProblem, names: ProblemNames, tonight: Ints) -> pd.DataFrame:
    """Tabulate by zone and type the vehicles before and after the moves, and a day's requests."""
    zone, vehicle = np.divmod(np.arange(problem.initial.size), problem.types)
    columns = {
        **zone_columns(names, zone),
        "vehicle": text_column(names.vehicles, vehicle),
        "before": problem.initial[vehicle, zone],
        "after": stock_after(problem.initial, tonight)[vehicle, zone],
        "requests": problem.departures()[vehicle, zone],
    }
    return pd.DataFrame(columns)


def describe_tonight(problem: RelocationProblem, names: ProblemNames, tonight: Ints) -> list[str]:
    if not len(tonight):
        return ["Move nothing tonight."]
    table = moves_table(problem, names, tonight, 0)
    moved, fleet, cost = table["count"].sum(), problem.fleet.sum(), cost_of(problem, tonight)
    routes = counted(len(table), "route")
    largest = [
        f"{row['count']} " + f"{row['vehicle']} " * (problem.types > 1) + route_words(row)
        for row in table.head(_MOVES_SPELLED_OUT).to_dict("records")
    ]
    return [
        f"Move {moved:,} of {fleet:,} vehicles tonight, on {routes}, at a cost of {cost:,.2f}.",
        f"Largest moves: {'; '.join(largest)}.",
    ]
