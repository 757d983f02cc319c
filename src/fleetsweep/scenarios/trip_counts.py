"""A trip log as series of counts."""

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.forecasting.rolling import MOST_VALUES
from fleetsweep.forecasting.series import Series
from fleetsweep.inputs.days import DAY, fitting_days, seconds_of
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.zones.groups import fewer_zones


def trip_counts(sample: TripSample, latest_days: int) -> tuple[Series, Series]:
    """Count departures and arrivals on the latest complete days of any kind, with NaN in gaps."""
    starts = seconds_of(sample.trips["start"])
    days = fitting_days(starts, "all", Remarks())[-latest_days:]
    periods, _, zones, _ = sample.shape
    first, length, seconds = int(days[0]), int(days[-1] - days[0]) + 1, DAY // periods
    if (size := length * periods * zones) > MOST_VALUES:
        raise InputError(
            f"{length:,} days of {zones:,} zones make {size:,} counts to forecast from, and the "
            f"limit is {MOST_VALUES:,}. Raise demand.period_minutes, lower forecast.window_days, "
            f"leave out the oldest files, or {fewer_zones(sample.zoning.zones)}."
        )

    def series_of(name: str, times: Ints, zone: Ints) -> Series:
        cells = (times - first * DAY) // seconds * zones + zone
        cells = cells[(sample.kind >= 0) & (cells >= 0) & (cells < size)]
        values = np.bincount(cells, minlength=size).astype(np.float64).reshape(length, -1)
        values[~np.isin(first + np.arange(length), days)] = np.nan
        start, zoning = np.datetime64(first, "D"), sample.zoning
        names = tuple(map(str, zoning.zones))
        return Series(
            name, values.reshape(-1, zones), start, seconds // 60, zoning.lat, zoning.lon, names
        )

    ends = starts + np.round(60 * sample.trips["minutes"].to_numpy(np.float64)).astype(np.int64)
    return (
        series_of("departures", starts, sample.zoning.origin),
        series_of("arrivals", ends, sample.zoning.destination),
    )
