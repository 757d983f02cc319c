"""The matching functions: expected rentals from a zone's vehicles and customers in one period."""

import numpy as np
from numpy.typing import ArrayLike

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError
from fleetsweep.scenarios import matching

_MOST_DEGRESSIVE = 1_000_000


def infinite_coverage(vehicles: ArrayLike, customers: ArrayLike) -> float | Floats:
    """Rentals when every customer reaches every vehicle, as at a station: the lesser count.

    Args:
        vehicles: Idle vehicles at the start of the period.
        customers: Customers who come during the period.

    Returns:
        A float, or an array of the shape that the arguments broadcast to.

    Raises:
        InputError: An argument is negative or not a finite number, or the shapes do not broadcast.

    Example:
        >>> import fleetsweep
        >>> fleetsweep.infinite_coverage(vehicles=[4, 12], customers=10)
        array([ 4., 10.])
    """
    return _plain(matching.infinite_coverage(*_checked(vehicles=vehicles, customers=customers)))


def constant_coverage(
    vehicles: ArrayLike,
    customers: ArrayLike,
    walk_km: ArrayLike,
    area_km2: ArrayLike,
    *,
    typical_vehicles: ArrayLike | None = None,
    typical_customers: ArrayLike | None = None,
) -> float | Floats:
    """Rentals when each vehicle brings the same further share of the zone within a walk.

    With `typical_vehicles` fixed, rentals rise in a straight line with `vehicles` until every
    customer has one, so a linear program can hold the function exactly.

    Args:
        vehicles: Idle vehicles at the start of the period.
        customers: Customers who come during the period.
        walk_km: The furthest that a customer walks, in a straight line.
        area_km2: The zone's area.
        typical_vehicles: The count at which vehicles' overlap is judged. `vehicles` by default.
        typical_customers: The count at which the emptying of the zone is judged. `customers`
            by default.

    Returns:
        A float, or an array of the shape that the arguments broadcast to.

    Raises:
        InputError: An argument is negative or not a finite number, the area is 0, or the shapes
            do not broadcast.

    Example:
        >>> import fleetsweep
        >>> round(fleetsweep.constant_coverage(10, 10, walk_km=0.3, area_km2=2.0), 2)
        5.57
    """
    supply, demand, walk, area, *typical = _checked(
        vehicles=vehicles,
        customers=customers,
        walk_km=walk_km,
        area_km2=area_km2,
        typical_vehicles=vehicles if typical_vehicles is None else typical_vehicles,
        typical_customers=customers if typical_customers is None else typical_customers,
    )
    slope = matching.coverage_slope(demand, matching.walk_reach(walk, area), *typical)
    return _plain(matching.constant_coverage(supply, demand, slope))


def degressive_coverage(
    vehicles: ArrayLike, customers: ArrayLike, walk_km: ArrayLike, area_km2: ArrayLike
) -> float | Floats:
    """Rentals when vehicles stand at random, so that each brings less new ground within a walk.

    This is the closest of the three to customers who walk. A count that is not whole is taken
    as rounded up or down at random, with that mean.

    Args:
        vehicles: Idle vehicles at the start of the period.
        customers: Customers who come during the period.
        walk_km: The furthest that a customer walks, in a straight line.
        area_km2: The zone's area.

    Returns:
        A float, or an array of the shape that the arguments broadcast to.

    Raises:
        InputError: An argument is negative or not a finite number, the area is 0, the shapes do
            not broadcast, or both counts are above a million.

    Example:
        >>> import fleetsweep
        >>> round(fleetsweep.degressive_coverage(10, 10, walk_km=0.3, area_km2=2.0), 2)
        6.31
    """
    supply, demand, walk, area = _checked(
        vehicles=vehicles, customers=customers, walk_km=walk_km, area_km2=area_km2
    )
    if (np.minimum(supply, demand) > _MOST_DEGRESSIVE).any():
        raise InputError(
            f"vehicles and customers are both above {_MOST_DEGRESSIVE:,}, which is the limit. "
            "Give the counts of one zone in one period."
        )
    return _plain(matching.degressive_coverage(supply, demand, matching.walk_reach(walk, area)))


def _checked(**arguments: ArrayLike) -> list[Floats]:
    arrays = {name: _amounts(name, value) for name, value in arguments.items()}
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(
            f"The arguments' shapes do not broadcast: {shapes}. Give arrays of one shape, or "
            "single numbers."
        ) from None
    return list(arrays.values())


def _amounts(name: str, value: ArrayLike) -> Floats:
    try:
        given = np.asarray(value)
        array = given.astype(np.float64) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or value is None:
        raise InputError(f"{name} is {value!r:.40}. Give a number, or an array of numbers.")
    above_zero = name == "area_km2"
    wrong = ~np.isfinite(array) | (array <= 0 if above_zero else array < 0)
    if wrong.any():
        least = "above 0" if above_zero else "of 0 or more"
        raise InputError(f"{name} has {array[wrong][0]:g}. Give finite numbers {least}.")
    return array


def _plain(rentals: Floats) -> float | Floats:
    return rentals if rentals.ndim else float(rentals)
