"""Checks that several studies' settings share. They raise `ValueError`, as pydantic expects."""

from collections.abc import Sequence, Sized
from itertools import pairwise

from fleetsweep.scenarios.settings import CitySettings


def require_trips_and_fleet(settings: CitySettings, vehicles: Sized, *, one_type: bool) -> None:
    """Require a source of trips and a `[vehicles]` table, and only one table if `one_type`."""
    if not (settings.trips.files or settings.trips.synthetic):
        raise ValueError("trips.files is missing; name the trip log")
    if not vehicles:
        raise ValueError("add a table such as [vehicles.car] with a count")
    if one_type and len(vehicles) > 1:
        raise ValueError(
            f"{settings.study} has one type of vehicle; keep one [vehicles] table, which takes "
            "every trip unless it has `labels`"
        )


def require_rising(fare_per_minute: Sequence[float]) -> None:
    if any(low >= high for low, high in pairwise(fare_per_minute)):
        raise ValueError("fare_per_minute must rise from each price to the next; sort it")
