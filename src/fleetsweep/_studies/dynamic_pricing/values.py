"""The value of an idle and of a departing vehicle: kernel averages over a history."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats, Ints, compiled
from fleetsweep._studies.dynamic_pricing.histories import History, Sightings
from fleetsweep._studies.dynamic_pricing.market import SLOT_MINUTES, SLOTS

VALUES = ("idle_value", "departing_value")
_CITY_WEIGHT = 1.0
"""The whole city's mean counts as one sighting, so that a spot with none has a value."""


@dataclass(frozen=True)
class Kernel:
    points: Floats
    """Where values are wanted."""
    km: float
    minutes: float

    def no_sums(self) -> Floats:
        """Weighted profits and weights, as [idle or departing, profit or weight, point, slot]."""
        return np.zeros((2, 2, len(self.points), SLOTS))

    def add(self, history: History, sums: Floats) -> Floats:
        """Add to the sums in place, so that a history can come in parts."""
        order = self._west_to_east
        for (profits, weights), seen in zip(sums, history, strict=True):
            first = np.searchsorted(self.points[order, 0], seen.point[:, 0] - self.km)
            _add(seen, first, order, self.points, self.km, self.minutes, profits, weights)
        return sums

    @cached_property
    def _west_to_east(self) -> Ints:
        return np.argsort(self.points[:, 0], kind="stable")


def vehicle_values(sums: Floats) -> Arrays:
    """Each of `VALUES`, by point and slot."""
    profits, weights = sums[:, 0], sums[:, 1]
    idle = _city_mean(profits[0], weights[0], np.zeros(SLOTS))
    # When no vehicle ever left, nothing says that leaving is better or worse than staying.
    city = np.stack([idle, _city_mean(profits[1], weights[1], idle)])[:, None]
    values = (profits + _CITY_WEIGHT * city) / (weights + _CITY_WEIGHT)
    return dict(zip(VALUES, values, strict=True))


def _city_mean(profits: Floats, weights: Floats, otherwise: Floats) -> Floats:
    weight = weights.sum(axis=0)
    return np.asarray(np.divide(profits.sum(axis=0), weight, otherwise.copy(), where=weight > 0))


@compiled
def _add(
    sightings: Sightings,
    first_point: Ints,
    west_to_east: Ints,
    points: Floats,
    km: float,
    minutes: float,
    profits: Floats,
    weights: Floats,
) -> None:
    """Epanechnikov weights. A sighting's `first_point` is a place in `west_to_east`."""
    apart = np.zeros(SLOTS)
    for seen in range(len(first_point)):
        since, until = sightings.since[seen], sightings.until[seen]
        first = max(int((since - minutes) / SLOT_MINUTES), 0)
        end = min(int((until + minutes) / SLOT_MINUTES) + 1, SLOTS)
        for slot in range(first, end):
            middle = (slot + 0.5) * SLOT_MINUTES
            apart[slot] = (max(since - middle, middle - until, 0.0) / minutes) ** 2
        profit = sightings.later_profit[seen]
        for point in west_to_east[first_point[seen] :]:
            east = points[point, 0] - sightings.point[seen, 0]
            north = points[point, 1] - sightings.point[seen, 1]
            if east > km:
                break
            near = 1 - (east * east + north * north) / (km * km)
            if near > 0:
                for slot in range(first, end):
                    weight = max(near - apart[slot], 0.0)
                    profits[point, slot] += weight * profit
                    weights[point, slot] += weight
