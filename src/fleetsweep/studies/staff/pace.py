"""How travel times change over the day, from the trip log."""

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.vehicle_types import Labels, type_numbers
from fleetsweep.studies.staff.density import smoothed
from fleetsweep.zones.cells import trip_cells

_MOST_TRIPS = 500_000
_ENOUGH_TRIPS = 5
_KERNEL_MINUTES = 30.0
_PRIOR_TRIPS = 5.0
"""The weight of the prior, which shrinks a period with few trips towards the usual pace."""
_LARGEST_RATIO = 2.0
"""A trip that takes longer than this times its route's median has stopped on the way."""


def with_pace(city: xr.Dataset, trips: pd.DataFrame, labels: Labels, resolution: int) -> xr.Dataset:
    """Add `pace` by period and the mean trip's minutes, from the trips that `city` is fitted on."""
    types = trips["vehicle_type"].cat
    tables = np.array(type_numbers(list(types.categories), labels))
    own = (tables[types.codes] >= 0) | (tables < 0).all()
    days = np.array(city.attrs["days"], "datetime64[D]").astype(np.int64)
    trips = trips[own & np.isin(seconds_of(trips["start"]) // DAY, days) & (trips["minutes"] > 0)]
    trips = trips.iloc[:: len(trips) // _MOST_TRIPS + 1]
    periods = city.attrs["periods"]
    if trips.empty:
        return city.assign(pace=("period", np.ones(periods))).assign_attrs(mean_trip_minutes=None)
    cells, (origin, destination) = trip_cells(trips, resolution)
    route = origin.astype(np.int64) * len(cells) + destination
    period = seconds_of(trips["start"]) % DAY // (DAY // periods)
    minutes = trips["minutes"].to_numpy(np.float64)
    pace = fit_pace(minutes, route, period, periods)
    return city.assign(pace=("period", pace)).assign_attrs(mean_trip_minutes=float(minutes.mean()))


def fit_pace(minutes: Floats, route: Ints, period: Ints, periods: int) -> Floats:
    """Return, by period, how long trips take as a multiple of their own routes' medians."""
    by_route = pd.Series(minutes).groupby(route)
    known = by_route.transform("size").to_numpy() >= _ENOUGH_TRIPS
    if not known.any():
        return np.ones(periods)
    ratio = (minutes / by_route.transform("median").to_numpy())[known]
    slowness = np.log(ratio.clip(1 / _LARGEST_RATIO, _LARGEST_RATIO))
    total, count = (
        smoothed(np.bincount(period[known], weights, periods).astype(np.float64), _KERNEL_MINUTES)
        for weights in (slowness - slowness.mean(), None)
    )
    return np.asarray(np.exp(total / (count + _PRIOR_TRIPS)))
