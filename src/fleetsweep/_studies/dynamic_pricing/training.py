"""The work on training days: learning from the base price, and then watching each policy."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Arrays
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Job, Residents, Workers
from fleetsweep._scenarios.settings import MINUTES_PER_DAY
from fleetsweep._studies.dynamic_pricing.histories import simulated_history
from fleetsweep._studies.dynamic_pricing.market import Market
from fleetsweep._studies.dynamic_pricing.policies import BASELINE, policy_of
from fleetsweep._studies.dynamic_pricing.simulator import Simulation
from fleetsweep._studies.dynamic_pricing.values import Kernel, vehicle_values

_DAYS_PER_BLOCK = 50
_MOST_BLOCKS = 64
_MOST_SPOTS_ANSWERED = 100_000
"""Over all blocks. Each answers with about 3 kB a spot, which the driver holds and journals."""


def learn(market: Market, days: int, kernel: Kernel | None, workers: Workers) -> Arrays:
    """What the fleet earns at the base price. With a kernel, also the values of vehicles."""
    blocks = _blocks(market, days)
    sums = _total(_Learning(market, blocks, kernel), len(blocks), {}, workers)
    mean = np.asarray(sums["profit"] / (days * MINUTES_PER_DAY * max(market.fleet, 1)))
    return {"profit_per_vehicle_minute": mean, **(vehicle_values(sums["kernel"]) if kernel else {})}


def watch(
    market: Market, days: int, policies: tuple[str, ...], learned: Arrays, workers: Workers
) -> Arrays:
    """A day's mean `profit` by policy, and `trips` and summed `prices` by period and zone too."""
    blocks = _blocks(market, days)
    sums = _total(_Watching(market, blocks, policies), len(blocks), learned, workers)
    return {name: total / days for name, total in sums.items()}


@dataclass(frozen=True)
class _Learning:
    market: Market
    blocks: tuple[range, ...]
    kernel: Kernel | None

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        market, kernel, profit = self.market, self.kernel, np.zeros(())
        policy = policy_of(BASELINE, market, {})
        sums = kernel.no_sums() if kernel else np.zeros(0)
        for index in self.blocks[block]:
            day = market.day(Stream.TRAIN, index)
            rentals = Simulation(market, day).run(policy)
            profit += rentals.profit.sum()
            if kernel:
                kernel.add(simulated_history(day, rentals), sums)
        return {"profit": profit, "kernel": sums}


@dataclass(frozen=True)
class _Watching:
    market: Market
    blocks: tuple[range, ...]
    policies: tuple[str, ...]

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        market, profit = self.market, np.zeros(len(self.policies))
        policies = [policy_of(name, market, request) for name in self.policies]
        trips, prices = np.zeros((2, len(policies), market.periods, len(market.city.zones)))
        for index in self.blocks[block]:
            day = market.day(Stream.TRAIN, index)
            simulation = Simulation(market, day)
            for row, rentals in enumerate(map(simulation.run, policies)):
                rented = rentals.stand >= 0
                start = day.period[rented], day.stand_zone[rentals.stand[rented]]
                np.add.at(trips[row], start, 1.0)
                np.add.at(prices[row], start, market.tariff.prices[rentals.price[rented]])
                profit[row] += rentals.profit.sum()
        return {"profit": profit, "trips": trips, "prices": prices}


def _blocks(market: Market, days: int) -> tuple[range, ...]:
    most = min(_MOST_BLOCKS, max(_MOST_SPOTS_ANSWERED // len(market.area.zone), 1))
    size = max(_DAYS_PER_BLOCK, -(-days // most))
    return tuple(range(days)[first : first + size] for first in range(0, days, size))


def _total(job: Job, blocks: int, request: Arrays, workers: Workers) -> Arrays:
    answers = workers.map(job, range(blocks), request)
    workers.release(job)
    return {name: np.asarray(sum(answer[name] for answer in answers)) for name in answers[0]}
