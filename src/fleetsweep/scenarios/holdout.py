"""Held-out days for a backtest, each with a city that is fitted on the days before it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.core.streams import Stream, scenario_rng
from fleetsweep.inputs.days import DAY, dates_of, fitting_days, seconds_of
from fleetsweep.inputs.fleet import has_lasting_ids
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.vehicle_types import type_numbers
from fleetsweep.scenarios.city import build_city
from fleetsweep.scenarios.events import Trips
from fleetsweep.scenarios.loading import fit_city, study_grouping, study_log
from fleetsweep.scenarios.observed import DAYS_IN_SERVICE, FollowedTrips
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.zones.groups import Grouping, zones_of
from fleetsweep.zones.zoning import locate

FEWEST_EARLIER_DAYS = 5
_NO_IDS = (
    'The policy `operator`, backtest.start = "observed" and backtest.hidden_demand follow each '
    "vehicle by its id, and this log has no ids that last from trip to trip. Name their column in "
    "trips.columns.vehicle_id, or do without those."
)


@dataclass(frozen=True)
class Holdout:
    """How many of the last days to hold out, and what to infer of them from vehicle ids."""

    days: int
    follows_vehicles: bool = False
    hidden_demand: bool = False


@dataclass(frozen=True)
class HeldOutDay:
    date: str
    city: xr.Dataset
    """As `fit_city` gives it."""
    trips: Trips
    from_yesterday: Ints
    """For each zone of the day before, its number today. Zones change as more trips are seen."""
    logged: int
    """So many of the first `trips` are real. Any others are drawn in place of hidden requests."""
    stock: Ints | None = None
    """If vehicles were followed, where they stood the evening before, by type and zone."""
    moves: Ints | None = None
    """Then also the operator's moves, as rows of (type, origin, destination, count)."""

    def in_todays_zones(self, stock: Ints) -> Ints:
        """Return a stock by type and zone of the day before, counted by today's zones.

        Further columns, such as a depot's, stay as they are.
        """
        stock, further = np.hsplit(stock, [len(self.from_yesterday)])
        carried = np.zeros((len(stock), self.city.sizes["zone"]), np.int64)
        np.add.at(carried.T, self.from_yesterday, stock.T)
        return np.hstack([carried, further])


def hold_out(
    settings: CitySettings,
    vehicles: Mapping[str, VehicleSettings],
    files: InputFiles,
    wanted: Holdout,
    extend: Callable[[xr.Dataset], xr.Dataset] = lambda city: city,
) -> xr.Dataset:
    """Fit a city for each of the last days, and return the fits and those days' trips.

    Only days of the kind in `trips.days` count. `held_out_day` takes one out of the dataset.
    `extend` adds to each day's city what a study reads for itself.

    Raises:
        InputError: The log has too few days before the first of them, or lacks the ids to follow.
    """
    log, count = study_log(settings.trips, list(vehicles), files), wanted.days
    needs_ids = wanted.follows_vehicles or wanted.hidden_demand
    if needs_ids and not has_lasting_ids(log.trips["vehicle"].to_numpy()):
        raise InputError(_NO_IDS)
    starts = seconds_of(log.trips["start"])
    days = fitting_days(starts, settings.trips.days, Remarks())
    if len(days) < count + FEWEST_EARLIER_DAYS:
        raise InputError(
            f"A backtest of {count} days needs {FEWEST_EARLIER_DAYS} more before them, and the log "
            f'has {len(days)} with trips.days = "{settings.trips.days}". Lower --test-days.'
        )
    held, parts, attributes = days[-count:], [], []
    fitted, yesterday, grouping = _for_replay(settings, wanted.hidden_demand), None, None
    for number, day in enumerate(held):
        first, end = np.searchsorted(starts, [day * DAY, (day + 1) * DAY])
        earlier = replace(log, trips=log.trips.iloc[:first])
        # Groups stay as on the first day. A new border would move vehicles at no cost.
        grouping = grouping or study_grouping(settings, earlier, files)
        city = extend(fit_city(fitted, vehicles, files, earlier, grouping, int(day)))
        replayed = _without_outlying(log.trips.iloc[first:end], grouping)
        today = _real_trips(replayed, int(day), city, vehicles)
        yesterday = city if yesterday is None else yesterday
        carried = _nearest(yesterday["lat"], yesterday["lon"], city)
        part = city.copy()
        if needs_ids:
            around = (day + np.array([-DAYS_IN_SERVICE, DAYS_IN_SERVICE + 1])) * DAY
            nearby = _without_outlying(
                log.trips.iloc[slice(*starts.searchsorted(around))], grouping
            )
            followed = FollowedTrips(nearby, *_places_and_types(nearby, city, vehicles), int(day))
            stock, moves = followed.stock_and_moves((len(vehicles), city.sizes["zone"]))
            part["observed_stock"] = ("vehicle", "zone"), stock
            part["observed_moves"] = ("move", "move_field"), moves
            part["logged"] = "one", [len(today.start)]
        if wanted.hidden_demand:
            rng = scenario_rng(settings.seed, Stream.HIDDEN_REQUESTS, int(day))
            corrected = build_city(settings, vehicles, city)
            hidden = followed.hidden_requests(corrected, len(today.start), rng)
            today = Trips(*map(np.concatenate, zip(today, hidden, strict=True)))
        part.update({f"real_{name}": ("real", column) for name, column in today._asdict().items()})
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
    date, carried = inputs.attrs["dates"][number], part["from_yesterday"].to_numpy()
    if "logged" not in part:
        return HeldOutDay(date, part, trips, carried, len(trips.start))
    stock, moves = (part[f"observed_{name}"].to_numpy().astype(int) for name in ("stock", "moves"))
    return HeldOutDay(date, part, trips, carried, int(part["logged"][0]), stock, moves)


def _for_replay(settings: CitySettings, hidden_demand: bool) -> CitySettings:
    """Correct for censoring only if the replay has more than the served requests."""
    demand = settings.demand.model_copy(update={"correct": hidden_demand})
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
) -> Trips:
    origin, destination, vehicle = _places_and_types(trips, city, vehicles)
    start = seconds_of(trips["start"]) - day * DAY
    # A trip whose end is rounded down to its start still leaves before it arrives.
    seconds = np.maximum(np.round(60 * trips["minutes"].to_numpy(np.float64)), 1).astype(np.int64)
    columns = (start, start + seconds, origin, destination, vehicle)
    return Trips(*(column[vehicle >= 0] for column in columns))


def _places_and_types(
    trips: pd.DataFrame, city: xr.Dataset, vehicles: Mapping[str, VehicleSettings]
) -> tuple[Ints, Ints, Ints]:
    """Return each trip's origin, destination and type, which is -1 if no table takes it."""
    labels = {name: vehicle.labels for name, vehicle in vehicles.items()}
    found = trips["vehicle_type"].cat
    tables = np.array(type_numbers(list(found.categories), labels))
    is_untyped = list(found.categories) == [""]
    vehicle = np.zeros(len(trips), np.int64) if is_untyped else tables[found.codes.to_numpy()]
    origin = _nearest(trips["start_lat"], trips["start_lon"], city)
    return origin, _nearest(trips["end_lat"], trips["end_lon"], city), vehicle


def _nearest(lat: object, lon: object, city: xr.Dataset) -> Ints:
    points = np.asarray(lat, np.float64), np.asarray(lon, np.float64)
    return locate(*points, zones_of(city.attrs), within_km=np.inf)
