"""The generated city with two car-sharing fleets. None of it is real."""

from dataclasses import replace
from heapq import heappop, heappush

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.scenarios.city import apportion
from fleetsweep.scenarios.synthetic import synthetic_log

OPERATORS = ("own", "rival")
_FLEETS = (450, 550)
_SEED = 1
_RESET_HOUR = 4
# Cars do not mind the hill, so as many drive home as to work.
_FLOWS = (
    ("homes", "jobs", 800, 120, 8.0, 1.0),
    ("jobs", "homes", 800, 120, 17.3, 1.3),
    ("jobs", "jobs", 300, 150, 12.7, 1.5),
    ("homes", "homes", 500, 800, 14.0, 3.5),
    ("homes", "leisure", 300, 600, 18.5, 2.2),
    ("leisure", "homes", 300, 600, 21.0, 1.4),
)


def synthetic_market() -> TripLog:
    """Return sixteen weeks of the requests that found a car, with its id and operator."""
    log = synthetic_log(["car"], _FLOWS)
    trips = log.trips
    points = [trips[f"{end}_lat"] + 1j * trips[f"{end}_lon"] for end in ("start", "end")]
    codes, stations = pd.factorize(np.concatenate(points))
    origin, destination = codes.reshape(2, -1)
    # Both follow demand, but one leans to the west of the city and the other to the east.
    east = (stations.imag - stations.imag.mean()) / stations.imag.std()
    layouts = [
        apportion(size, np.sqrt(np.bincount(origin)) * np.exp(lean * east))
        for size, lean in zip(_FLEETS, (-0.4, 0.4), strict=True)
    ]
    start, end = seconds_of(trips["start"]), seconds_of(trips["end"])
    vehicle = _rent(start, end, origin, destination, np.stack(layouts))
    operator = pd.Categorical.from_codes((vehicle >= _FLEETS[0]).astype(int), pd.Index(OPERATORS))
    served = trips.assign(vehicle=vehicle, operator=operator)[vehicle >= 0]
    return replace(log, trips=served.reset_index(drop=True))


def _rent(start: Ints, end: Ints, origin: Ints, destination: Ints, layouts: Ints) -> Ints:
    """Return the car that each request takes at its station, or -1 if there is none.

    Each night, both fleets are moved back to their `layouts`.
    """
    picks = np.random.default_rng(_SEED).random(len(start))
    wanted = layouts.tolist()
    parked = _restored([list(range(sum(_FLEETS))), *([] for _ in wanted[0][1:])], wanted)
    on_the_road: list[tuple[int, int, int]] = []
    night, taken = int(start[0]) // DAY * DAY + _RESET_HOUR * 3600, []
    columns = (column.tolist() for column in (start, end, origin, destination, picks))
    for now, until, station, target, pick in zip(*columns, strict=True):
        while on_the_road and on_the_road[0][0] <= now:
            _, car, place = heappop(on_the_road)
            parked[place].append(car)
        if now >= night:
            parked, night = _restored(parked, wanted), night + DAY
        cars = parked[station]
        taken.append(cars.pop(int(pick * len(cars))) if cars else -1)
        if taken[-1] >= 0:
            heappush(on_the_road, (until, taken[-1], target))
    return np.array(taken, np.int32)


def _restored(parked: list[list[int]], wanted: list[list[int]]) -> list[list[int]]:
    """Return the cars by station, after each operator has restored its wanted layout."""
    restored: list[list[int]] = [[] for _ in parked]
    for is_rival, layout in enumerate(wanted):
        own = [[car for car in cars if (car >= _FLEETS[0]) == is_rival] for cars in parked]
        spare = [car for cars, room in zip(own, layout, strict=True) for car in cars[room:]]
        for station, (cars, room) in enumerate(zip(own, layout, strict=True)):
            lacking = max(room - len(cars), 0)
            restored[station] += cars[:room] + spare[:lacking]
            del spare[:lacking]
    return restored
