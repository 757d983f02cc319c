"""Seeded random instances, and a short way from one to a solved case."""

import json

import numpy as np

from fleetsweep.core.files import InputFiles
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.runs.keys import with_value
from fleetsweep.studies.relocation.study import Relocation


def random_instance(seed, zones=3, types=1, periods=3, scenarios=5, fleet=6, rate=0.7, tree=False):
    """Move costs ignore the triangle inequality, and a few trips lose money."""
    rng = np.random.default_rng(seed)
    rates = rate * rng.exponential(size=(periods, zones, zones, types)) / types
    days = rng.poisson(rates * rng.gamma(4, 0.25, (scenarios, 1, 1, 1, 1)))
    for period in range(periods - 1) if tree else []:
        days[:, period] = days[np.arange(scenarios) % 2**period, period]
    weights = rng.integers(1, 5, scenarios)
    return {
        "zones": [f"zone {zone}" for zone in range(zones)],
        "vehicles": [f"type {vehicle}" for vehicle in range(types)],
        "periods": periods,
        "initial": rng.multinomial(fleet, rng.dirichlet(np.ones(zones)), types).tolist(),
        "trip_profit": rng.uniform(-0.5, 6, (types, zones, zones)).round(2).tolist(),
        "move_cost": rng.uniform(0.1, 2.5, (types, zones, zones)).round(2).tolist(),
        "parking_cost": rng.uniform(0, 0.3, types).round(2).tolist(),
        "scenarios": [
            {
                "probability": weight / weights.sum(),
                "demand": np.column_stack([np.argwhere(day), day[day > 0]]).tolist(),
            }
            for weight, day in zip(weights.tolist(), days, strict=True)
        ],
    }


def build(folder, content, changes=None):
    content = {"study": "relocation", **content}
    for key, value in (changes or {}).items():
        content = with_value(content, key, value)
    study = Relocation()
    settings = study.settings.model_validate(content)
    return study.case(settings, study.load(settings, InputFiles(folder)))


def case_of(folder, instance, changes=None):
    (folder / "instance.json").write_text(json.dumps(instance))
    return build(folder, {"instance": "instance.json", "solve": {"gap": 0.0}}, changes)


def decide(case):
    return case.decide(Context(InProcess()))


def solve(folder, instance, changes=None):
    return decide(case_of(folder, instance, {"policies": ["optimized"], **(changes or {})}))


def stock_after(instance, rows):
    stock = np.array(instance["initial"])
    for row in rows.to_dict("records"):
        vehicle = instance["vehicles"].index(row["vehicle"])
        stock[vehicle, instance["zones"].index(row["from_zone"])] -= row["count"]
        assert stock.min() >= 0
    for row in rows.to_dict("records"):
        vehicle = instance["vehicles"].index(row["vehicle"])
        stock[vehicle, instance["zones"].index(row["to_zone"])] += row["count"]
    return stock
