"""Requests served and lost, as most studies report them."""

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats
from fleetsweep.core.figures import Column, Lines
from fleetsweep.core.results import Metric, Profile
from fleetsweep.studies.charts import profile_chart

TRIPS = Metric("trips", "per day", "Requests served")
LOST_REQUESTS = Metric("lost_requests", "per day", "Requests that found no vehicle", False)
SERVICE_LEVEL = Metric("service_level", "share", "Requests served, as a share of all requests")
LOSSES_BY_ZONE = Column("lost_by_zone", "Lost requests a day")


def service_metrics(trips: Floats, requests: Floats) -> dict[str, Floats]:
    """Return the three metrics above. A day with no requests has a service level of 1."""
    return {
        TRIPS.name: trips,
        LOST_REQUESTS.name: requests - trips,
        SERVICE_LEVEL.name: ratio(trips, requests, 1.0),
    }


def loss_profiles(zones: tuple[str, ...], periods: int) -> tuple[Profile, ...]:
    numbers = tuple(map(str, range(periods)))
    return (
        Profile("lost_by_zone", "zone", zones, "Lost requests a day, by origin"),
        Profile("lost_by_period", "period", numbers, "Lost requests a day, by period"),
    )


def summed_losses(lost: Floats) -> dict[str, Floats]:
    """Return the values of `loss_profiles`, given lost requests by [policy, period, zone]."""
    return {"lost_by_zone": lost.sum(axis=1), "lost_by_period": lost.sum(axis=2)}


def loss_chart(periods: Column) -> Lines:
    title = "When requests find no vehicle"
    return profile_chart(title, "lost_by_period", periods, "Lost requests in the period")
