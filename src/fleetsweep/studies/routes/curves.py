"""What each vehicle in a station's morning stock adds to a day's profit.

Raviv and Kolka (2013) take each station alone, and count its failures for every morning stock.
Here the rest of the city is kept in the picture. A day is first simulated from a reference stock.
A backward pass then finds what one more or one fewer vehicle would be worth in each place at each
moment, as in infinitesimal perturbation analysis. So a station sees only the riders who really
arrive, and a rental is also worth what its vehicle goes on to earn elsewhere.

With one type of vehicle, the first vehicle more and the first vehicle fewer than the reference are
valued as a new simulation would value them, unless their rides lead back to the same station.
Larger changes, and types that share docks, are first-order estimates.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled, kernel
from fleetsweep.scenarios.events import (
    LOST,
    Network,
    Rides,
    Trips,
    free_docks,
    is_start,
    nearest_free,
    simulate,
    trip_of,
    type_offered,
)


class PricedDay(NamedTuple):
    trips: Trips
    events: Ints
    reward: Floats
    """By type and request, the fare plus the cost that losing the rider would have."""
    full_dock_cost: float


class _TripValues(NamedTuple):
    """By type or by request, values that include all later effects on the city."""

    arrival: Floats
    """By type and request, what its vehicle is worth from the moment that the ride ends."""
    elsewhere: Floats
    """By request, what its vehicle is worth in the nearest free zone but where it was parked."""


def add_marginal_values(
    network: Network, day: PricedDay, reference: Ints, weight: float, marginal: Floats
) -> None:
    """Add the day's values, times `weight`, to `marginal[zone, type, n]` for vehicle n + 1."""
    rides, stock = simulate(network, day.trips, day.events, reference)
    values = _TripValues(np.zeros(day.reward.shape), np.zeros(len(rides.served_by)))
    # The backward pass undoes the day, and leaves `stock` as it was in the morning.
    _value_trips(network, day, rides, stock, values, np.zeros(stock.shape), np.zeros(stock.shape))
    paths = np.zeros((*marginal.shape[:2], 3), np.int64)
    paths[..., _HIGHEST] = np.minimum(network.docks, marginal.shape[2])[:, None]
    _value_stocks(network, day, rides, stock, values, paths, weight, marginal)


def concave(marginal: Floats, docks: Ints) -> Floats:
    """Return the nearest marginal values that never rise. Past the docks, the last one repeats."""
    falling = np.zeros_like(marginal)
    for zone, kind in np.ndindex(marginal.shape[:2]):
        if levels := min(docks[zone], marginal.shape[2]):
            fitted = isotonic_regression(marginal[zone, kind, :levels], increasing=False).x
            falling[zone, kind, :levels], falling[zone, kind, levels:] = fitted, fitted[-1]
    return falling


@compiled
def _value_trips(
    network: Network,
    day: PricedDay,
    rides: Rides,
    stock: Ints,
    values: _TripValues,
    more: Floats,
    fewer: Floats,
) -> None:
    """Go back through the day. By type and zone, `more` is what one more vehicle would earn from
    the present moment on, and `fewer` is what one fewer would lose.
    """
    for event in day.events[::-1]:
        trip = trip_of(event)
        if is_start(event):
            _undo_start(network, day, rides, stock, values, more, fewer, trip)
            continue
        destination = day.trips.destination[trip]
        if rides.served_by[trip] != LOST:
            stock[rides.served_by[trip], rides.parked_at[trip]] -= 1
        zone = nearest_free(network, stock, destination, -1)
        detour = day.full_dock_cost * (zone != destination)
        for kind in range(len(stock)):
            own = fewer if kind == rides.served_by[trip] else more
            values.arrival[kind, trip] = own[kind, zone] - detour
        if rides.served_by[trip] != LOST:
            _undo_return(network, day, rides, stock, values, more, fewer, trip)


@kernel
def _undo_start(
    network: Network,
    day: PricedDay,
    rides: Rides,
    stock: Ints,
    values: _TripValues,
    more: Floats,
    fewer: Floats,
    trip: int,
) -> None:
    zone, wanted, served = day.trips.origin[trip], day.trips.vehicle[trip], rides.served_by[trip]
    end = len(stock) if network.substitution else wanted + 1
    # The types before the one that served were absent, so one more of them would be taken.
    for kind in range(wanted, end if served == LOST else served):
        more[kind, zone] = _rental_value(day, values, kind, trip)
        if served != LOST:
            more[kind, zone] += more[served, zone] - _rental_value(day, values, served, trip)
    if served == LOST:
        return
    if stock[served, zone] == 0:
        fewer[served, zone] = _rental_value(day, values, served, trip)
        instead = type_offered(network, stock, zone, wanted)
        if instead != LOST:
            fewer[served, zone] += fewer[instead, zone] - _rental_value(day, values, instead, trip)
    stock[served, zone] += 1


