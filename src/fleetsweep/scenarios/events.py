"""A discrete-event simulation of riders and docks, for sampled days and real ones alike.

A rider who finds no vehicle is lost. A ride takes its time. A rider who finds no free dock goes on
to the nearest zone that has one, and that detour is taken to need no time.
"""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled, kernel

LOST = -1
_TRIP_BITS = 32
_TRIP_MASK = 2**_TRIP_BITS - 1


class Trips(NamedTuple):
    """A day's requests. Times are seconds after its midnight, and each end is past its start."""

    start: Ints
    end: Ints
    origin: Ints
    destination: Ints
    vehicle: Ints
    """The type that the rider asks for."""


class Network(NamedTuple):
    docks: Ints
    """By zone, the most vehicles of all types together."""
    nearest: Ints
    """For each zone, all zones in order of their distance from it, itself first."""
    substitution: bool
    """Whether a request that its own type cannot serve passes to the later types."""


class Rides(NamedTuple):
    """What became of each request."""

    served_by: Ints
    """The type of vehicle that was taken, or `LOST`."""
    parked_at: Ints
    """Where a served ride ended. It is not the destination if that was full."""


def network_of(docks: Ints, distance: Floats, substitution: bool) -> Network:
    # Two zones may stand at one point, and each must still come first in its own row.
    ranked = np.where(np.eye(len(docks), dtype=bool), -1, distance)
    nearest = np.argsort(ranked, axis=1, kind="stable").astype(np.int16)
    return Network(docks.astype(np.int64), nearest, substitution)


def events_of(trips: Trips) -> Ints:
    """Return every start and end in order of time. In the same second, the ends come first.

    An event is one number: its time, whether it is a start, and its trip, in that order of bits.
    """
    moments = np.concatenate([2 * trips.end.astype(np.int64), 2 * trips.start.astype(np.int64) + 1])
    moments <<= _TRIP_BITS
    moments.reshape(2, -1)[:] |= np.arange(len(trips.start))
    moments.sort()
    return moments


def events_before(events: Ints, second: int) -> int:
    """Return how many of the events are starts before this second, or ends up to it."""
    return int(np.searchsorted(events, (2 * second + 1) << _TRIP_BITS))


def no_rides(trips: Trips) -> Rides:
    """Return the record that `play` fills in."""
    return Rides(*np.full((2, len(trips.start)), LOST, np.int64))


def simulate(network: Network, trips: Trips, events: Ints, stock: Ints) -> tuple[Rides, Ints]:
    """Play all events from this stock by type and zone. Return the rides and the final stock."""
    rides, stock = no_rides(trips), stock.astype(np.int64)
    play(network, trips, events, stock, rides)
    return rides, stock


@compiled
def play(network: Network, trips: Trips, events: Ints, stock: Ints, rides: Rides) -> None:
    """Play the events, and update `stock` and `rides` in place. A day may be played in parts."""
    for event in events:
        trip = trip_of(event)
        if is_start(event):
            origin = trips.origin[trip]
            kind = type_offered(network, stock, origin, trips.vehicle[trip])
            rides.served_by[trip] = kind
            if kind != LOST:
                stock[kind, origin] -= 1
        elif rides.served_by[trip] != LOST:
            zone = nearest_free(network, stock, trips.destination[trip], -1)
            rides.parked_at[trip] = zone
            stock[rides.served_by[trip], zone] += 1


@kernel
def trip_of(event: int) -> int:
    return int(event & _TRIP_MASK)


@kernel
def is_start(event: int) -> bool:
    return bool((event >> _TRIP_BITS) & 1)


@kernel
def type_offered(network: Network, stock: Ints, zone: int, wanted: int) -> int:
    """Return the type that a rider who asks for `wanted` gets in the zone, or `LOST`."""
    for kind in range(wanted, len(stock) if network.substitution else wanted + 1):
        if stock[kind, zone] > 0:
            return kind
    return LOST


@kernel
def free_docks(network: Network, stock: Ints, zone: int) -> int:
    free: int = network.docks[zone]
    for kind in range(len(stock)):
        free -= stock[kind, zone]
    return free


@kernel
def nearest_free(network: Network, stock: Ints, destination: int, excluded: int) -> int:
    """Return the nearest zone with a free dock, other than `excluded`.

    If there is none, the vehicle is left at the destination all the same.
    """
    if destination != excluded and free_docks(network, stock, destination) > 0:
        return destination
    for rank in range(1, len(network.docks)):
        zone: int = network.nearest[destination, rank]
        if zone != excluded and free_docks(network, stock, zone) > 0:
            return zone
    return destination
