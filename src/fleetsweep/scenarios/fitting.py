"""Calibrating a demand model to a cleaned trip log. Nothing here opens a file."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.inputs.days import DAY, dates_of, seconds_of
from fleetsweep.inputs.fleet import (
    has_lasting_ids,
    left_by_each_day,
    standing_at_midnight,
    stays_between_trips,
)
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.renaming import warn_of_split_fleets
from fleetsweep.inputs.vehicle_types import Labels
from fleetsweep.scenarios.calibration import calibrated_total
from fleetsweep.scenarios.censoring import CensoringEvidence, corrected_departures
from fleetsweep.scenarios.censoring_estimators import availability_from_stays
from fleetsweep.scenarios.durations import fit_durations
from fleetsweep.scenarios.learned_forecast import forecast_planned_day
from fleetsweep.scenarios.rates import CellCounts, departure_rates, spread_over_destinations
from fleetsweep.scenarios.sample import TripSample, sample_of
from fleetsweep.scenarios.settings import LATEST, CitySettings
from fleetsweep.scenarios.simple_forecast import day_weights, forecast_total, planned_day
from fleetsweep.scenarios.station_lifetimes import allow_for_openings
from fleetsweep.scenarios.zone_remarks import describe_zones
from fleetsweep.zones.groups import Grouping, zone_attributes

NO_LASTING_IDS = (
    'fleet.start = "latest" follows each vehicle by its id, and this log has no ids that last from '
    "trip to trip. Name their column in trips.columns.vehicle_id, or set fleet.start to a file of "
    'positions, a GBFS URL, or "history".'
)
_CELL_VARIABLES = ("cell_period", "cell_vehicle", "cell_origin", "cell_destination")


def fit_log(
    log: TripLog,
    settings: CitySettings,
    labels: Labels,
    evidence: CensoringEvidence | None = None,
    grouping: Grouping | None = None,
    covariates: Covariates | None = None,
    day: int | None = None,
) -> xr.Dataset:
    """Fit zones, request rates, trip durations and overnight positions.

    Only `log.trips` is used, so a log that is cut off at some day reveals nothing of later days.

    Args:
        log: The trips.
        settings: The study's settings.
        labels: The study's vehicle types, each with what else it is called.
        evidence: Snapshots or app openings, by which to correct for censored demand.
        grouping: The groups of cells, if they have been made already.
        covariates: Holidays, weather and points of interest.
        day: The day to plan for, in place of the one that `demand.weekday` names.
    """
    remarks = Remarks()
    remarks.extend(log.remarks)
    if log.dropped:
        dropped = counted(sum(log.dropped.values()), "row")
        remarks.note(f"Dropped {dropped} of the log. `fleetsweep inspect` says why.")
    warn_of_split_fleets(log.renamed, labels, remarks)
    sample = sample_of(log.trips, settings, labels, remarks, grouping)
    describe_zones(sample, settings.zones, grouping, remarks)
    overnight, availability = _overnight_and_availability(sample)
    evidence = replace(evidence or CensoringEvidence(), availability=availability)
    evidence = evidence if settings.demand.correct else CensoringEvidence()
    city = _fit_demand(sample, evidence, covariates or Covariates(), day, settings, remarks)
    city.update(fit_durations(sample))
    city["lat"], city["lon"] = ("zone", sample.zoning.lat), ("zone", sample.zoning.lon)
    city["overnight"] = ("vehicle", "zone"), overnight
    if settings.zones.method == "stations":
        is_open, factors = allow_for_openings(sample, city, settings.demand, remarks)
        city["is_open"], city["rate"] = ("zone", is_open), city["rate"] * factors
    if settings.fleet.start == LATEST:
        city.update(_last_seen(sample))
    return city.assign_attrs(
        **zone_attributes(sample.zoning.zones),
        places=list(sample.zoning.places),
        vehicles=list(labels),
        days=dates_of(sample.days),
        timezone=log.timezone,
        synthetic=log.synthetic,
        notes=remarks.notes,
        warnings=remarks.warnings,
    )


def _last_seen(sample: TripSample) -> xr.Dataset:
    """Return where each vehicle's last trip ended, the most recent first, without its id."""
    vehicle, end = sample.trips["vehicle"].to_numpy(), seconds_of(sample.trips["end"])
    if not has_lasting_ids(vehicle):
        raise InputError(NO_LASTING_IDS)
    last = np.flatnonzero(~sample.trips["vehicle"].duplicated(keep="last") & (vehicle >= 0))
    last = last[np.argsort(-end[last], kind="stable")]
    columns = {
        "last_zone": sample.zoning.destination[last],
        "last_type": sample.kind[last],
        "last_age_days": (end[last[0]] - end[last]) // DAY,
    }
    return xr.Dataset({name: ("seen_vehicle", column) for name, column in columns.items()})


