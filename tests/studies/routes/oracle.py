"""Plain versions of the simulator, the route problem and the crew's rules, to test against."""

import heapq
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo


def play_day(trips, stock, docks, distance, substitution):
    """Return each request's type and final zone, or None if it is lost, and the final stock."""
    stock, outcome = [list(row) for row in stock], [None] * len(trips.start)
    queue = [(start, "take", number) for number, start in enumerate(trips.start)]
    heapq.heapify(queue)
    while queue:
        _, action, number = heapq.heappop(queue)
        if action == "take":
            wanted, origin = trips.vehicle[number], trips.origin[number]
            offered = range(wanted, len(stock)) if substitution else [wanted]
            if there := [kind for kind in offered if stock[kind][origin]]:
                stock[there[0]][origin] -= 1
                outcome[number] = there[0]
                heapq.heappush(queue, (trips.end[number], "park", number))
        else:
            aim = trips.destination[number]
            free = [z for z in range(len(docks)) if sum(row[z] for row in stock) < docks[z]]
            zone = min(free, key=lambda z: (z != aim, distance[aim, z], z), default=aim)
            stock[outcome[number]][zone] += 1
            outcome[number] = (outcome[number], zone)
    return outcome, stock


def driven_value(problem, routes):
    """Assert that crews can follow the routes in any order of arrival, and return their value."""
    taken, left, minutes = Counter(), Counter(), 0.0
    stations, types = problem.stock.shape
    assert len(routes) <= problem.vans
    for route in routes:
        assert route.stations[0] == route.stations[-1] == problem.depot
        aboard, spent = [0] * types, sum(problem.minutes[leg] for leg in pairwise(route.stations))
        for station, loads in zip(*route, strict=True):
            for kind, load in enumerate(loads):
                aboard[kind] += load
                (taken if load > 0 else left)[station, kind] += abs(load)
                spent += problem.handling * abs(load)
            assert min(aboard) >= 0 and sum(aboard) <= problem.capacity
        assert not any(aboard) and spent <= problem.shift + 1e-6
        minutes += spent
    value = -problem.minute_cost * minutes
    for station in range(stations):
        assert sum(left[station, kind] for kind in range(types)) <= problem.room[station]
        for kind in range(types):
            before = problem.stock[station, kind]
            assert taken[station, kind] <= before
            after = before - taken[station, kind] + left[station, kind]
            value += _worth(problem, station, kind, after) - _worth(problem, station, kind, before)
    return value


def _worth(problem, station, kind, count):
    values = problem.marginal[station, kind]
    return sum(values[min(number, len(values) - 1)] for number in range(count))


def best_value(problem, visits=1):
    """Solve the arc-indexed program of Raviv, Tzur and Forma (2013).

    There, a van visits a station once at most. Further `visits` are copies of the station.
    """
    stations, types = range(problem.depot), range(problem.stock.shape[1])
    stops, depot = list(product(stations, range(visits))), (problem.depot, 0)
    nodes, vans = [*stops, depot], range(problem.vans)
    arcs = [(i, j) for i in nodes for j in nodes if i[0] != j[0]]
    model = pyo.ConcreteModel()
    model.whole = pyo.VarList(domain=pyo.NonNegativeIntegers)
    model.real, model.rules = pyo.VarList(), pyo.ConstraintList()
    require = model.rules.add

    def variables(kind, *sets):
        return {key: kind.add() for key in product(*sets)}

    drives, carries = variables(model.whole, arcs, vans), variables(model.whole, arcs, vans, types)
    loads, unloads = (variables(model.whole, stops, vans, types) for _ in range(2))
    order, minutes = variables(model.real, nodes, vans), []
    for v in vans:
        for i in nodes:
            out, into = [a for a in arcs if a[0] == i], [a for a in arcs if a[1] == i]
            require(sum(drives[a, v] for a in out) == sum(drives[a, v] for a in into))
            require(sum(drives[a, v] for a in out) <= 1)
            for k in types if i != depot else ():
                change = sum(carries[a, v, k] for a in out) - sum(carries[a, v, k] for a in into)
                require(change == loads[i, v, k] - unloads[i, v, k])
        for i, j in arcs:
            places = 0 if depot in (i, j) else problem.capacity
            require(sum(carries[(i, j), v, k] for k in types) <= places * drives[(i, j), v])
            if j != depot:
                require(order[j, v] >= order[i, v] + 1 - len(nodes) * (1 - drives[(i, j), v]))
        handled = sum(loads[i, v, k] + unloads[i, v, k] for i in stops for k in types)
        driven = sum(problem.minutes[i[0], j[0]] * drives[(i, j), v] for i, j in arcs)
        minutes.append(driven + problem.handling * handled)
        require(minutes[-1] <= problem.shift)
    gain = 0
    for s in stations:
        here = list(product([i for i in stops if i[0] == s], vans))
        require(sum(unloads[i, v, k] for i, v in here for k in types) <= problem.room[s])
        for k in types:
            before, worth = int(problem.stock[s, k]), model.real.add()
            require(sum(loads[i, v, k] for i, v in here) <= before)
            after = before + sum(unloads[i, v, k] - loads[i, v, k] for i, v in here)
            for level, slope in enumerate(problem.marginal[s, k]):
                require(worth <= _worth(problem, s, k, level) + slope * (after - level))
            gain += worth - _worth(problem, s, k, before)
    model.profit = pyo.Objective(expr=gain - problem.minute_cost * sum(minutes), sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0, "threads": 1})
    return pyo.value(model.profit)


def check_sheet(stops, town, crew):
    """Assert that a crew can follow the table that `plan` prints, and return the minutes."""
    taken, left, minutes = Counter(), Counter(), 0.0
    assert sorted(set(stops["van"])) == list(range(1, stops["van"].nunique() + 1))
    assert stops["van"].nunique() <= crew["vans"]
    for _, rows in stops.groupby("van"):
        aboard, clock, here = Counter(), 0.0, "depot"
        assert sorted(set(rows["stop"])) == list(range(1, rows["stop"].max() + 1))
        for _, stop in rows.groupby("stop"):
            [zone] = set(stop["zone"])
            clock, here = clock + town.minutes(here, zone), zone
            assert np.allclose(stop["minute"], clock, atol=0.06)
            clock += crew["minutes_per_stop"]
            for vehicle, count, total in stop[["vehicle", "count", "aboard"]].to_numpy():
                aboard[vehicle] += count
                clock += crew["minutes_per_vehicle"] * abs(count)
                taken[zone, vehicle] += max(count, 0)
                left[zone] += max(-count, 0)
                assert count and aboard[vehicle] >= 0
                assert total == aboard.total() <= crew["capacity"]
        clock += town.minutes(here, "depot")
        assert aboard.total() == 0 and clock <= crew["shift_minutes"] + 1e-6
        minutes += clock
    assert all(count <= town.stock[key] for key, count in taken.items())
    assert all(count <= town.free_docks(zone) for zone, count in left.items())
    return minutes
