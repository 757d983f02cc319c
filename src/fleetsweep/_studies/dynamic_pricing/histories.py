"""What vehicles went on to earn from where they stood or left, until the end of that day."""

from typing import NamedTuple

import numpy as np

from fleetsweep._core.arrays import Floats, Ints, compiled
from fleetsweep._scenarios.settings import MINUTES_PER_DAY
from fleetsweep._studies.dynamic_pricing.market import Day
from fleetsweep._studies.dynamic_pricing.simulator import Rentals


class Sightings(NamedTuple):
    """Vehicles at points, from and until some minute of the day."""

    point: Floats
    since: Floats
    until: Floats
    later_profit: Floats


class History(NamedTuple):
    idle: Sightings
    departing: Sightings
    """Each lasts a moment, and its profit leaves out the rental that is starting."""


def simulated_history(day: Day, rentals: Rentals) -> History:
    renters = np.flatnonzero(rentals.stand >= 0)
    fleet, left = len(day.stand_spot) - len(day.time), rentals.stand[renters]
    later = _profit_from_each_stand(rentals.stand, rentals.profit, fleet)
    since = np.concatenate([np.zeros(fleet), day.time + day.minutes])
    until = np.full(len(since), float(MINUTES_PER_DAY))
    until[left] = start = day.time[renters]
    used = np.concatenate([np.arange(fleet), fleet + renters])
    used = used[since[used] < MINUTES_PER_DAY]
    return History(
        Sightings(day.stand_point[used], since[used], until[used], later[used]),
        Sightings(day.stand_point[left], start, start, later[fleet + renters]),
    )


@compiled
def _profit_from_each_stand(taken: Ints, profit: Floats, fleet: int) -> Floats:
    later = np.zeros(fleet + len(taken))
    for customer in range(len(taken) - 1, -1, -1):
        if taken[customer] >= 0:
            later[taken[customer]] = profit[customer] + later[fleet + customer]
    return later