def _overnight_and_availability(sample: TripSample) -> tuple[Floats, Floats | None]:
    """Return the mean vehicles at midnight by type and zone, and availability if ids show it."""
    periods, types, zones, _ = sample.shape
    ends = sample.zoning.origin, sample.zoning.destination
    standing, availability = np.zeros((types, zones)), None
    if stays := stays_between_trips(sample.trips, *ends):
        standing = standing_at_midnight(stays, sample.kind, sample.days, (types, zones))
        availability = availability_from_stays(stays, sample.days, periods, zones)
    for table in np.flatnonzero(~standing.any(axis=1)):
        own = sample.used[sample.kind[sample.used] == table]
        left = left_by_each_day(sample.trips, *ends, own if len(own) else sample.used, zones)
        standing[table] = left.mean(axis=0)
    return standing, availability


def _fit_demand(
    sample: TripSample,
    evidence: CensoringEvidence,
    covariates: Covariates,
    planned: int | None,
    city: CitySettings,
    remarks: Remarks,
) -> xr.Dataset:
    settings = city.demand
    trip_cells, day_trips = sample.cells(), sample.trips_by_day()
    by_day = np.split(trip_cells, day_trips.cumsum()[:-1])
    # The order of a day's trips could identify riders, so it is sorted away before storing.
    for day in by_day:
        day.sort()
    counts = _counts(sample, trip_cells, by_day, settings.half_life_days)
    departures, correction = corrected_departures(sample, counts, evidence, settings, remarks)
    if model := city.forecast.model:
        forecast = forecast_planned_day(model, sample, city, covariates, remarks, planned)
        departures = forecast.centred(departures, departure_rates(counts, None, settings.smoothing))
        expected = forecast.total
    elif settings.is_calibrated:
        if planned is None:
            planned = planned_day(int(sample.days[-1]), settings.weekday, city.trips.days)
        is_known = settings.weekday != "any"
        expected = calibrated_total(
            sample.days, day_trips, planned, covariates, remarks, knows_calendar=is_known
        )
    else:
        holidays = covariates.holidays
        expected = forecast_total(
            sample.days, day_trips, settings, city.trips.days, holidays, planned
        )
    cells, rates = spread_over_destinations(counts, departures, settings.smoothing)
    if not model and (settings.half_life_days or not expected.is_plain_mean):
        rates *= expected.trips * counts.days / counts.trips.sum()
    del counts
    indices = zip(_CELL_VARIABLES, np.unravel_index(cells, sample.shape), strict=True)
    return xr.Dataset(
        {
            **{name: ("cell", index.astype(np.int32)) for name, index in indices},
            "rate": ("cell", rates),
            **expected.variables,
            "day_trips": ("day", day_trips),
            "trip_cell": ("trip", np.searchsorted(cells, trip_cells).astype(np.int32)),
        },
        attrs={
            "periods": sample.shape[0],
            "day_spread": expected.spread,
            "outlook": expected.note,
            "correction": correction,
        },
    )


def _counts(
    sample: TripSample, trip_cells: Ints, by_day: list[Ints], half_life: float | None
) -> CellCounts:
    cells, trips = np.unique(trip_cells, return_counts=True)
    if half_life is None:
        return CellCounts(sample.shape, cells, trips, len(sample.days))
    # Above zero, so that every real trip keeps its cell.
    weights = np.maximum(day_weights(sample.days, half_life), 1e-9)
    weighted = np.zeros(len(cells))
    for day, weight in zip(by_day, weights, strict=True):
        np.add.at(weighted, np.searchsorted(cells, day), weight)
    return CellCounts(sample.shape, cells, weighted, float(weights.sum()))
