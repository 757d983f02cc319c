"""What is known ahead of time: holidays, weather and points of interest."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.geo import distance_km

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.forecasting.series import Series
    from fleetsweep.inputs.remarks import Remarks

_LEAST_REACH_KM = 0.5
_DIMENSIONS = {
    "holidays": ("forecast_holiday",),
    "weather_starts": ("forecast_reading",),
    "weather_ends": ("forecast_reading",),
    "weather": ("forecast_reading", "forecast_measure"),
    "points": ("forecast_point", "forecast_coordinate"),
    "point_categories": ("forecast_point",),
}


def _no_numbers() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Covariates:
    """The explanatory data of a forecast. `Covariates()` has none."""

    holidays: Ints = field(default_factory=_no_numbers)
    """Days since 1970."""
    weather_starts: Ints = field(default_factory=_no_numbers)
    """With `weather_ends`, the local seconds between which each reading holds. Both are sorted."""
    weather_ends: Ints = field(default_factory=_no_numbers)
    weather: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """By reading and measure, with NaN for a blank."""
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """The latitude and longitude of each point of interest."""
    point_categories: Ints = field(default_factory=_no_numbers)

    def to_dataset(self) -> xr.Dataset:
        """Return a dataset to merge into a study's inputs. Its names all start with `forecast_`."""
        import xarray as xr

        arrays = {name: getattr(self, name) for name in _DIMENSIONS}
        return xr.Dataset(
            {f"forecast_{name}": (_DIMENSIONS[name], a) for name, a in arrays.items() if a.size}
        )

    @classmethod
    def from_dataset(cls, inputs: xr.Dataset) -> Covariates:
        stored = [name for name in _DIMENSIONS if f"forecast_{name}" in inputs]
        return cls(**{name: inputs[f"forecast_{name}"].to_numpy() for name in stored})

    def weather_during(self, starts: Ints, seconds: int) -> Floats:
        """Return each measure's mean over the readings that overlap each period, or else NaN."""
        first = np.searchsorted(self.weather_ends, starts, side="right")
        end = np.searchsorted(self.weather_starts, starts + seconds)
        totals, counts = (
            np.pad(each.cumsum(axis=0), ((1, 0), (0, 0)))
            for each in (np.nan_to_num(self.weather), ~np.isnan(self.weather))
        )
        return ratio(totals[end] - totals[first], counts[end] - counts[first], np.nan)

    def warn_of_gaps(self, series: Series, periods: range, remarks: Remarks) -> None:
        """Warn if a file was given but does not cover these periods or these zones."""
        if self.points.size and not self.points_near(series.lat, series.lon).any():
            remarks.warn(
                "forecast.points_of_interest has no point near any zone. Check that it is the "
                "same city, and that latitude and longitude are not swapped."
            )
        starts = series.seconds(np.array(periods))
        weather = self.weather_during(starts, 60 * series.period_minutes)
        if self.weather.size and (missed := starts[np.isnan(weather).all(axis=1)]).size:
            first = missed[0].astype("datetime64[s]").astype("datetime64[m]")
            remarks.warn(
                f"forecast.weather has nothing for {len(missed):,} of the {len(periods):,} periods "
                f"that are forecast, from {first}. They get average weather. Add rows for them."
            )

    def points_near(self, lat: Floats, lon: Floats) -> Floats:
        """Count the points of interest by zone and category.

        Zones can have any shape, so a point counts for the nearest one. It is left out if it is
        farther from that zone than the zone's nearest neighbour is.
        """
        counts = np.zeros((len(lat), self.point_categories.max(initial=-1) + 1))
        if not counts.size:
            return counts
        apart = np.sort(distance_km(lat[:, None], lon[:, None], lat, lon), axis=1)
        reach = np.maximum(apart[:, 1], _LEAST_REACH_KM) if len(lat) > 1 else np.array([np.inf])
        for part in np.array_split(np.arange(len(self.points)), len(self.points) // 1000 + 1):
            distances = distance_km(self.points[part, :1], self.points[part, 1:], lat, lon)
            zones = distances.argmin(axis=1)
            near = distances.min(axis=1) <= reach[zones]
            np.add.at(counts, (zones[near], self.point_categories[part][near]), 1)
        return counts
