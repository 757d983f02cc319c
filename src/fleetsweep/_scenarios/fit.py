"""From a cleaned trip log to a demand model. Nothing here opens a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.errors import InputError
from fleetsweep._scenarios import fleet, hidden
from fleetsweep._scenarios.days import DAY, dates_of, day_spread, fitting_days, seconds_of
from fleetsweep._scenarios.durations import fit_durations
from fleetsweep._scenarios.rates import Counts, departure_rates, spread_over_destinations
from fleetsweep._scenarios.remarks import Remarks, counted, some
from fleetsweep._scenarios.settings import MINUTES_PER_DAY, CitySettings, DemandSettings
from fleetsweep._scenarios.trips.log import TripLog
from fleetsweep._scenarios.vehicle_types import Labels, type_numbers
from fleetsweep._scenarios.zones import Zoning, locate, warn_if_coarse, zone_trips

MAX_ZONE_PERIODS = 500_000


@dataclass(frozen=True)
class Evidence:
    """What else is known of demand. Both tables have local `time`, `lat`, `lon` and `count`."""

    snapshots: pd.DataFrame | None = None
    """Vehicles that could be rented. All rows of one snapshot have the same time."""
    openings: pd.DataFrame | None = None


def fit_log(
    log: TripLog, settings: CitySettings, labels: Labels, evidence: Evidence | None = None
) -> xr.Dataset:
    """Fit on `log.trips` alone, so that a log cut off at some day tells nothing of later ones."""
    trips, remarks = log.trips, Remarks()
    remarks.extend(log.remarks)
    if log.dropped:
        dropped = counted(sum(log.dropped.values()), "row")
        remarks.note(f"Dropped {dropped} of the log. `fleetsweep inspect` says why.")
    warn_if_coarse(trips, settings.zones.resolution, remarks)
    zoning = zone_trips(trips, settings.zones)
    shape = _shape(settings.demand, len(labels), len(zoning.zones))
    kind = _trip_types(trips, labels, remarks)
    start = seconds_of(trips["start"])
    days = fitting_days(start, settings.trips.days, remarks)
    used = np.flatnonzero(np.isin(start // DAY, days) & (kind >= 0)).astype(np.int32)
    if not len(used):
        raise InputError(
            f"No trip of the listed types is on {settings.trips.days}. See trips.days."
        )

    stays = fleet.stays_between_trips(trips, zoning.origin, zoning.destination)
    overnight = _overnight(trips, zoning, kind, used, stays, days, len(labels))
    availability = None
    if stays is not None and settings.demand.correct:
        availability = hidden.availability_from_stays(stays, days, shape[0], shape[2])
    del stays

    route = np.ravel_multi_index(
        (kind[used], zoning.origin[used], zoning.destination[used]), shape[1:]
    )
    durations = fit_durations(route, trips["minutes"].to_numpy()[used], zoning, len(labels))
    cell = start[used] % DAY // (DAY // shape[0]) * np.prod(shape[1:]) + route
    del route
    counts = Counts(shape, *np.unique(cell, return_counts=True), len(days))
    departures, correction = _departures(
        counts, settings.demand, evidence or Evidence(), availability, zoning, days, remarks
    )
    cells, rates = spread_over_destinations(counts, departures, settings.demand.smoothing)
    day_trips = np.diff(np.searchsorted(start[used], days * DAY), append=len(used))
    return xr.Dataset(
        {
            "lat": ("zone", zoning.lat),
            "lon": ("zone", zoning.lon),
            "overnight": (("vehicle", "zone"), overnight),
            **_cell_variables(cells, shape),
            "rate": ("cell", rates),
            "day_trips": ("day", day_trips),
            "trip_cell": ("trip", _sorted_by_day(np.searchsorted(cells, cell), day_trips)),
            **durations,
        },
        attrs={
            "zones": list(zoning.zones),
            "places": list(zoning.places),
            "vehicles": list(labels),
            "days": dates_of(days),
            "periods": shape[0],
            "timezone": log.timezone,
            "day_spread": day_spread(day_trips),
            "synthetic": log.synthetic,
            "correction": correction,
            "notes": remarks.notes,
            "warnings": remarks.warnings,
        },
    )


def _shape(settings: DemandSettings, types: int, zones: int) -> tuple[int, int, int, int]:
    periods = MINUTES_PER_DAY // settings.period_minutes
    if periods * zones > MAX_ZONE_PERIODS:
        raise InputError(
            f"{zones:,} zones times {periods} periods is past the limit of {MAX_ZONE_PERIODS:,}. "
            "Raise demand.period_minutes or lower zones.resolution."
        )
    return periods, types, zones, zones


def _trip_types(trips: pd.DataFrame, labels: Labels, remarks: Remarks) -> Ints:
    found = list(trips["vehicle_type"].cat.categories)
    codes = trips["vehicle_type"].cat.codes.to_numpy()
    tables = np.array(type_numbers(found, labels), np.int16)
    uses = np.bincount(codes, minlength=len(found))
    strangers = [f"'{found[index]}'" for index in np.flatnonzero((tables < 0) & (uses > 0))]
    if found == [""] and len(labels) == 1:
        return np.zeros(len(trips), np.int16)
    if found == [""]:
        raise InputError(
            f"There are {len(labels)} [vehicles] tables, but the log has no vehicle types. Keep "
            "one table, or name the column in trips.columns.vehicle_type."
        )
    fix = "Name the tables after the log's types, or list those in each table's `labels`."
    if not uses[tables >= 0].any():
        raise InputError(
            f"No [vehicles] table matches the log's types: {some(strangers, 8)}. {fix}"
        )
    if strangers:
        remarks.warn(
            f"Left out {counted(uses[tables < 0].sum(), 'trip')} whose type has no [vehicles] "
            f"table: {some(strangers, 8)}. {fix}"
        )
    for table, name in enumerate(labels):
        if not uses[tables == table].any():
            remarks.warn(f"The log has no trips of type '{name}', so nobody asks for it. {fix}")
    return np.asarray(tables[codes])


def _overnight(
    trips: pd.DataFrame,
    zoning: Zoning,
    kind: Ints,
    used: Ints,
    stays: fleet.Stays | None,
    days: Ints,
    types: int,
) -> Floats:
    """Where history leaves each type's vehicles at the end of a day."""
    zones = len(zoning.zones)
    standing = np.zeros((types, zones))
    if stays is not None:
        standing = fleet.standing_at_midnight(stays, kind, days, (types, zones))
    for table in np.flatnonzero(~standing.any(axis=1)):
        own = used[kind[used] == table]
        chosen = own if len(own) else used
        left = fleet.left_by_each_day(trips, zoning.origin, zoning.destination, chosen, zones)
        standing[table] = left.mean(axis=0)
    return standing


