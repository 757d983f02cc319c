"""How long a trip lasts, given its period, origin and destination."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Floats, Ints

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.scenarios.sample import TripSample


def with_durations(city: xr.Dataset, sample: TripSample) -> xr.Dataset:
    """Add each trip's minutes, sorted by route and period. Its date is not kept."""
    periods, _, zones, _ = sample.shape
    period, route = np.divmod(sample.cells().astype(np.int64), zones * zones)
    slot = route * periods + period
    minutes = np.maximum(np.ceil(sample.trips["minutes"].to_numpy()[sample.used]), 1)
    order = np.lexsort((minutes, slot))
    return city.assign(
        duration_slot=("duration", slot[order]),
        duration_minutes=("duration", minutes[order].astype(np.int32)),
    )


@dataclass(frozen=True)
class Durations:
    slots: Ints
    """For each real trip, its route times the number of periods, plus its period. Sorted."""
    minutes: Ints
    periods: int
    smoothing: float

    def draw(self, rng: np.random.Generator, route: Ints, period: Ints) -> Floats:
        """Draw each request's minutes from a real trip on its route, of which there always is one.

        Each real trip in the same period has weight 1, and the route's trips of the whole day
        together have the weight `smoothing`.
        """
        midnight = route * self.periods
        first, end = np.searchsorted(self.slots, [midnight + period, midnight + period + 1])
        whole_day = np.searchsorted(self.slots, [midnight, midnight + self.periods])
        source, place = rng.random((2, len(route)))
        is_own = source * (end - first + self.smoothing) < end - first
        first, end = np.where(is_own, [first, end], whole_day)
        picked = first + (place * (end - first)).astype(np.int64)
        return np.asarray(self.minutes[picked], np.float64)
