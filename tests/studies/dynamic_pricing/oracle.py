"""The paper's equations, written plainly."""

from itertools import product

import numpy as np

PRICES = (0.26, 0.31, 0.36)
COST = 0.07
WALK_SENSITIVE = (-7.5, -10.0, -5.0)


def chances(prices, walks, utilities=WALK_SENSITIVE):
    """Equations 16 and 17: each vehicle's chance, and last that of no rental."""
    price_utility, walk_utility, no_rental = utilities
    vehicles = price_utility * np.asarray(prices) + walk_utility * np.asarray(walks)
    weights = np.exp([*vehicles, no_rental])
    return weights / weights.sum()


def best_prices(
    walks, idle, departing, minutes, allowed=PRICES, utilities=WALK_SENSITIVE, fare=0.0
):
    """Equations 7 to 9, by trying every vector."""

    def value(prices):
        after = sum(idle) - np.asarray(idle) + departing
        earned = fare + (np.asarray(prices) - COST) * minutes
        return chances(prices, walks, utilities) @ [*(earned + after), sum(idle)]

    return list(max(product(allowed, repeat=len(walks)), key=value))
