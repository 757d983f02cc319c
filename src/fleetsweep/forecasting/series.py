"""Time series of counts by zone, which are what the models forecast."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import MINUTES_PER_DAY


@dataclass(frozen=True)
class Series:
    """One count in every zone, over evenly spaced periods of the local clock."""

    name: str
    """Such as "departures"."""
    values: Floats
    """By period and zone. NaN where nothing was observed."""
    start: np.datetime64
    """When the first period begins."""
    period_minutes: int
    lat: Floats
    """With `lon`, a point in each zone."""
    lon: Floats
    zones: tuple[str, ...] = ()
    """Their names, if they have any."""

    @property
    def periods_per_day(self) -> int:
        return MINUTES_PER_DAY // self.period_minutes

    def seconds(self, periods: Ints) -> Ints:
        """When these periods begin, in seconds on the local clock. They may lie past the end."""
        first = int(self.start.astype("datetime64[s]").astype(np.int64))
        return np.asarray(first + 60 * self.period_minutes * periods.astype(np.int64))

    def before(self, end: int) -> "Series":
        return replace(self, values=self.values[:end])

    def between(self, first: int, end: int) -> "Series":
        """Periods `first` to `end - 1`, with NaN for any that lie outside the series."""
        values = np.full((end - first, self.values.shape[1]), np.nan)
        known = self.values[max(first, 0) : max(end, 0)]
        values[max(-first, 0) :][: len(known)] = known
        start = self.start + np.timedelta64(first * self.period_minutes, "m")
        return replace(self, values=values, start=start)
