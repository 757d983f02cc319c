"""The paper's integer program (1) to (5), with a variable for each trip and vehicle."""

from collections import namedtuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

Trip = namedtuple("Trip", "request origin destination start arrival profit")


def possible_trips(day, terms, policy):
    km = terms.distance_km
    for request in range(len(day)):
        ends = (day.origin, day.destination, day.start, day.arrival, day.fare)
        asked = Trip(request, *(column[request] for column in ends))
        yield asked
        changed = {
            "start-time": [asked._replace(start=asked.start + 1)],
            "arrival-time": [asked._replace(arrival=asked.arrival - 1)],
        }
        for end in ("origin", "destination"):
            changed[end] = [
                asked._replace(**{end: zone})
                for zone in range(len(km))
                if zone not in (asked.origin, asked.destination)
                and km[getattr(asked, end), zone] <= terms.walk_km
            ]
        for name, trips in changed.items():
            for trip in trips if day.accepts[request] and policy in (name, "any") else []:
                periods = trip.arrival - trip.start
                if periods and km[trip.origin, trip.destination] <= periods * terms.km_per_period:
                    yield trip._replace(profit=trip.profit * (1 - terms.discount))


def best_profit(day, terms, policy):
    trips = list(possible_trips(day, terms, policy))
    request, origin, destination, start, arrival, profit = map(np.array, zip(*trips, strict=True))
    homes = np.repeat(np.arange(len(day.vehicles)), day.vehicles)
    each_vehicle = np.eye(len(homes))
    same_request = np.arange(len(day))[:, None] == request
    predecessor = (destination == origin[:, None]) & (arrival <= start[:, None])
    rival_or_self = (origin == origin[:, None]) & (start <= start[:, None])
    periods = np.unique(start)[:, None]
    under_way = (start <= periods) & (periods < arrival)
    found = milp(
        -np.tile(profit, len(homes)),
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint(np.tile(same_request, len(homes)), ub=1),
            LinearConstraint(
                np.kron(each_vehicle, 1.0 * rival_or_self - predecessor),
                ub=(homes[:, None] == origin).ravel(),
            ),
            LinearConstraint(np.kron(each_vehicle, under_way), ub=1),
        ],
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return -found.fun
