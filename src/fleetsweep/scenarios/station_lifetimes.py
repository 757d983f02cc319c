"""Stations that opened or closed while the log ran."""

import numpy as np
import xarray as xr

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.scenarios.settings import DemandSettings
from fleetsweep.scenarios.simple_forecast import day_weights

_TELLING_SILENCE = 40
"""A station that misses this many of its usual starts and ends, over whole days, was shut."""
_LEAST_SHARE_OF_DAYS = 0.1


def allow_for_openings(
    sample: TripSample, city: xr.Dataset, settings: DemandSettings, remarks: Remarks
) -> tuple[Bools, Floats]:
    """Return which stations are open at the end of the log, and a factor for each cell's rate.

    The days before a station opened say nothing of its demand, so the factors take them out of
    its mean. They keep the city's total, which has a forecast of its own.
    """
    zoning, day = sample.zoning, seconds_of(sample.trips["start"]) // DAY
    first_day, day, zones = day[0], day - day[0], len(sample.zoning.zones)
    uses = np.zeros((day[-1] + 1) * zones, np.int64)
    for end in (zoning.origin, zoning.destination):
        uses += np.bincount(day * zones + end, minlength=len(uses))
    uses = uses.reshape(-1, zones)
    is_open = uses.any(axis=0) & (_days_shut(uses[::-1]) == 0)
    opened = first_day + _days_shut(uses)
    weights = day_weights(sample.days, settings.half_life_days)
    share = ((sample.days[:, None] >= opened) * weights[:, None]).sum(axis=0) / weights.sum()
    share = np.maximum(share, _LEAST_SHARE_OF_DAYS)
    origin, destination = (city[f"cell_{end}"].to_numpy() for end in ("origin", "destination"))
    factors, rates = 1 / np.minimum(share[origin], share[destination]), city["rate"].to_numpy()
    if closed := [zoning.places[each] or zoning.zones[each] for each in np.flatnonzero(~is_open)]:
        remarks.note(
            f"The log ends with no trips at {counted(len(closed), 'station')}, which may be "
            f"closed: {some(closed)}."
        )
    return is_open, factors * rates.sum() / (factors * rates).sum()


def _days_shut(uses: Ints) -> Ints:
    """Return, by station, the days before its first use if they are too many for chance, else 0."""
    silent = (uses > 0).argmax(axis=0)
    city_before = np.append(0, uses.sum(axis=1).cumsum())[silent]
    missed = uses.sum(axis=0) * city_before / (uses.sum() - city_before)
    return np.where(missed >= _TELLING_SILENCE, silent, 0)
