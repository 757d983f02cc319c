"""How long trips between zones take."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.geo import distance_km
from fleetsweep.scenarios.sample import TripSample

_ENOUGH_TRIPS = 5
_MOST_TRIPS = 2_000_000
_FALLBACK_MINUTES_PER_KM = 5.0


def fit_durations(sample: TripSample) -> xr.Dataset:
    """Fit median minutes for well-used routes, and by type a line in distance for the rest."""
    sample = replace(sample, used=sample.used[:: len(sample.used) // _MOST_TRIPS + 1])
    zoning, (_, types, zones, _) = sample.zoning, sample.shape
    minutes = pd.Series(sample.trips["minutes"].to_numpy()[sample.used])
    by_route = minutes.groupby(sample.routes()).agg(["median", "size"])
    routes, medians = by_route.index.to_numpy(), by_route["median"].to_numpy(np.float64)
    trips = by_route["size"].to_numpy()
    kind, start, end = np.unravel_index(routes, (types, zones, zones))
    km = distance_km(zoning.lat[start], zoning.lon[start], zoning.lat[end], zoning.lon[end])
    own = [kind == index if (kind == index).any() else kind >= 0 for index in range(types)]
    lines = np.array([_line(km[rows], medians[rows], trips[rows]) for rows in own])
    known = (trips >= _ENOUGH_TRIPS) & (medians > 0)
    return xr.Dataset(
        {
            "route_index": ("route", routes[known]),
            "route_minutes": ("route", medians[known]),
            "fixed_minutes": ("vehicle", lines[:, 0]),
            "minutes_per_km": ("vehicle", lines[:, 1]),
        }
    )


def _line(km: Floats, minutes: Floats, trips: Ints) -> tuple[float, float]:
    """Return the intercept and slope of a line through the medians of the near and the far routes.

    Medians keep long leisure rides from tilting it.
    """

    def median(values: Floats, rows: Ints) -> float:
        return float(np.quantile(values[rows], 0.5, weights=trips[rows], method="inverted_cdf"))

    between = np.flatnonzero((km > 0) & (minutes > 0))
    if not len(between):
        return max(median(minutes, np.arange(len(km))), 1.0), _FALLBACK_MINUTES_PER_KM
    middle = median(km, between)
    near, far = between[km[between] <= middle], between[km[between] > middle]
    if len(far):
        pace = (median(minutes, far) - median(minutes, near)) / (median(km, far) - median(km, near))
        fixed = median(minutes, near) - pace * median(km, near)
        if pace > 0 and fixed >= 1:
            return fixed, pace
    return 1.0, max(median(minutes, between) - 1, 1.0) / middle
