"""Correcting departure rates for censored demand, from the best evidence that there is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.scenarios.censoring_estimators import (
    availability_from_snapshots,
    openings_per_request,
    scaled_by_openings,
)
from fleetsweep.scenarios.rates import CellCounts, departure_rates
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.scenarios.settings import DemandSettings
from fleetsweep.zones.zoning import locate


@dataclass(frozen=True)
class CensoringEvidence:
    """What is known of unserved demand. The tables have local `time`, `lat`, `lon` and `count`."""

    snapshots: pd.DataFrame | None = None
    """Vehicles that could be rented. All rows of one snapshot have the same time."""
    openings: pd.DataFrame | None = None
    """The times and places at which customers opened the app."""
    availability: Floats | None = None
    """By period and zone, from the log's own vehicle ids."""


def corrected_departures(
    sample: TripSample,
    counts: CellCounts,
    evidence: CensoringEvidence,
    settings: DemandSettings,
    remarks: Remarks,
) -> tuple[Floats, str]:
    """Estimate requests from app openings, or else snapshots, or else vehicle ids.

    Returns:
        Requests a day by period, type and origin, and a note on the correction, or "" for none.
    """
    if evidence.openings is not None:
        made = departure_rates(counts, None, settings.smoothing)
        opened = _daily_openings(evidence.openings, sample, remarks)
        divisor = settings.openings_per_request or openings_per_request(opened, made)
        rates = scaled_by_openings(made, opened / divisor)
        source = f"app openings, at {divisor:.3g} to a request"
    elif evidence.snapshots is not None:
        times, vehicles = _by_time_and_zone(evidence.snapshots, sample, "snapshots", remarks)
        seen = availability_from_snapshots(times, vehicles, sample.shape[0])
        rates = departure_rates(counts, seen, settings.smoothing)
        source = f"the time each zone had a vehicle in {counted(len(times), 'snapshot')}"
    elif evidence.availability is not None:
        rates = departure_rates(counts, evidence.availability, settings.smoothing)
        source = "the time each zone had a vehicle, going by vehicle ids"
    else:
        return departure_rates(counts, None, settings.smoothing), ""
    added = max(rates.sum() * counts.days / counts.trips.sum() - 1, 0)
    return rates, f"Demand is {added:.1%} above the log's trips, judged from {source}."


def _daily_openings(openings: pd.DataFrame, sample: TripSample, remarks: Remarks) -> Floats:
    """Return the mean openings a day, by period and zone."""
    periods, _, zones, _ = sample.shape
    length = DAY // periods
    rounded = openings.assign(time=openings["time"].dt.floor(f"{length}s"))
    times, opened = _by_time_and_zone(rounded, sample, "openings", remarks)
    totals = np.zeros((periods, zones))
    np.add.at(totals, times % DAY // length, opened)
    return totals / len(np.unique(times // DAY))


def _by_time_and_zone(
    points: pd.DataFrame, sample: TripSample, setting: str, remarks: Remarks
) -> tuple[Ints, Floats]:
    """Return the distinct times, and the points' summed counts by time and zone."""
    on_fitted_days = np.isin(seconds_of(points["time"]) // DAY, sample.days)
    if on_fitted_days.any():
        points = points[on_fitted_days]
    else:
        remarks.warn(
            f"demand.{setting} covers none of the days that demand is fitted on. "
            "Its own days are taken to be like them."
        )
    zone = locate(points["lat"].to_numpy(), points["lon"].to_numpy(), sample.zoning.zones)
    times, row = np.unique(seconds_of(points["time"]), return_inverse=True)
    totals = np.zeros((len(times), len(sample.zoning.zones)))
    np.add.at(totals, (row[zone >= 0], zone[zone >= 0]), points["count"].to_numpy()[zone >= 0])
    if not totals.any():
        raise InputError(
            f"demand.{setting}: no point lies in a zone of the trip log. Check that it is the "
            "same city, and that latitude and longitude are not swapped."
        )
    return times, totals
