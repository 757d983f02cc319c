"""Estimates the value of an idle and of a departing vehicle, by kernel regression on a history."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.dynamic_pricing.histories import VehicleHistory, VehicleVisits
from fleetsweep.studies.dynamic_pricing.market import SLOT_MINUTES, SLOTS

VALUES = ("idle_value", "departing_value")
_CITY_WEIGHT = 1.0
"""The whole city's mean counts as one observation, so that a spot with none has a value."""


@dataclass(frozen=True)
class KernelSmoother:
    """Nadaraya-Watson regression over space and time of day, with bandwidths `km` and `minutes`."""

    points: Floats
    """The points at which values are estimated."""
    km: float
    minutes: float

    def zero_sums(self) -> Floats:
        """Return zeros as [idle or departing, weighted profit or weight, point, slot]."""
        return np.zeros((2, 2, len(self.points), SLOTS))

    def add(self, history: VehicleHistory, sums: Floats) -> Floats:
        """Add a history to the sums in place and return them, so that it can come in parts."""
        order = self._west_to_east
        for (profits, weights), seen in zip(sums, history, strict=True):
            first = np.searchsorted(self.points[order, 0], seen.point[:, 0] - self.km)
            _add(seen, first, order, self.points, self.km, self.minutes, profits, weights)
        return sums

    @cached_property
    def _west_to_east(self) -> Ints:
        return np.argsort(self.points[:, 0], kind="stable")


def vehicle_values(sums: Floats) -> Arrays:
    """Return each of `VALUES` by point and slot, from the kernel's sums."""
    profits, weights = sums[:, 0], sums[:, 1]
    idle = ratio(profits[0].sum(axis=0), weights[0].sum(axis=0))
    # When no vehicle ever left, nothing says that leaving is better or worse than staying.
    city = np.stack([idle, ratio(profits[1].sum(axis=0), weights[1].sum(axis=0), idle)])[:, None]
    values = (profits + _CITY_WEIGHT * city) / (weights + _CITY_WEIGHT)
    return dict(zip(VALUES, values, strict=True))


@compiled
def _add(
    observations: VehicleVisits,
    first_point: Ints,
    west_to_east: Ints,
    points: Floats,
    km: float,
    minutes: float,
    profits: Floats,
    weights: Floats,
) -> None:
    """Add each observation's Epanechnikov weight, and its weighted profit, to the points near it.

    `first_point` is the index in `west_to_east` of the first point that can be in range.
    """
    apart = np.zeros(SLOTS)
    for seen in range(len(first_point)):
        since, until = observations.since[seen], observations.until[seen]
        first = max(int((since - minutes) / SLOT_MINUTES), 0)
        end = min(int((until + minutes) / SLOT_MINUTES) + 1, SLOTS)
        for slot in range(first, end):
            middle = (slot + 0.5) * SLOT_MINUTES
            apart[slot] = (max(since - middle, middle - until, 0.0) / minutes) ** 2
        profit = observations.later_profit[seen]
        for point in west_to_east[first_point[seen] :]:
            east = points[point, 0] - observations.point[seen, 0]
            north = points[point, 1] - observations.point[seen, 1]
            if east > km:
                break
            near = 1 - (east * east + north * north) / (km * km)
            if near > 0:
                for slot in range(first, end):
                    weight = max(near - apart[slot], 0.0)
                    profits[point, slot] += weight * profit
                    weights[point, slot] += weight
