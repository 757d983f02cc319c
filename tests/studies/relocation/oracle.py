"""The model as Gottschling writes it: a copy per scenario, tied together by equations.

It reads the instance's own lists, and shares no code with the package.
"""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo


def optimum(instance, settings=None, tonight=None):
    """`tonight` fixes the stock [type][zone] after the moves before period 0."""
    settings = settings or {}
    is_tree = settings.get("relocation.model") == "tree"
    shape = instance["periods"], len(instance["zones"]), len(instance["zones"])
    demand = np.zeros((len(instance["scenarios"]), *shape, len(instance["vehicles"])), int)
    for number, scenario in enumerate(instance["scenarios"]):
        for *place, count in scenario["demand"]:
            demand[number, *place] += count
    model = pyo.ConcreteModel()
    model.rules = pyo.ConstraintList()
    arcs = list(np.ndindex(demand.shape))
    model.move = pyo.Var(arcs, domain=pyo.NonNegativeIntegers)
    model.trip = pyo.Var(arcs, domain=pyo.NonNegativeIntegers if is_tree else pyo.NonNegativeReals)
    model.flag = pyo.VarList(domain=pyo.Binary)
    profits = [_day(model, instance, settings, demand, s, tonight) for s in range(len(demand))]
    if not settings.get("relocation.foresight"):
        _share(model, demand, is_tree)
    probabilities = [scenario["probability"] for scenario in instance["scenarios"]]
    model.objective = pyo.Objective(
        expr=_objective(model, settings, profits, probabilities), sense=pyo.maximize
    )
    options = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9, "threads": 1}
    pyo.SolverFactory("highs").solve(model, options=options)
    return pyo.value(model.objective)


def _day(model, instance, settings, demand, s, tonight):
    zones, types = range(demand.shape[2]), range(demand.shape[4])
    stock = {(m, i): instance["initial"][m][i] for m in types for i in zones}
    profit = 0
    for t in range(demand.shape[1]):
        for i, j, m in product(zones, zones, types):
            if i == j or t not in settings.get("relocation.move_before", [0]):
                model.move[s, t, i, j, m].setub(0)
            profit -= instance["move_cost"][m][i][j] * model.move[s, t, i, j, m]
            profit += instance["trip_profit"][m][i][j] * model.trip[s, t, i, j, m]
        for m, i in stock:
            out = sum(model.move[s, t, i, j, m] for j in zones)
            model.rules.add(out <= stock[m, i])
            stock[m, i] = stock[m, i] - out + sum(model.move[s, t, j, i, m] for j in zones)
        _limits(model, settings, stock, s, t, tonight)
        for m, i in stock:
            idle = stock[m, i] - sum(model.trip[s, t, i, j, m] for j in zones)
            _serve(model, instance, settings, demand, (s, t, i, m), idle)
            profit -= instance["parking_cost"][m] * idle
            stock[m, i] = idle + sum(model.trip[s, t, j, i, m] for j in zones)
    for m, i in stock if "end_value" in instance else []:
        profit += instance["end_value"][m][i] * (stock[m, i] - instance["initial"][m][i])
    return profit


def _serve(model, instance, settings, demand, place, idle):
    s, t, i, m = place
    pool = range(m + 1) if settings.get("relocation.substitution", True) else [m]
    left = [
        sum(int(demand[s, t, i, j, k]) - model.trip[s, t, i, j, k] for k in pool)
        for j in range(demand.shape[3])
    ]
    for each in [idle, *left]:
        model.rules.add(each >= 0)
    if settings.get("relocation.model") == "tree":
        short = model.flag.add()
        model.rules.add(idle <= sum(instance["initial"][m]) * (1 - short))
        model.rules.add(sum(left) <= int(demand[s, t, i].sum()) * short)


def _limits(model, settings, stock, s, t, tonight):
    if "relocation.max_moves" in settings:
        moved = sum(move for key, move in model.move.items() if key[:2] == (s, t))
        model.rules.add(moved <= settings["relocation.max_moves"])
    for zone in {i for _, i in stock} if t == 0 else []:
        total = sum(count for (_, i), count in stock.items() if i == zone)
        model.rules.add(total >= settings.get("relocation.min_per_zone", 0))
        model.rules.add(total <= settings.get("relocation.max_per_zone", 10**6))
    for m, i in stock if t == 0 and tonight is not None else []:
        model.rules.add(stock[m, i] == int(tonight[m][i]))


def _share(model, demand, is_tree):
    for (a, b), t in product(combinations(range(len(demand)), 2), range(demand.shape[1])):
        for arc in np.ndindex(demand.shape[2:]):
            if t == 0 or (is_tree and (demand[a, :t] == demand[b, :t]).all()):
                model.rules.add(model.move[a, t, *arc] == model.move[b, t, *arc])
            if is_tree and (demand[a, : t + 1] == demand[b, : t + 1]).all():
                model.rules.add(model.trip[a, t, *arc] == model.trip[b, t, *arc])


def _objective(model, settings, profits, probabilities):
    weight, tail = settings.get("risk.weight", 0), 1 - settings.get("risk.alpha", 0.95)
    mean = sum(p * profit for p, profit in zip(probabilities, profits, strict=True))
    if not weight:
        return mean
    model.level = pyo.Var(bounds=(-1000, 1000))
    if settings.get("risk.measure") == "var":
        below = [model.flag.add() for _ in profits]
        for flag, profit in zip(below, profits, strict=True):
            model.rules.add(model.level - profit <= 1000 * flag)
        model.rules.add(np.dot(probabilities, below) <= tail + 1e-9)
        return (1 - weight) * mean + weight * model.level
    model.short = pyo.Var(range(len(profits)), domain=pyo.NonNegativeReals)
    for s, profit in enumerate(profits):
        model.rules.add(model.short[s] >= model.level - profit)
    expected = sum(p * model.short[s] for s, p in enumerate(probabilities))
    return (1 - weight) * mean + weight * (model.level - expected / tail)
