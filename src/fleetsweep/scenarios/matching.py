"""Matching functions: the rentals that a zone's vehicles and customers make in a period.

They follow Soppert (2022), paper 3. Arguments broadcast, and are not checked here. `reach` is
always the result of `walk_reach`.
"""

import numpy as np
from numpy.typing import ArrayLike

from fleetsweep.core.arrays import Floats

_TERMS_AT_ONCE = 1_000_000


def walk_reach(walk_km: ArrayLike, area_km2: ArrayLike) -> Floats:
    """The share of a zone that lies within a walk of one point."""
    return np.asarray(np.minimum(np.pi * np.square(_floats(walk_km)) / _floats(area_km2), 1.0))


def covered_share(vehicles: ArrayLike, reach: ArrayLike) -> Floats:
    """The share of a zone within a walk of any of these vehicles, each standing at random."""
    vehicles = _floats(vehicles)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(vehicles > 0, -np.expm1(vehicles * np.log1p(-_floats(reach))), 0.0)


def infinite_coverage(vehicles: ArrayLike, customers: ArrayLike) -> Floats:
    """Return the rentals if every customer can reach every vehicle."""
    return np.asarray(np.minimum(_floats(vehicles), customers))


def constant_coverage(vehicles: ArrayLike, customers: ArrayLike, slope: ArrayLike) -> Floats:
    """Return the rentals if each vehicle adds `slope` of them, until all customers are served."""
    return np.asarray(np.minimum(_floats(slope) * _floats(vehicles), customers))


def coverage_slope(
    customers: ArrayLike,
    reach: ArrayLike,
    typical_vehicles: ArrayLike,
    typical_customers: ArrayLike,
) -> Floats:
    """The rentals that one more vehicle adds under constant coverage, from 0 to 1.

    This is the paper's equation 12. It does not depend on the vehicles that are there, so a
    linear model can have `rentals = min(slope * vehicles, customers)`.
    """
    # Below one vehicle or customer, the paper's averages would exceed a whole walking circle.
    vehicles, arrivals = np.maximum(typical_vehicles, 1.0), np.maximum(typical_customers, 1.0)
    per_vehicle = covered_share(vehicles, reach) / vehicles
    per_pair = covered_share(arrivals, per_vehicle) / arrivals
    return np.where(_floats(reach) >= 1, 1.0, np.minimum(per_pair * _floats(customers), 1.0))


def degressive_coverage(vehicles: ArrayLike, customers: ArrayLike, reach: ArrayLike) -> Floats:
    """Return the expected rentals if the areas within a walk of each vehicle overlap at random.

    A fractional count is treated as a mixture of the whole numbers around it, with the same mean.
    """
    vehicles, customers, reach = np.broadcast_arrays(*map(_floats, (vehicles, customers, reach)))
    rentals = np.zeros(reach.shape)
    for whole_vehicles, vehicle_chance in _roundings(vehicles):
        for whole_customers, customer_chance in _roundings(customers):
            chance = vehicle_chance * customer_chance
            if chance.any():
                rentals += chance * _whole_degressive(whole_vehicles, whole_customers, reach)
    return rentals


def _whole_degressive(vehicles: Floats, customers: Floats, reach: Floats) -> Floats:
    """Evaluate the paper's recursion in closed form, with one term for each possible rental.

    With c(n) = covered_share(n), term k is the product of c(vehicles - i) * c(customers - i) for i
    below k, divided by c(k). All terms are positive, so nothing cancels.
    """
    vehicles, customers, reach = vehicles[..., None], customers[..., None], reach[..., None]
    most = int(np.minimum(vehicles, customers).max(initial=0))
    step = max(_TERMS_AT_ONCE // max(reach.size, 1), 1)
    rentals, products = np.zeros(reach.shape[:-1]), np.ones(reach.shape)
    for first in range(0, most, step):
        taken = np.arange(first, min(first + step, most))
        factors = covered_share(vehicles - taken, reach) * covered_share(customers - taken, reach)
        products = products[..., -1:] * factors.cumprod(axis=-1)
        divisors = np.where(reach > 0, covered_share(taken + 1, reach), 1.0)
        rentals += (products / divisors).sum(axis=-1)
    return rentals


def _roundings(counts: Floats) -> tuple[tuple[Floats, Floats], ...]:
    """Return the whole numbers below and above each count, each with its probability."""
    below = np.floor(counts)
    return (below, 1 - (counts - below)), (below + 1, counts - below)


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, np.float64)
