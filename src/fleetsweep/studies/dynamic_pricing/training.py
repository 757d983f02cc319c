"""The work on training days: learning values at the base price, and tabulating each policy."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import ResidentCache, Workers, map_once
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.studies.dynamic_pricing.histories import simulated_history
from fleetsweep.studies.dynamic_pricing.market import LogitMarket
from fleetsweep.studies.dynamic_pricing.policies import BASELINE, policy_of
from fleetsweep.studies.dynamic_pricing.simulator import DaySimulator
from fleetsweep.studies.dynamic_pricing.values import KernelSmoother, vehicle_values

TRAINING_DAYS = 300
_DAYS_PER_BLOCK = 50
_MOST_BLOCKS = 64
_MOST_SPOTS_ANSWERED = 100_000
"""The limit on spots times blocks.

A block's answer has about 3 kB a spot, which the driver holds and journals.
"""


def learn_values(
    market: LogitMarket, days: int, kernel: KernelSmoother | None, workers: Workers
) -> Arrays:
    """Return the profit per vehicle and minute at the base price.

    With a kernel, also return the values of idle and of departing vehicles.
    """
    sums = _total(_LearningJob(market, _blocks(market, days), kernel), {}, workers)
    mean = np.asarray(sums["profit"] / (days * MINUTES_PER_DAY * max(market.fleet, 1)))
    return {"profit_per_vehicle_minute": mean, **(vehicle_values(sums["kernel"]) if kernel else {})}


def tabulate_prices(
    market: LogitMarket, days: int, policies: tuple[str, ...], learned: Arrays, workers: Workers
) -> Arrays:
    """Return each policy's daily means on the training days.

    `profit` is by policy. `trips` and the sum of their `prices` are by policy, period and zone.
    """
    sums = _total(_TabulationJob(market, _blocks(market, days), policies), learned, workers)
    return {name: total / days for name, total in sums.items()}


@dataclass(frozen=True)
class _LearningJob:
    """The job that sums profit and kernel weights over blocks of days at the base price."""

    market: LogitMarket
    blocks: tuple[range, ...]
    kernel: KernelSmoother | None

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        market, kernel, profit = self.market, self.kernel, np.zeros(())
        policy = policy_of(BASELINE, market, {})
        sums = kernel.zero_sums() if kernel else np.zeros(0)
        for index in self.blocks[block]:
            day = market.day(Stream.TRAIN, index)
            rentals = DaySimulator(market, day).run(policy)
            profit += rentals.profit.sum()
            if kernel:
                kernel.add(simulated_history(day, rentals), sums)
        return {"profit": profit, "kernel": sums}


@dataclass(frozen=True)
class _TabulationJob:
    """The job that sums each policy's profit, trips and prices over blocks of days."""

    market: LogitMarket
    blocks: tuple[range, ...]
    policies: tuple[str, ...]

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        market, profit = self.market, np.zeros(len(self.policies))
        policies = [policy_of(name, market, request) for name in self.policies]
        trips, prices = np.zeros((2, len(policies), market.periods, len(market.city.zones)))
        for index in self.blocks[block]:
            day = market.day(Stream.TRAIN, index)
            for row, rentals in enumerate(map(DaySimulator(market, day).run, policies)):
                rented = rentals.position >= 0
                start = day.period[rented], day.position_zone[rentals.position[rented]]
                np.add.at(trips[row], start, 1.0)
                np.add.at(prices[row], start, market.tariff.prices[rentals.price[rented]])
                profit[row] += rentals.profit.sum()
        return {"profit": profit, "trips": trips, "prices": prices}


def _blocks(market: LogitMarket, days: int) -> tuple[range, ...]:
    """Split the training days into blocks, few enough that their answers fit in memory."""
    most = min(_MOST_BLOCKS, max(_MOST_SPOTS_ANSWERED // len(market.grid.zone), 1))
    size = max(_DAYS_PER_BLOCK, -(-days // most))
    return tuple(range(days)[first : first + size] for first in range(0, days, size))


def _total(job: _LearningJob | _TabulationJob, request: Arrays, workers: Workers) -> Arrays:
    """Run the job on all its blocks, and return the sum of the answers."""
    answers = map_once(workers, job, range(len(job.blocks)), request)
    return {name: np.asarray(sum(answer[name] for answer in answers)) for name in answers[0]}
