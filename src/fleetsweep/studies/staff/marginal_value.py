"""A greedy policy: each staff member takes the job that adds most trip time per period of work."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, StaffProblem
from fleetsweep.studies.staff.simulator import DAY, DESTINATION, KIND, ORIGIN, DispatchState


@dataclass(frozen=True)
class MarginalValue:
    problem: StaffProblem
    worth: Floats
    """By [period, zone, n], the trip hours that one more vehicle adds by midnight.

    n is the number of vehicles there before the period's customers. The last n stands for all
    larger ones, and the last period for midnight.
    """
    min_gain: float
    """In hours."""

    def orders(self, period: int, now: DispatchState) -> Ints:
        steps, orders = self.problem.steps(self.problem.minutes(period)), now.empty_orders()
        np.fill_diagonal(steps[TRANSIT], 0)
        longest_job = steps[TRANSIT].max() + steps[RELOCATION].max()
        ahead = self.worth[period + 1 : period + 1 + longest_job].astype(np.float64)
        stocks = now.vehicles.copy(), now.bound_for.copy()
        return orders[: _assign(ahead, steps, self.min_gain, now.staff, *stocks, orders)]


@compiled
def _assign(
    worth: Floats,
    steps: Ints,
    min_gain: float,
    staff: Ints,
    vehicles: Ints,
    bound_for: Ints,
    orders: Ints,
) -> int:
    """Write the free staff's orders into `orders`, and return how many there are.

    A job may start with a scooter ride to the vehicle. Only that leg is ordered, and the rider
    chooses again on arrival.
    """
    count = 0
    gains = np.empty(worth.shape[:2])
    for day in range(len(staff)):
        parked, drivers, riders = vehicles[day], bound_for[RELOCATION, day], bound_for[TRANSIT, day]
        for origin in range(len(parked)):
            for _ in range(staff[day, origin]):
                pickup, target = _best_job(
                    origin, worth, steps, min_gain, parked, drivers, riders, gains
                )
                if pickup < 0:
                    break
                drivers[target] += 1
                if pickup == origin:
                    parked[pickup] -= 1
                    orders[count, KIND], orders[count, DESTINATION] = RELOCATION, target
                else:
                    riders[pickup] += 1
                    orders[count, KIND], orders[count, DESTINATION] = TRANSIT, pickup
                orders[count, DAY], orders[count, ORIGIN] = day, origin
                count += 1
    return count


@compiled
def _best_job(
    origin: int,
    worth: Floats,
    steps: Ints,
    min_gain: float,
    parked: Ints,
    drivers: Ints,
    riders: Ints,
    gains: Floats,
) -> tuple[int, int]:
    """Return the zones in which to fetch a vehicle and to leave it, or -1 if no job pays.

    `worth` starts with the next period. `drivers` and `riders` count the staff bound for each zone.
    """
    last, zones, fullest = worth.shape[0] - 1, worth.shape[1], worth.shape[2] - 1
    most = 0.0
    for wait in range(last + 1):
        for zone in range(zones):
            gains[wait, zone] = worth[wait, zone, min(parked[zone] + drivers[zone], fullest)]
            most = max(most, gains[wait, zone])
    job, best = (-1, -1), 0.0
    for pickup in range(zones):
        ride = steps[TRANSIT, origin, pickup]
        if parked[pickup] <= (riders[pickup] if ride else 0):
            continue
        left = max(parked[pickup] + drivers[pickup] - riders[pickup] - 1, 0)
        loss = worth[min(ride, last), pickup, min(left, fullest)]
        if most - loss <= max(best * (ride + 1), min_gain):
            continue
        for target in range(zones):
            busy = ride + steps[RELOCATION, pickup, target]
            net = gains[min(busy - 1, last), target] - loss
            if net > best * busy and net > min_gain and target != pickup:
                job, best = (pickup, target), net / busy
    return job
