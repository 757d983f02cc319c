"""What is measured of a dispatched day. The first six metrics are those of the paper's Table 4."""

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.results import Metric, Profile
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.solvers.two_stage import relative_gap
from fleetsweep.studies.incentives.day import RequestDay
from fleetsweep.studies.incentives.flow import Dispatch
from fleetsweep.studies.service import SERVICE_LEVEL, TRIPS

_GAP_MEANING = "The most by which the policy's best profit can exceed the one found"
METRICS = (
    Metric("profit", "per day", "Fares less discounts, with the day known in advance"),
    TRIPS,
    Metric("relocations", "per day", "Trips changed for a discount", higher_is_better=False),
    Metric("hours_per_vehicle", "hours per day", "Rented time over the whole fleet"),
    Metric("hours_per_used_vehicle", "hours per day", "The same without the idle vehicles"),
    Metric("idle_vehicles", "vehicles", "Vehicles that make no trip", higher_is_better=False),
    Metric("lost_requests", "per day", "Requests not served", higher_is_better=False),
    SERVICE_LEVEL,
    Metric("optimality_gap", "share", _GAP_MEANING, higher_is_better=False),
)


def day_profiles(zones: tuple[str, ...], periods: range) -> tuple[Profile, ...]:
    labels = tuple(map(str, periods))
    return (
        Profile("rented_by_period", "period", labels, "Vehicles on a trip"),
        Profile("relocations_by_period", "period", labels, "Changed trips, by the start asked for"),
        Profile("lost_by_period", "period", labels, "Lost requests a day, by period"),
        Profile("lost_by_zone", "zone", zones, "Lost requests a day, by origin"),
    )


def measure(
    day: RequestDay, dispatch: Dispatch, bound: float, period_minutes: int, first_period: int
) -> tuple[dict[str, float], dict[str, Ints]]:
    """Return the day's metrics and its profiles."""
    trips, lost = trips_made(day, dispatch, period_minutes), ~dispatch.served
    periods = MINUTES_PER_DAY // period_minutes
    fleet, idle = int(day.vehicles.sum()), idle_vehicles(trips)
    profit, hours = dispatch.profit(day), float(trips.minutes.sum()) / 60
    metrics = {
        "profit": profit,
        "trips": len(trips),
        "relocations": len(dispatch.taken.request),
        "hours_per_vehicle": hours / max(fleet, 1),
        "hours_per_used_vehicle": hours / max(fleet - idle, 1),
        "idle_vehicles": idle,
        "lost_requests": len(day) - len(trips),
        "service_level": len(trips) / len(day) if len(day) else 1.0,
        "optimality_gap": relative_gap(profit, bound),
    }

    def by_period(moments: Ints) -> Ints:
        return np.bincount(moments, minlength=periods)[first_period:periods]

    return metrics, {
        "rented_by_period": np.cumsum(by_period(trips.start) - by_period(trips.arrival)),
        "relocations_by_period": by_period(day.start[dispatch.taken.request]),
        "lost_by_period": by_period(day.start[lost]),
        "lost_by_zone": np.bincount(day.origin[lost], minlength=len(day.vehicles)),
    }


def trips_made(day: RequestDay, dispatch: Dispatch, period_minutes: int) -> RequestDay:
    """Return the served requests, with the accepted changes applied."""
    taken, served = dispatch.taken, dispatch.served
    starts, ends = np.stack([day.origin, day.start]), np.stack([day.destination, day.arrival])
    for end, offers in ((starts, taken.only(taken.at_start)), (ends, taken.only(~taken.at_start))):
        end[:, offers.request] = offers.zone, offers.period
    (origin, start), (destination, arrival) = starts[:, served], ends[:, served]
    minutes = np.minimum(day.minutes[served], (arrival - start) * period_minutes)
    fare, accepts = day.fare[served], day.accepts[served]
    return RequestDay(day.vehicles, origin, destination, start, arrival, minutes, fare, accepts)


def idle_vehicles(trips: RequestDay) -> int:
    """Count the vehicles that make no trip, assuming that used ones always go out again first.

    That is the sum over the zones of the lowest stock that each reaches during the day.
    """
    zone = np.concatenate([trips.destination, trips.origin])
    step = np.repeat([1, -1], len(trips))
    # The sort is stable, so a period's arrivals come before its departures.
    order = np.lexsort((np.concatenate([trips.arrival, trips.start]), zone))
    net = np.bincount(zone, step, len(trips.vehicles))
    change = np.cumsum(step[order]) - (np.cumsum(net) - net)[zone[order]]
    lowest = np.zeros(len(trips.vehicles))
    np.minimum.at(lowest, zone[order], change)
    return int(trips.vehicles.sum() + lowest.sum())
