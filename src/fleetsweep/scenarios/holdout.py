"""Held-out days for a backtest, each with a city that is fitted on the days before it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.days import DAY, dates_of, fitting_days, seconds_of
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.vehicle_types import type_numbers
from fleetsweep.scenarios.events import Trips
from fleetsweep.scenarios.loading import fit_city, study_grouping, study_log
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.zones.groups import Grouping, zones_of
from fleetsweep.zones.zoning import locate

FEWEST_EARLIER_DAYS = 5


@dataclass(frozen=True)
class HeldOutDay:
    date: str
    city: xr.Dataset
    """As `fit_city` gives it."""
    trips: Trips
    from_yesterday: Ints
    """For each zone of the day before, its number today. Zones change as more trips are seen."""

    def in_todays_zones(self, stock: Ints) -> Ints:
        """Return a stock by type and zone of the day before, counted by today's zones."""
        carried = np.zeros((len(stock), self.city.sizes["zone"]), np.int64)
        np.add.at(carried.T, self.from_yesterday, stock.T)
        return carried


def hold_out(
    settings: CitySettings,
    vehicles: Mapping[str, VehicleSettings],
    files: InputFiles,
    count: int,
    extend: Callable[[xr.Dataset], xr.Dataset] = lambda city: city,
) -> xr.Dataset:
    """Fit a city for each of the last `count` days, and return the fits and those days' trips.

    Only days of the kind in `trips.days` count. `held_out_day` takes one out of the dataset.
    `extend` adds to each day's city what a study reads for itself.

    Raises:
        InputError: The log has too few days before the first of them.
    """
    log = study_log(settings.trips, list(vehicles), files)
    starts = seconds_of(log.trips["start"])
    days = fitting_days(starts, settings.trips.days, Remarks())
    if len(days) < count + FEWEST_EARLIER_DAYS:
        raise InputError(
            f"A backtest of {count} days needs {FEWEST_EARLIER_DAYS} more before them, and the log "
            f'has {len(days)} with trips.days = "{settings.trips.days}". Lower --test-days.'
        )
    held, parts, attributes = days[-count:], [], []
    yesterday = grouping = None
    for number, day in enumerate(held):
        first, end = np.searchsorted(starts, [day * DAY, (day + 1) * DAY])
        earlier = replace(log, trips=log.trips.iloc[:first])
        # Groups stay as on the first day. A new border would move vehicles at no cost.
        grouping = grouping or study_grouping(settings, earlier, files)
        city = extend(fit_city(_for_replay(settings), vehicles, files, earlier, grouping, int(day)))
        replayed = _without_outlying(log.trips.iloc[first:end], grouping)
        today = _real_trips(replayed, int(day), city, vehicles)
        yesterday = city if yesterday is None else yesterday
        carried = _nearest(yesterday["lat"], yesterday["lon"], city)
        part = city.assign({f"real_{name}": ("real", column) for name, column in today.items()})
        part["from_yesterday"] = "earlier_zone", carried
        if settings.demand.distribution != "history":
            part = part.drop_vars("trip_cell")
        parts.append(part.rename({name: f"day{number}_{name!s}" for name in [*part, *part.dims]}))
        attributes.append(city.attrs)
        yesterday = city
    merged = xr.merge(parts, combine_attrs="drop")
    return merged.assign_attrs(dates=dates_of(held), fits=attributes)


def held_out_day(inputs: xr.Dataset, number: int) -> HeldOutDay:
    prefix = f"day{number}_"
    part = inputs[[name for name in inputs if str(name).startswith(prefix)]]
    part = part.rename({name: str(name).removeprefix(prefix) for name in [*part, *part.dims]})
    part.attrs = inputs.attrs["fits"][number]
    trips = Trips(*(part[f"real_{name}"].to_numpy().astype(np.int64) for name in Trips._fields))
    return HeldOutDay(inputs.attrs["dates"][number], part, trips, part["from_yesterday"].to_numpy())


def _for_replay(settings: CitySettings) -> CitySettings:
    """Turn off the correction for censoring, since a replay holds only the served requests."""
    demand = settings.demand.model_copy(update={"correct": False})
    zones = settings.zones.model_copy(update={"predictability": False})
    return settings.model_copy(update={"demand": demand, "zones": zones})


def _without_outlying(trips: pd.DataFrame, grouping: Grouping | None) -> pd.DataFrame:
    if grouping is None or not grouping.outlying:
        return trips
    start, end = (
        locate(trips[f"{side}_lat"].to_numpy(), trips[f"{side}_lon"].to_numpy(), grouping.outlying)
        for side in ("start", "end")
    )
    return trips[(start < 0) & (end < 0)]


def _real_trips(
    trips: pd.DataFrame, day: int, city: xr.Dataset, vehicles: Mapping[str, VehicleSettings]
) -> dict[str, Ints]:
    labels = {name: vehicle.labels for name, vehicle in vehicles.items()}
    found = trips["vehicle_type"].cat
    tables = np.array(type_numbers(list(found.categories), labels))
    is_untyped = list(found.categories) == [""]
    vehicle = np.zeros(len(trips), np.int64) if is_untyped else tables[found.codes.to_numpy()]
    start = seconds_of(trips["start"]) - day * DAY
    # A trip whose end is rounded down to its start still leaves before it arrives.
    seconds = np.maximum(np.round(60 * trips["minutes"].to_numpy(np.float64)), 1).astype(np.int64)
    origin = _nearest(trips["start_lat"], trips["start_lon"], city)
    destination = _nearest(trips["end_lat"], trips["end_lon"], city)
    columns = (start, start + seconds, origin, destination, vehicle)
    return {name: column[vehicle >= 0] for name, column in zip(Trips._fields, columns, strict=True)}


def _nearest(lat: object, lon: object, city: xr.Dataset) -> Ints:
    points = np.asarray(lat, np.float64), np.asarray(lon, np.float64)
    return locate(*points, zones_of(city.attrs), within_km=np.inf)
