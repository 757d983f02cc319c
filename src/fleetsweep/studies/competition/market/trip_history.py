"""A market's history from a trip log with an operator column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs import fleet
from fleetsweep.inputs.days import DAY, dates_of, seconds_of
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.scenarios.city import apportion
from fleetsweep.scenarios.fitting import NO_LASTING_IDS
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.scenarios.survey import fleet_survey
from fleetsweep.studies.competition.market.history import (
    MarketHistory,
    check_history_size,
    own_first,
)
from fleetsweep.zones.zoning import Zoning

LONGEST_RENTAL_MINUTES = 180
"""Longer trips are mostly vehicles left unlocked, which pay no fare by the minute."""
_PRIOR_TRIPS = 10
_IN_SERVICE_DAYS = 7


def operators_of(log: TripLog) -> list[str]:
    """Return the operators' names, the one with the most trips first."""
    return [str(name) for name, trips in log.trips["operator"].value_counts().items() if trips]


def history_of_trips(
    log: TripLog, sample: TripSample, operator: str | None, remarks: Remarks
) -> MarketHistory:
    """Return the history of a log.

    Vehicles are followed by their ids if those last, and otherwise availability is inferred from
    the flows.
    """
    operators = own_first(operators_of(log), operator)
    start, end = seconds_of(log.trips["start"]), seconds_of(log.trips["end"])
    zoning, days = sample.zoning, sample.days
    length, zones = DAY // sample.shape[0], len(zoning.zones)
    periods = (days[-1] + 1 - days[0]) * DAY // length
    check_history_size(len(operators), periods, DAY // length, zoning.zones)
    edges = np.arange(days[0] * DAY, (days[-1] + 1) * DAY + 1, length)
    counts = np.empty((3, len(operators), len(edges) - 1, zones))
    standing, followed = [], True
    for number, name in enumerate(operators):
        rows = np.flatnonzero(log.trips["operator"] == name)
        trips, origin, to = log.trips.iloc[rows], zoning.origin[rows], zoning.destination[rows]
        available, inflow, outflow = counts[:, number]
        inflow[:] = _by_period(end[rows], to, edges, zones)[1:-1]
        outflow[:] = _by_period(start[rows], origin, edges, zones)[1:-1]
        if stays := fleet.stays_between_trips(trips, origin, to):
            available[:] = _standing_at(edges[:-1], stays, zones)
            standing.append(_last_seen(trips, to, edges[-1], zones))
        else:
            standing.append(_usual_places(log, rows, zoning))
            available[:] = _inferred_stock(inflow - outflow, standing[-1], DAY // length)
            followed = False
        covered = _days_covered(name, start[rows], days, remarks)
        counts[:, number, ~np.isin(edges[:-1] // DAY, covered)] = np.nan
    if not followed:
        remarks.note(
            "Without lasting vehicle ids, fleet sizes and positions are estimated from the trips, "
            "and periods with no supply cannot be told from those with no demand."
        )
    first, now = edges[[0, -1]] // length
    return MarketHistory(
        zoning=zoning,
        operators=operators,
        first_period=int(first),
        counts=counts,
        supply_is_seen=followed,
        standing=np.stack(standing),
        now=int(now),
        rentals=_rentals(log.trips, zoning),
        hours=np.isfinite(counts.sum(axis=(0, 1, 3))).sum() * length / 3600,
    )


def at_end_of_log(history: MarketHistory, sample: TripSample, remarks: Remarks) -> MarketHistory:
    """Return the history with the positions and the time of the log's last trip."""
    trips, standing = sample.trips, history.standing.copy()
    length, end = DAY // sample.shape[0], int(seconds_of(trips["start"])[-1]) + 1
    for number, name in enumerate(history.operators):
        rows = np.flatnonzero(trips["operator"] == name)
        if fleet.has_lasting_ids(trips["vehicle"].to_numpy()[rows]):
            to = sample.zoning.destination[rows]
            standing[number] = _last_seen(trips.iloc[rows], to, end, standing.shape[1])
        elif number:
            remarks.note(f"'{name}' has no lasting vehicle ids, so its positions are estimated.")
        else:
            raise InputError(NO_LASTING_IDS)
    return replace(history, standing=standing, now=-(-end // length))


def _days_covered(operator: str, starts: Ints, days: Ints, remarks: Remarks) -> Ints:
    """Return the days that an operator's trips span, and warn if the log has others."""
    ends = starts[[0, -1]] // DAY
    covered = days[(ends[0] <= days) & (days <= ends[1])]
    if len(covered) < len(days):
        remarks.warn(
            f"The trips of '{operator}' run from {' to '.join(dates_of(ends))} only, so the "
            f"market's demand leaves out {counted(len(days) - len(covered), 'day')} of the log."
        )
    return np.asarray(covered)


def _by_period(times: Ints, zone: Ints, edges: Ints, zones: int) -> Ints:
    """Count events by period and zone. The first and last rows count those outside the `edges`."""
    period = np.searchsorted(edges, times, side="right")
    counts = np.bincount(period * zones + zone, minlength=(len(edges) + 1) * zones)
    return counts.reshape(-1, zones)


def _standing_at(moments: Ints, stays: fleet.Stays, zones: int) -> Ints:
    """Count the idle vehicles by moment and zone.

    A trip that starts or ends at one of the moments belongs to the period after it.
    """
    came, left = (_by_period(at, stays.zone, moments, zones) for at in (stays.since, stays.until))
    return (came - left).cumsum(axis=0)[:-1]


def _last_seen(trips: pd.DataFrame, destination: Ints, now: int, zones: int) -> Ints:
    """Count, by the zone where their last trip ended, the vehicles used in the last week."""
    start = seconds_of(trips["start"])
    latest = min(now, start[-1] + 1)
    recent = (latest - _IN_SERVICE_DAYS * DAY <= start) & (start < latest)
    recent &= trips["vehicle"].to_numpy() >= 0
    is_last = ~trips["vehicle"][recent].duplicated(keep="last").to_numpy()
    return np.bincount(destination[recent][is_last], minlength=zones)


def _usual_places(log: TripLog, rows: Ints, zoning: Zoning) -> Ints:
    """Estimate an operator's fleet by zone, from where its trips leave vehicles each day."""
    ends, zones = [zoning.origin, zoning.destination], len(zoning.zones)
    left = fleet.left_by_each_day(log.trips, ends[0], ends[1], rows, zones)
    own = replace(log, trips=log.trips.iloc[rows])
    found = fleet_survey(own, "", np.arange(len(rows)), [end[rows] for end in ends], zones)
    return apportion(found.count, left.mean(axis=0))


def _inferred_stock(net_inflow: Floats, usual: Ints, periods_per_day: int) -> Floats:
    """Infer the vehicles by period and zone from the net inflow.

    Each day starts with the vehicles that its trips need, and with the rest in their `usual`
    places.
    """
    by_day = net_inflow.reshape(-1, periods_per_day, len(usual))
    after = by_day.cumsum(axis=1)
    needed = np.maximum(-after.min(axis=1, keepdims=True), 0)
    spare = np.maximum(1 - needed.sum(axis=2, keepdims=True) / max(usual.sum(), 1), 0)
    return np.asarray(needed + spare * usual + after - by_day).reshape(net_inflow.shape)


def _rentals(trips: pd.DataFrame, zoning: Zoning) -> dict[str, tuple[tuple[str, ...], Floats]]:
    """Return the trips by route, and the mean minutes and kilometres of those from each zone.

    The means of a zone with few trips are shrunk towards the city's.
    """
    zones, origin = len(zoning.zones), zoning.origin.astype(np.int64)

    def mean_by_zone(values: Floats) -> Floats:
        total = np.bincount(origin, values, zones) + _PRIOR_TRIPS * values.mean()
        return np.asarray(total / (np.bincount(origin, minlength=zones) + _PRIOR_TRIPS))

    routes = np.bincount(origin * zones + zoning.destination, minlength=zones**2)
    km = distance_km(trips["start_lat"], trips["start_lon"], trips["end_lat"], trips["end_lon"])
    minutes = trips["minutes"].to_numpy(np.float64).clip(0, LONGEST_RENTAL_MINUTES)
    return {
        "routes": (("origin", "destination"), routes.reshape(zones, zones).astype(float)),
        "rental_minutes": (("zone",), mean_by_zone(minutes)),
        "rental_km": (("zone",), mean_by_zone(km)),
    }