def _departures(
    counts: Counts,
    settings: DemandSettings,
    evidence: Evidence,
    availability: Floats | None,
    zoning: Zoning,
    days: Ints,
    remarks: Remarks,
) -> tuple[Floats, str]:
    """Requests by period, type and origin, from the best evidence, and a sentence about it."""
    periods = counts.shape[0]
    if settings.correct and evidence.openings is not None:
        made = departure_rates(counts, None, settings.smoothing)
        opened = _daily_openings(evidence.openings, zoning, days, periods, remarks)
        divisor = settings.openings_per_request or hidden.openings_per_request(opened, made)
        rates = hidden.scaled_by_openings(made, opened / divisor)
        source = f"app openings, at {divisor:.3g} to a request"
    elif settings.correct and evidence.snapshots is not None:
        times, vehicles = _by_time_and_zone(evidence.snapshots, zoning, days, "snapshots", remarks)
        seen = hidden.availability_from_snapshots(times, vehicles, periods)
        rates = departure_rates(counts, seen, settings.smoothing)
        source = f"the time each zone had a vehicle in {counted(len(times), 'snapshot')}"
    else:
        rates = departure_rates(counts, availability, settings.smoothing)
        if availability is None:
            return rates, ""
        source = "the time each zone had a vehicle, going by vehicle ids"
    hidden_share = rates.sum() * counts.days / counts.trips.sum() - 1
    return rates, f"Demand is {abs(hidden_share):.1%} above the log's trips, judged from {source}."


def _daily_openings(
    openings: pd.DataFrame, zoning: Zoning, days: Ints, periods: int, remarks: Remarks
) -> Floats:
    length = DAY // periods
    rounded = openings.assign(time=openings["time"].dt.floor(f"{length}s"))
    times, opened = _by_time_and_zone(rounded, zoning, days, "openings", remarks)
    totals = np.zeros((periods, len(zoning.zones)))
    np.add.at(totals, times % DAY // length, opened)
    return totals / len(np.unique(times // DAY))


def _by_time_and_zone(
    points: pd.DataFrame, zoning: Zoning, days: Ints, setting: str, remarks: Remarks
) -> tuple[Ints, Floats]:
    on_fitted_days = np.isin(seconds_of(points["time"]) // DAY, days)
    if on_fitted_days.any():
        points = points[on_fitted_days]
    else:
        remarks.warn(
            f"demand.{setting} covers none of the days that demand is fitted on. "
            "Its own days are taken to be like them."
        )
    zone = locate(points["lat"].to_numpy(), points["lon"].to_numpy(), zoning.zones)
    times, row = np.unique(seconds_of(points["time"]), return_inverse=True)
    totals = np.zeros((len(times), len(zoning.zones)))
    np.add.at(totals, (row[zone >= 0], zone[zone >= 0]), points["count"].to_numpy()[zone >= 0])
    if not totals.any():
        raise InputError(
            f"demand.{setting}: no point lies in a zone of the trip log. Check that it is the "
            "same city, and that latitude and longitude are not swapped."
        )
    return times, totals


def _cell_variables(cells: Ints, shape: tuple[int, ...]) -> dict[str, tuple[str, Ints]]:
    names = ("cell_period", "cell_vehicle", "cell_origin", "cell_destination")
    parts = zip(names, np.unravel_index(cells, shape), strict=True)
    return {name: ("cell", part.astype(np.int32)) for name, part in parts}


def _sorted_by_day(cell: Ints, day_trips: Ints) -> Ints:
    """Sorting drops the order of trips, which tells about riders and depends on the files."""
    days = np.split(cell.astype(np.int32), day_trips.cumsum()[:-1])
    return np.concatenate([np.sort(day) for day in days])
