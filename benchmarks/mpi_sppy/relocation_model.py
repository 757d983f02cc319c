"""The two-stage relocation model for one vehicle type, as a model file in mpi-sppy's convention.

It reads its city from an .npz file, and uses nothing of fleetsweep.
"""

from functools import cache

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


@cache
def read_city(path):
    with np.load(path) as city:
        return dict(city)


def scenario_creator(name, city, whole_vehicles=False):
    city = read_city(city)
    rng = np.random.default_rng(sputils.extract_num(name))
    shape = float(city["day_spread"]) ** -2
    requests = rng.poisson(city["rates"] * rng.gamma(shape, 1 / shape))
    routes = [tuple(route) for route in city["routes"][requests > 0].tolist()]
    most = dict(zip(routes, requests[requests > 0].tolist(), strict=True))
    zones, periods = range(len(city["initial"])), range(int(city["periods"]))
    fare, move_cost = city["trip_profit"].tolist(), city["move_cost"].tolist()

    model = pyo.ConcreteModel(name)
    counts = pyo.NonNegativeIntegers if whole_vehicles else pyo.NonNegativeReals
    model.stock = pyo.Var(zones, domain=counts, bounds=(0, int(city["initial"].sum())))
    model.moves = pyo.Var(zones, zones, domain=pyo.NonNegativeReals)
    model.trips = pyo.Var(routes, bounds=lambda _, *route: (0, most[route]))
    model.idle = pyo.Var(periods, zones, domain=pyo.NonNegativeReals)

    model.night = pyo.ConstraintList()
    for zone, present in enumerate(city["initial"].tolist()):
        model.night.add(pyo.quicksum(model.moves[zone, other] for other in zones) == present)
        arriving = pyo.quicksum(model.moves[other, zone] for other in zones)
        model.night.add(arriving == model.stock[zone])

    used = {place: [idle] for place, idle in model.idle.items()}
    present = {(0, zone): [model.stock[zone]] for zone in zones}
    present |= {(period + 1, zone): [idle] for (period, zone), idle in model.idle.items()}
    for (period, origin, destination), trips in model.trips.items():
        used[period, origin].append(trips)
        present[period + 1, destination].append(trips)
    model.day = pyo.ConstraintList()
    for place, uses in used.items():
        model.day.add(pyo.quicksum(uses) == pyo.quicksum(present[place]))

    moving = pyo.quicksum(
        move_cost[a][b] * moved for (a, b), moved in model.moves.items() if a != b
    )
    fares = pyo.quicksum(fare[a][b] * trips for (_, a, b), trips in model.trips.items())
    model.cost = pyo.Objective(expr=moving - fares)
    sputils.attach_root_node(model, moving, [model.stock, model.moves])
    return model


def scenario_names_creator(count, start=None):
    return [f"day{number}" for number in range(start or 0, (start or 0) + count)]


def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("city", "The city's .npz file", str, None)
    cfg.add_to_config("whole_vehicles", "Whether the stock is integer", bool, False)


def kw_creator(cfg):
    return {"city": cfg.city, "whole_vehicles": cfg.whole_vehicles}


def scenario_denouement(rank, name, model):
    pass
