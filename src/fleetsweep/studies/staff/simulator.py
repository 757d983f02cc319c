"""Simulates days period by period: arrivals, then customers, then the staff's orders.

All the days of a block advance together, so a policy is called once a period for all of them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, TRIP, StaffProblem

DAY, KIND, ORIGIN, DESTINATION = range(4)
"""The columns of an array of orders, which has a row for each staff member who leaves."""
MAX_LAGS = 8
"""The number of past periods, the current one included, that policies can see."""


@dataclass
class DispatchState:
    """What a dispatcher knows once a period's customers have left. Arrays are [day, zone]."""

    vehicles: Ints
    staff: Ints
    """The staff who are free to take an order."""
    bound_for: Ints
    """Staff on their way, by [kind of journey, day, zone]. Customers' destinations are unknown."""
    recent: list[Ints] = field(default_factory=list)
    """`vehicles` in the last periods, this one first."""

    def empty_orders(self) -> Ints:
        """Return an uninitialised array with room for one order for each free staff member."""
        return np.empty((self.staff.sum(), 4), np.int32)


class StaffPolicy(Protocol):
    def orders(self, period: int, now: DispatchState) -> Ints:
        """Return rows of (day, kind, origin, destination), without changing `now`."""


@dataclass(frozen=True)
class DayTotals:
    """The totals of simulated days."""

    journeys: Floats
    """By kind and day, like `hours`."""
    hours: Floats
    conflicts: Floats
    """By day."""
    lost: Floats
    """Lost requests by period and zone, summed over the days."""
    ending: Ints
    """By day and zone, where the vehicles stand once every journey has ended."""

    @classmethod
    def empty(cls, problem: StaffProblem, days: int) -> DayTotals:
        lost = np.zeros((problem.periods, problem.zones))
        ending = np.zeros((days, problem.zones), np.int64)
        return cls(np.zeros((3, days)), np.zeros((3, days)), np.zeros(days), lost, ending)


class Trace:
    """The details of simulated days that training and the report need."""

    def __init__(self, problem: StaffProblem, days: int) -> None:
        self.offered = np.zeros((problem.periods, days, problem.zones), np.int32)
        """Vehicles before each period's customers, and `idle` after them."""
        self.idle = np.zeros_like(self.offered)
        self.arrivals = np.zeros((3, problem.periods, problem.zones))
        """Means over the days, by kind of journey, like `routes`."""
        self.routes = np.zeros((3, problem.zones, problem.zones))


def simulate(
    problem: StaffProblem,
    days: DailyRequests,
    policy: StaffPolicy | None,
    trace: Trace | None = None,
) -> DayTotals:
    """Simulate the days under a policy, or with no orders, and fill in `trace` if it is given."""
    cells, count = problem.demand.cells, len(days)
    tally, now = DayTotals.empty(problem, count), _at_midnight(problem, count)
    longest = problem.steps(problem.usual_minutes.max() * problem.pace.max(keepdims=True)).item()
    due = np.zeros((longest + 1, 3, count, problem.zones), np.int32)
    next_request = days.starts[:-1].copy()
    routes = cells.origin[days.requests], cells.destination[days.requests]
    for period in range(problem.periods):
        minutes = problem.minutes(period)
        arrive = (period + problem.steps(minutes)) % len(due)
        travel = arrive, problem.hours(minutes, period), due, tally.journeys, tally.hours
        arriving = due[period % len(due)]
        _arrive(arriving, now.vehicles, now.staff, now.bound_for)
        if trace:
            trace.offered[period], trace.arrivals[:, period] = now.vehicles, arriving.mean(axis=1)
        queue = days.requests, *routes, next_request, days.starts, cells.period_starts[period + 1]
        _serve(*queue, now.vehicles, tally.lost[period], *travel)
        if trace:
            trace.idle[period] = now.vehicles
        if policy:
            tally.conflicts[:] += np.maximum(arriving[TRANSIT] - now.vehicles, 0).sum(axis=1)
            now.recent = [now.vehicles.copy(), *now.recent[: MAX_LAGS - 1]]
            orders = policy.orders(period, now)
            _send(orders, now.vehicles, now.staff, now.bound_for, *travel)
            if trace:
                np.add.at(trace.routes, tuple(orders[:, KIND:].T), 1 / count)
        arriving[:] = 0
    tally.ending[:] = now.vehicles + due[:, [TRIP, RELOCATION]].sum(axis=(0, 1))
    return tally


def _at_midnight(problem: StaffProblem, days: int) -> DispatchState:
    vehicles, staff = (
        np.tile(start.astype(np.int32), (days, 1)) for start in (problem.vehicles, problem.staff)
    )
    return DispatchState(vehicles, staff, np.zeros((3, days, problem.zones), np.int32))


@compiled
def _arrive(arriving: Ints, vehicles: Ints, staff: Ints, bound_for: Ints) -> None:
    for day in range(vehicles.shape[0]):
        for zone in range(vehicles.shape[1]):
            drivers, riders = arriving[RELOCATION, day, zone], arriving[TRANSIT, day, zone]
            vehicles[day, zone] += arriving[TRIP, day, zone] + drivers
            if drivers or riders:
                staff[day, zone] += drivers + riders
                bound_for[RELOCATION, day, zone] -= drivers
                bound_for[TRANSIT, day, zone] -= riders


@compiled
def _serve(
    requests: Ints,
    origins: Ints,
    destinations: Ints,
    next_request: Ints,
    starts: Ints,
    first_later_cell: int,
    vehicles: Ints,
    lost: Floats,
    arrive: Ints,
    hours: Floats,
    due: Ints,
    journeys: Floats,
    total_hours: Floats,
) -> None:
    """Serve one period's requests, first come, first served, and advance `next_request`."""
    for day in range(len(next_request)):
        request = next_request[day]
        while request < starts[day + 1] and requests[request] < first_later_cell:
            origin, destination = origins[request], destinations[request]
            if vehicles[day, origin]:
                vehicles[day, origin] -= 1
                due[arrive[TRIP, origin, destination], TRIP, day, destination] += 1
                journeys[TRIP, day] += 1
                total_hours[TRIP, day] += hours[TRIP, origin, destination]
            else:
                lost[origin] += 1
            request += 1
        next_request[day] = request


@compiled
def _send(
    orders: Ints,
    vehicles: Ints,
    staff: Ints,
    bound_for: Ints,
    arrive: Ints,
    hours: Floats,
    due: Ints,
    journeys: Floats,
    total_hours: Floats,
) -> None:
    """Carry out the orders, and schedule their arrivals in the ring buffer `due`."""
    for row in range(len(orders)):
        day, kind = orders[row, DAY], orders[row, KIND]
        origin, destination = orders[row, ORIGIN], orders[row, DESTINATION]
        staff[day, origin] -= 1
        vehicles[day, origin] -= kind == RELOCATION
        if staff[day, origin] < 0 or vehicles[day, origin] < 0:
            raise RuntimeError("A policy sent a staff member or a vehicle that is not there.")
        bound_for[kind, day, destination] += 1
        due[arrive[kind, origin, destination], kind, day, destination] += 1
        journeys[kind, day] += 1
        total_hours[kind, day] += hours[kind, origin, destination]