@kernel
def _undo_return(
    network: Network,
    day: PricedDay,
    rides: Rides,
    stock: Ints,
    values: _TripValues,
    more: Floats,
    fewer: Floats,
    trip: int,
) -> None:
    destination, zone, own = (
        day.trips.destination[trip],
        rides.parked_at[trip],
        rides.served_by[trip],
    )
    values.elsewhere[trip] = more[own, nearest_free(network, stock, destination, zone)]
    # With one vehicle fewer, a full zone that the rider passed would have taken her.
    for passed in network.nearest[destination]:
        if passed == zone:
            break
        if free_docks(network, stock, passed) == 0:
            loss = fewer[own, zone] - day.full_dock_cost * (passed == destination)
            for kind in range(len(stock)):
                if kind != own:
                    fewer[kind, passed] += loss - more[own, passed]
            fewer[own, passed] = loss
    # With one vehicle more, a zone whose last dock she took would have sent her on.
    if free_docks(network, stock, zone) == 1:
        gain = values.elsewhere[trip] - day.full_dock_cost * (zone == destination)
        for kind in range(len(stock)):
            if kind != own:
                more[kind, zone] += gain - fewer[own, zone]
        more[own, zone] = gain


@kernel
def _rental_value(day: PricedDay, values: _TripValues, kind: int, trip: int) -> float:
    value: float = day.reward[kind, trip] + values.arrival[kind, trip]
    return value


# A station is followed from every morning stock at once. Two stocks one vehicle apart stay so until
# the lower is empty at a request or the higher is full at a return. That settles the vehicle's
# value, and from then on the two are the same. So it is enough to keep the lowest and the highest
# morning stock that are still apart, and the net inflow that all between them have had.
_LOWEST, _HIGHEST, _INFLOW = range(3)


@compiled
def _value_stocks(
    network: Network,
    day: PricedDay,
    rides: Rides,
    stock: Ints,
    values: _TripValues,
    paths: Ints,
    weight: float,
    marginal: Floats,
) -> None:
    for event in day.events:
        trip = trip_of(event)
        served = rides.served_by[trip]
        if is_start(event):
            _settle_request(network, day, stock, values, paths, weight, marginal, trip)
            if served != LOST:
                stock[served, day.trips.origin[trip]] -= 1
        elif served != LOST:
            destination, parked = day.trips.destination[trip], rides.parked_at[trip]
            sent_on = values.arrival[served, trip] + day.full_dock_cost * (parked != destination)
            for zone in network.nearest[destination]:
                value = values.elsewhere[trip] if zone == parked else sent_on
                value -= day.full_dock_cost * (zone == destination)
                _settle_return(network, stock, paths, marginal, zone, served, weight * value)
                if zone == parked:
                    break
            stock[served, parked] += 1


@kernel
def _settle_request(
    network: Network,
    day: PricedDay,
    stock: Ints,
    values: _TripValues,
    paths: Ints,
    weight: float,
    marginal: Floats,
    trip: int,
) -> None:
    zone, wanted = day.trips.origin[trip], day.trips.vehicle[trip]
    for kind in range(wanted, len(stock) if network.substitution else wanted + 1):
        lowest = paths[zone, kind, _LOWEST]
        if lowest < paths[zone, kind, _HIGHEST] and lowest + paths[zone, kind, _INFLOW] <= 0:
            value = _rental_value(day, values, kind, trip)
            if network.substitution and kind + 1 < len(stock):
                instead = type_offered(network, stock, zone, kind + 1)
                # The rider would have taken a later type, whose vehicle now stays for another.
                value = value if instead == LOST else value - day.reward[instead, trip]
            marginal[zone, kind, lowest] += weight * value
            paths[zone, kind, _LOWEST] += 1
        paths[zone, kind, _INFLOW] -= 1
        if stock[kind, zone] > 0:
            return


@kernel
def _settle_return(
    network: Network, stock: Ints, paths: Ints, marginal: Floats, zone: int, own: int, value: float
) -> None:
    for kind in range(len(stock)):
        highest = paths[zone, kind, _HIGHEST]
        room = free_docks(network, stock, zone) + stock[kind, zone]
        if highest > paths[zone, kind, _LOWEST] and highest + paths[zone, kind, _INFLOW] >= room:
            marginal[zone, kind, highest - 1] += value
            paths[zone, kind, _HIGHEST] -= 1
    paths[zone, own, _INFLOW] += 1
