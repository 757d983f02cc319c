"""The seven policies, as the compiled pricing takes them."""

import numpy as np

from fleetsweep.core.arrays import Arrays
from fleetsweep.studies.dynamic_pricing.choice import FOLLOW_SUPPLY, OPTIMIZE, PricingRule
from fleetsweep.studies.dynamic_pricing.market import SLOTS, LogitMarket

BASELINE = "base"
RECOMMENDED = "anticipative"
MEANINGS = {
    "base": "always charges the base price",
    "low": "always charges the lowest price",
    "high": "always charges the highest price",
    "myopic": "earns the most from the customer at hand",
    "average-value": "also counts a vehicle's average profit for the minutes that it is away",
    "rule-based": "charges more in zones with few idle vehicles, and less in those with many",
    "anticipative": "also counts what each vehicle would earn later, if it stayed and if it left",
}


def policy_of(name: str, market: LogitMarket, learned: Arrays) -> PricingRule:
    """Return the named policy's rule. Only `average-value` and `anticipative` use `learned`."""
    if name == RECOMMENDED:
        return PricingRule(OPTIMIZE, learned["idle_value"] - learned["departing_value"], 0.0)
    nothing = np.zeros((len(market.grid.zone), SLOTS))
    if name == "average-value":
        return PricingRule(OPTIMIZE, nothing, float(learned["profit_per_vehicle_minute"]))
    methods = {
        "base": market.tariff.base,
        "low": 0,
        "high": len(market.tariff.prices) - 1,
        "myopic": OPTIMIZE,
        "rule-based": FOLLOW_SUPPLY,
    }
    return PricingRule(methods[name], nothing, 0.0)
