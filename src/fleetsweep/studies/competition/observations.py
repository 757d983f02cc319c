"""What operators can see of the past, and the series that forecasts are made from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Bools, Floats
from fleetsweep.forecasting.series import Series
from fleetsweep.studies.competition.model import OWN, RIVAL

SERIES = ("own departures", "own arrivals", "market departures", "market arrivals")
COUNTS = ("available", "inflow", "outflow")


@dataclass(frozen=True)
class ObservedCounts:
    """Vehicles and flows by period, operator and zone, with NaN where they were not observed."""

    first_period: int
    available: Floats
    inflow: Floats
    outflow: Floats
    drop_unsupplied: bool = True
    """Whether to leave out departures where no vehicle stood, since they say nothing of demand."""

    def __len__(self) -> int:
        return len(self.outflow)

    def followed_by(self, *later: ObservedCounts) -> ObservedCounts:
        available, inflow, outflow = (
            np.concatenate([getattr(part, name) for part in (self, *later)]) for name in COUNTS
        )
        return replace(self, available=available, inflow=inflow, outflow=outflow)

    def without_rivals_in(self, periods: Bools) -> ObservedCounts:
        """Return the counts with the rivals' flows in these periods marked as not observed."""
        inflow, outflow = self.inflow.copy(), self.outflow.copy()
        inflow[periods, RIVAL] = outflow[periods, RIVAL] = np.nan
        return replace(self, inflow=inflow, outflow=outflow)

    def series(self, period_minutes: int, lat: Floats, lon: Floats) -> list[Series]:
        """Return the series to forecast, in the order of `SERIES`."""
        counts = []
        for fleets in (slice(OWN, OWN + 1), slice(None)):
            empty = (self.available[:, fleets].sum(axis=1) == 0) & self.drop_unsupplied
            counts.append(np.where(empty, np.nan, self.outflow[:, fleets].sum(axis=1)))
            counts.append(self.inflow[:, fleets].sum(axis=1))
        start = np.datetime64(60 * self.first_period * period_minutes, "s")
        return [
            Series(name, values, start, period_minutes, lat, lon)
            for name, values in zip(SERIES, counts, strict=True)
        ]
