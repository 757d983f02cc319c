"""The farmer of Birge and Louveaux, Introduction to Stochastic Programming, section 1.1.

She sows in spring. After the harvest she buys what her cattle lack, and sells what is left.
"""

import numpy as np
import pyomo.environ as pyo

CROPS = ["wheat", "corn", "beets"]
SOWING_COST = {"wheat": 150, "corn": 230, "beets": 260}
USUAL_YIELD = {"wheat": 2.5, "corn": 3, "beets": 20}
FEED = {"wheat": 200, "corn": 240, "beets": 0}
BUYING_PRICE = {"wheat": 238, "corn": 210}
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}
BEET_QUOTA, PRICE_ABOVE_QUOTA = 6000, 10


def scenario(
    rng: np.random.Generator, land: float = 500, spread: float = 0.2
) -> tuple[pyo.ConcreteModel, list[pyo.Var]]:
    weather = rng.uniform(1 - spread, 1 + spread)

    model = pyo.ConcreteModel()
    model.acres = pyo.Var(CROPS, domain=pyo.NonNegativeReals)
    model.bought = pyo.Var(list(BUYING_PRICE), domain=pyo.NonNegativeReals)
    model.sold = pyo.Var(CROPS, domain=pyo.NonNegativeReals)
    model.above_quota = pyo.Var(domain=pyo.NonNegativeReals)

    model.land = pyo.Constraint(expr=sum(model.acres.values()) <= land)
    model.quota = pyo.Constraint(expr=model.sold["beets"] <= BEET_QUOTA)
    model.feed = pyo.Constraint(CROPS)
    for crop in CROPS:
        harvest = weather * USUAL_YIELD[crop] * model.acres[crop]
        traded = -model.above_quota if crop == "beets" else model.bought[crop]
        model.feed[crop] = harvest + traded - model.sold[crop] >= FEED[crop]

    model.cost = pyo.Objective(
        expr=pyo.sum_product(SOWING_COST, model.acres)
        + pyo.sum_product(BUYING_PRICE, model.bought)
        - pyo.sum_product(SELLING_PRICE, model.sold)
        - PRICE_ABOVE_QUOTA * model.above_quota
    )
    return model, [model.acres]
