"""What a log tells about the fleet: its size, and where vehicles stand between trips."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import DAY, seconds_of

MIN_TRIPS_PER_VEHICLE = 3
"""With fewer, the ids change between trips or the log is too short to show the fleet."""
_MIN_CONTINUITY = 0.5
_UNSEEN_STAY = DAY
"""How long a vehicle is taken to stand where no later or earlier trip confirms it."""


@dataclass(frozen=True)
class Stays:
    """Spans of time in which one vehicle stood in one zone."""

    trip: Ints
    """The trip that led to the stay, or that ended it."""
    zone: Ints
    since: Ints
    until: Ints


def has_lasting_ids(vehicle: Ints) -> bool:
    """Return whether nearly all trips have a vehicle id, and ids recur enough to be followed."""
    known = vehicle[vehicle >= 0]
    distinct = int(np.count_nonzero(np.bincount(known)))
    return bool(len(known) >= max(0.9 * len(vehicle), MIN_TRIPS_PER_VEHICLE * distinct, 1))


def stays_between_trips(trips: pd.DataFrame, origin: Ints, destination: Ints) -> Stays | None:
    """Follow each vehicle from trip to trip. Return None if the ids do not allow that.

    A vehicle whose next trip starts in another zone was moved at an unknown time, which is taken to
    be halfway between the trips.
    """
    vehicle = trips["vehicle"].to_numpy()
    if not has_lasting_ids(vehicle):
        return None
    order = np.argsort(vehicle, kind="stable")[np.count_nonzero(vehicle < 0) :].astype(np.int32)
    same = np.append(np.diff(vehicle[order]) == 0, False)
    stayed = same & (destination[order] == np.roll(origin[order], -1))
    if stayed.sum() < _MIN_CONTINUITY * same.sum():
        return None
    start, end = seconds_of(trips["start"]), seconds_of(trips["end"])
    stay = start[np.roll(order, -1)]
    stay -= end[order]
    stay = stay.clip(0, np.iinfo(np.int32).max).astype(np.int32)
    stay[~stayed] = np.minimum(stay[~stayed] // 2, _UNSEEN_STAY)
    stay[~same] = _UNSEEN_STAY
    appears = np.flatnonzero(~np.roll(stayed, 1))
    since = np.concatenate([end[order], start[order[appears]] - stay[appears - 1]])
    return Stays(
        trip=np.concatenate([order, order[appears]]),
        zone=np.concatenate([destination[order], origin[order[appears]]]),
        since=since,
        until=since + np.concatenate([stay, stay[appears - 1]]),
    )


def standing_at_midnight(stays: Stays, kind: Ints, days: Ints, shape: tuple[int, int]) -> Floats:
    """Mean vehicles by type and zone at the end of these days. `kind` is each trip's type."""
    midnights = (days + 1) * DAY
    nights = np.searchsorted(midnights, stays.until)
    nights -= np.searchsorted(midnights, stays.since)
    over = np.flatnonzero((nights > 0) & (kind[stays.trip] >= 0))
    standing = np.zeros(shape)
    np.add.at(standing, (kind[stays.trip[over]], stays.zone[over]), nights[over])
    return standing / len(days)


def left_by_each_day(
    trips: pd.DataFrame, origin: Ints, destination: Ints, chosen: Ints, zones: int
) -> Ints:
    """Return, by day and zone, the vehicles that the `chosen` trips leave there by the day's end.

    Each zone starts with the fewest vehicles that its departures need. So a day's sum is also the
    smallest fleet that could have made its trips without relocation.
    """
    start, end = seconds_of(trips["start"]), seconds_of(trips["end"])
    left = []
    for day in np.split(chosen, np.flatnonzero(np.diff(start[chosen] // DAY)) + 1):
        zone = np.concatenate([destination[day], origin[day]])
        # A trip whose end is rounded down to its start must still leave before it arrives.
        time = np.concatenate([np.maximum(end[day], start[day] + 1), start[day]])
        order = np.argsort(time, kind="stable")
        stock = pd.Series(np.repeat([1, -1], len(day))[order]).groupby(zone[order]).cumsum()
        lowest = np.zeros(zones, np.int64)
        np.minimum.at(lowest, zone[order], stock.to_numpy())
        net = np.bincount(destination[day], minlength=zones)
        left.append(net - np.bincount(origin[day], minlength=zones) - lowest)
    return np.stack(left)


def vehicles_in_use(vehicle: Ints, starts: Ints) -> int:
    """Return the median, over runs of seven days with trips, of the number of distinct vehicles."""
    day = np.cumsum(np.diff(starts // DAY, prepend=starts[0] // DAY) > 0)
    weeks = np.split(vehicle, np.flatnonzero(np.diff(day // 7)) + 1)
    whole = weeks[: max((day[-1] + 1) // 7, 1)]
    return round(float(np.median([len(pd.unique(week[week >= 0])) for week in whole])))
