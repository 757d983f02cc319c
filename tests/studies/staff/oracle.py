"""The paper's Algorithms 2 to 4 in plain NumPy, line by line, and section 5.2 in plain Pyomo."""

import math
from collections import Counter
from itertools import product

import numpy as np


def travel_minutes(problem):
    """The paper's T for trips, relocations and transits, each by period, origin and destination."""
    return problem.usual_minutes[:, None] * problem.pace[:, :, None, None]


def best(scores, here):
    return here if scores[here] == scores.min() else scores.argmin()


def ranking_day(problem, minutes, requests, wanted, weight, threshold, horizon, window=1):
    cells, periods, zones = problem.demand.cells, problem.periods, problem.zones
    length = 1440 / periods
    when, origins, destinations = (
        part[requests] for part in (cells.period, cells.origin, cells.destination)
    )
    vehicles, staff = problem.vehicles.copy(), problem.staff.copy()
    arrivals, totals, history = np.zeros((3, periods + 1, zones), int), Counter(), []

    def leave(kind, t, i, j):
        steps = max(math.ceil(minutes[kind, t, i, j] / length), 1)
        arrivals[kind, min(t + steps, periods), j] += 1
        name = ("trip", "relocation", "transit")[kind]
        totals[f"{name}s"] += 1
        totals[f"{name}_hours"] += min(minutes[kind, t, i, j], (periods - t) * length) / 60

    for t in range(periods):
        vehicles += arrivals[0, t] + arrivals[1, t]
        staff += arrivals[1, t] + arrivals[2, t]
        starts, ends = origins[when == t], destinations[when == t]
        for i in range(zones):
            for j in ends[starts == i][: vehicles[i]]:
                vehicles[i] -= 1
                leave(0, t, i, j)
        totals["conflicts"] += np.maximum(arrivals[2, t] - vehicles, 0).sum()

        history.append(vehicles.copy())
        predicted = np.mean([history[max(t - lag, 0)] for lag in range(window)], axis=0)
        imbalance = predicted - wanted[(t + horizon) % periods]
        for i in range(zones):
            if imbalance[i] < threshold:
                continue
            for _ in range(min(vehicles[i], staff[i])):
                j = best(imbalance + weight * minutes[1, t, i], i)
                if j != i:
                    imbalance[j] += 1
                    imbalance[i] -= 1
                    vehicles[i] -= 1
                    staff[i] -= 1
                    leave(1, t, i, j)
        for i in range(zones):
            for _ in range(staff[i]):
                j = best(weight * minutes[2, t, i] - imbalance, i)
                imbalance[j] -= 1
                if j != i:
                    staff[i] -= 1
                    leave(2, t, i, j)
    return totals


def best_trip_hours(problem, requests, whole):
    import pyomo.environ as pyo

    cells, minutes, length = problem.demand.cells, travel_minutes(problem), 1440 / problem.periods
    asked = Counter((cells.period[r], cells.origin[r], cells.destination[r]) for r in requests)
    periods, zones = range(problem.periods), range(problem.zones)
    model = pyo.ConcreteModel()
    domain = pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals
    model.go = go = pyo.Var(range(3), periods, zones, zones, domain=domain)
    model.rules = pyo.ConstraintList()
    for t, i, j in product(periods, zones, zones):
        go[0, t, i, j].setub(asked[t, i, j])
    for kinds, start in (((0, 1), problem.vehicles), ((1, 2), problem.staff)):
        for now, i in product(periods, zones):
            journeys = list(product(kinds, range(now + 1), zones))
            gone = sum(go[k, t, i, j] for k, t, j in journeys)
            come = sum(
                go[k, t, j, i]
                for k, t, j in journeys
                if t + max(math.ceil(minutes[k, t, j, i] / length), 1) <= now
            )
            model.rules.add(gone <= int(start[i]) + come)
    model.hours = pyo.Objective(
        expr=sum(
            go[0, t, i, j] * min(minutes[0, t, i, j], (problem.periods - t) * length) / 60
            for t, i, j in asked
        ),
        sense=pyo.maximize,
    )
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0, "threads": 1})
    return pyo.value(model.hours)
