"""A simulation of customers who walk to vehicles, against which matching functions are checked."""

import numpy as np

from fleetsweep.core.arrays import Ints


def walked_rentals(
    vehicles: int,
    customers: int,
    *,
    walk_km: float,
    area_km2: float,
    runs: int,
    rng: np.random.Generator,
    edges: bool = False,
) -> Ints:
    """The rentals in a square zone, by run and by how many customers have come, from none up.

    Vehicles and customers are placed at random, and each customer takes the nearest vehicle
    within a walk. Without `edges`, a walk that leaves one side comes in at the other, as in
    Algorithm 3 of Soppert 2022, paper 3.
    """
    side = area_km2**0.5
    rentals = np.zeros((runs, customers + 1), np.int64)
    if not vehicles:
        return rentals
    standing = rng.uniform(0, side, (2, runs, vehicles))
    idle = np.ones((runs, vehicles), bool)
    for customer in range(customers):
        apart = np.abs(standing - rng.uniform(0, side, (2, runs, 1)))
        if not edges:
            apart = np.minimum(apart, side - apart)
        walks = np.where(idle, np.hypot(*apart), np.inf)
        rents = walks.min(axis=1) <= walk_km
        idle[rents, walks.argmin(axis=1)[rents]] = False
        rentals[:, customer + 1] = rentals[:, customer] + rents
    return rentals
