"""The relocation models written out in Pyomo, for reading and for checking the fast methods.

One form serves them all. Each scenario is a path of nodes, one a period, and scenarios share what
is decided at the nodes that they share. All of them share tonight's moves.
"""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetsweep.core.settings import RiskSettings
from fleetsweep.solvers.risk import PROBABILITY_SLACK
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.tree.scenario_tree import DemandTree

TONIGHT = -1


def relocation_model(
    problem: RelocationProblem,
    tree: DemandTree,
    risk: RiskSettings,
    serve_all: bool = False,
    integer_moves: bool = True,
) -> Any:
    """Build the extensive form.

    Args:
        problem: The fleet, prices and limits.
        tree: The scenarios, and which of their nodes they share.
        risk: The risk measure in the objective.
        serve_all: Add the tree model's rule that trips are integer and that no request is refused
            while a vehicle idles in its zone.
        integer_moves: Whether moves are integer.
    """
    model = pyo.ConcreteModel()
    model.node = pyo.Block(range(TONIGHT, len(tree.requests)))
    places = list(product(range(problem.types), range(problem.zones)))
    stock_after: dict[int, dict[tuple[int, int], Any]] = {}
    for number, node in model.node.items():
        node.rules = pyo.ConstraintList()
        if number == TONIGHT:
            stock = {place: int(problem.initial[place]) for place in places}
            earned, following = 0.0, 0
        else:
            before = stock_after[tree.parent[number]]
            stock, earned = _add_trips(node, problem, before, tree.requests[number], serve_all)
            following = tree.period[number] + 1
        if following in problem.move_before:
            stock, spent = _add_moves(node, problem, stock, following, integer_moves)
            earned -= spent
        if following == problem.periods and problem.end_value is not None:
            earned += sum(problem.end_value[at] * stock[at] for at in places) - problem.start_value
        node.profit = pyo.Expression(expr=earned)
        stock_after[number] = stock
    profits = [sum(model.node[node].profit for node in [TONIGHT, *path]) for path in tree.paths]
    _add_objective(model, problem, tree, profits, risk)
    return model


def _add_trips(
    node: Any, problem: RelocationProblem, stock: dict[Any, Any], requests: Any, serve_all: bool
) -> tuple[dict[Any, Any], Any]:
    """Add one period's trips to a node, and return the stock at its end and its profit."""
    cells, types = problem.demand.cells, range(problem.types)
    columns = (
        column[requests].tolist() for column in (cells.vehicle, cells.origin, cells.destination)
    )
    wanted = Counter(zip(*columns, strict=True))
    routes = sorted({(origin, destination) for _, origin, destination in wanted})
    keys = [(vehicle, *route) for vehicle in types for route in routes]
    node.trips = pyo.Var(
        keys, domain=pyo.NonNegativeIntegers if serve_all else pyo.NonNegativeReals
    )
    node.unserved = pyo.Var(keys, domain=pyo.NonNegativeReals)
    node.idle = pyo.Var(list(stock), domain=pyo.NonNegativeReals)
    leaving: dict[Any, Any] = dict.fromkeys(stock, 0)
    arriving: dict[Any, Any] = dict.fromkeys(stock, 0)
    for key in keys:
        vehicle, origin, destination = key
        passes = problem.substitution and vehicle > 0
        passed_on = node.unserved[vehicle - 1, origin, destination] if passes else 0
        node.rules.add(node.trips[key] + node.unserved[key] == wanted[key] + passed_on)
        leaving[vehicle, origin] += node.trips[key]
        arriving[vehicle, destination] += node.trips[key]
    for place, present in stock.items():
        node.rules.add(node.idle[place] + leaving[place] == present)
    if serve_all:
        _forbid_refusals(node, problem, wanted)
    fares = sum(problem.trip_profit[key] * node.trips[key] for key in keys)
    parking = sum(problem.parking_cost[place[0]] * node.idle[place] for place in stock)
    return {place: node.idle[place] + arriving[place] for place in stock}, fares - parking


def _forbid_refusals(node: Any, problem: RelocationProblem, wanted: Counter[Any]) -> None:
    """Add big-M rows: a zone either has no idle vehicle of a type, or refuses no request."""
    node.short = pyo.Var(list(node.idle), domain=pyo.Binary)
    for (vehicle, zone), idle in node.idle.items():
        node.rules.add(idle <= int(problem.fleet[vehicle]) * (1 - node.short[vehicle, zone]))
    for (vehicle, origin, destination), unserved in node.unserved.items():
        most = sum(wanted[earlier, origin, destination] for earlier in range(vehicle + 1))
        node.rules.add(unserved <= most * node.short[vehicle, origin])


def _add_moves(
    node: Any, problem: RelocationProblem, stock: dict[Any, Any], period: int, integer: bool
) -> tuple[dict[Any, Any], Any]:
    """Add the moves before a period to a node, and return the stock after them and their cost."""
    zones, limits = range(problem.zones), problem.limits
    node.moves = pyo.Var(
        [(*place, zone) for place in stock for zone in zones],
        domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals,
    )
    after = {}
    for (vehicle, zone), present in stock.items():
        # A move from a zone to itself stands for staying.
        node.rules.add(sum(node.moves[vehicle, zone, other] for other in zones) == present)
        after[vehicle, zone] = sum(node.moves[vehicle, other, zone] for other in zones)
    driven = [key for key in node.moves if key[1] != key[2]]
    if np.isfinite(limits.max_moves) and driven:
        node.rules.add(sum(node.moves[key] for key in driven) <= limits.max_moves)
    for zone in zones if period == 0 and limits.restrict_zones else []:
        total = sum(after[vehicle, zone] for vehicle in range(problem.types))
        most = min(limits.max_per_zone[zone], problem.fleet.sum())
        node.rules.add((float(limits.min_per_zone[zone]), total, float(most)))
    return after, sum(problem.move_cost[key] * node.moves[key] for key in driven)


def _add_objective(
    model: Any, problem: RelocationProblem, tree: DemandTree, profits: list[Any], risk: RiskSettings
) -> None:
    scenarios = range(len(profits))

    def expected(values: Any) -> Any:
        return sum(tree.probabilities[scenario] * values[scenario] for scenario in scenarios)

    objective = (1 - risk.weight) * expected(profits)
    if risk.weight > 0:
        highest = max(problem.profit_upper_bound(day) for day in tree.days())
        model.level = pyo.Var(bounds=(None, highest))
        if risk.measure == "cvar":
            model.shortfall = pyo.Var(scenarios, domain=pyo.NonNegativeReals)
            allowed = model.shortfall
            objective += risk.weight * (model.level - expected(allowed) / (1 - risk.alpha))
        else:
            model.given_up = pyo.Var(scenarios, domain=pyo.Binary)
            tail = 1 - risk.alpha + PROBABILITY_SLACK
            model.tail = pyo.Constraint(expr=1e3 * expected(model.given_up) <= 1e3 * tail)
            allowed = [
                (highest - problem.profit_lower_bound) * model.given_up[s] for s in scenarios
            ]
            objective += risk.weight * model.level
        model.reached = pyo.Constraint(
            scenarios, rule=lambda _, s: profits[s] + allowed[s] >= model.level
        )
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)
