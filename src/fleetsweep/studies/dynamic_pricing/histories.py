"""What vehicles went on to earn from where they stood or left, until the end of that day."""

from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.studies.dynamic_pricing.market import DayScenario
from fleetsweep.studies.dynamic_pricing.simulator import CustomerOutcomes


class VehicleVisits(NamedTuple):
    """Vehicles seen at a point between two minutes of the day, with what they earned later."""

    point: Floats
    since: Floats
    until: Floats
    later_profit: Floats


class VehicleHistory(NamedTuple):
    """The observations that the values of idle and of departing vehicles are fitted on."""

    idle: VehicleVisits
    departing: VehicleVisits
    """Each of these lasts only a moment, and its profit leaves out the rental that is starting."""


def simulated_history(day: DayScenario, rentals: CustomerOutcomes) -> VehicleHistory:
    """Return the history of the vehicles on one simulated day."""
    renters = np.flatnonzero(rentals.position >= 0)
    fleet, left = len(day.position_spot) - len(day.time), rentals.position[renters]
    later = _profit_from_each_position(rentals.position, rentals.profit, fleet)
    since = np.concatenate([np.zeros(fleet), day.time + day.minutes])
    until = np.full(len(since), float(MINUTES_PER_DAY))
    until[left] = start = day.time[renters]
    used = np.concatenate([np.arange(fleet), fleet + renters])
    used = used[since[used] < MINUTES_PER_DAY]
    return VehicleHistory(
        VehicleVisits(day.position_point[used], since[used], until[used], later[used]),
        VehicleVisits(day.position_point[left], start, start, later[fleet + renters]),
    )


@compiled
def _profit_from_each_position(taken: Ints, profit: Floats, fleet: int) -> Floats:
    """Return what the vehicle at each position earns from then on, by a backward pass."""
    later = np.zeros(fleet + len(taken))
    for customer in range(len(taken) - 1, -1, -1):
        if taken[customer] >= 0:
            later[taken[customer]] = profit[customer] + later[fleet + customer]
    return later
