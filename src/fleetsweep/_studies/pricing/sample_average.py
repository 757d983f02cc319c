"""`local-search` on training days: change the prices that gain on average, round after round."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Progress, Residents
from fleetsweep._studies.pricing.days import Day, Days, revenue_and_profit
from fleetsweep._studies.pricing.fluid import at_prices
from fleetsweep._studies.pricing.problem import Effort, Plan, Task

_MOST_ROUNDS = 12
_SMALLEST_PROGRESS = 1e-4
# A table has thousands of entries, and many of them gain on the training days by chance.
_STANDARD_ERRORS = 1.0
# With fewer customers on all training days together, a standard error means nothing.
_FEWEST_CUSTOMERS = 30
# Changes that each gain alone may clash, so the best of these shares of them is taken.
_SHARES_TRIED = (1.0, 0.4, 0.1, 0.0)
_NUMBERS_PER_BLOCK = 1_500_000
_MOST_DAYS_PER_BLOCK = 250
_BLOCKS_AT_ONCE = 64


@dataclass(frozen=True)
class _Block:
    days: list[Day]

    @property
    def nbytes(self) -> int:
        return sum(day.nbytes for day in self.days)


@dataclass(frozen=True)
class _Training:
    """Sums over a block of days: each of some `tables`' profit, or the gains around `prices`."""

    days: Days
    count: int

    @property
    def block_size(self) -> int:
        return int(np.clip(_NUMBERS_PER_BLOCK // self.days.size, 1, _MOST_DAYS_PER_BLOCK))

    @property
    def is_too_rare(self) -> Bools:
        """By period and zone, where the base price stays for want of evidence."""
        requests = self.days.market.rates.sum(axis=2)
        if self.days.noise is not None:
            return np.asarray(requests == 0)
        return np.asarray(self.count * requests < _FEWEST_CUSTOMERS)

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        numbers = range(self.count)[block * self.block_size : (block + 1) * self.block_size]
        days = residents.fetch(
            block, lambda: _Block([self.days.draw(Stream.TRAIN, number) for number in numbers])
        ).days
        tariff = self.days.market.tariff
        if "tables" in request:
            profits = [
                sum(revenue_and_profit(tariff, prices, day.serve(prices))[1] for day in days)
                for prices in request["tables"]
            ]
            return {"profit": np.array(profits)}
        total, squares = np.zeros((2, *request["prices"].shape, len(tariff.fare_per_minute)))
        for day in days:
            gains = day.single_gains(request["prices"])
            total += gains
            squares += gains * gains
        return {"gain": total, "squared_gain": squares}

    def means(self, effort: Effort, request: Arrays) -> Arrays:
        blocks, totals = range(-(-self.count // self.block_size)), dict[str, Floats]()
        for first in blocks[::_BLOCKS_AT_ONCE]:
            for answer in effort.workers.map(
                self, blocks[first : first + _BLOCKS_AT_ONCE], request
            ):
                totals = {name: totals.get(name, 0.0) + part for name, part in answer.items()}
        return {name: total / self.count for name, total in totals.items()}


def improve_on_days(task: Task, count: int, start: Ints, effort: Effort) -> Plan:
    """Begin with the better of `start` and the base price."""
    training = _Training(Days(task.market, task.model.noise, task.seed), count)
    base = task.market.uniform()
    prices, profit = _best_of([base, np.where(training.is_too_rare, base, start)], training, effort)
    out_of_time = False
    for _ in range(_MOST_ROUNDS):
        effort.report(Progress("local-search on training days", profit))
        if out_of_time := effort.deadline.passed:
            break
        if not (tables := _changed_tables(prices, training, effort)):
            break
        tried, tried_profit = _best_of(tables, training, effort)
        progress = tried_profit - profit
        if progress > 0:
            prices, profit = tried, tried_profit
        if progress <= _SMALLEST_PROGRESS * abs(profit):
            break
    effort.workers.release(training)
    return Plan(prices, out_of_time=out_of_time, training_profit=profit)


def _best_of(tables: list[Ints], training: _Training, effort: Effort) -> tuple[Ints, float]:
    profits = training.means(effort, {"tables": np.array(tables)})["profit"]
    return tables[profits.argmax()], float(profits.max())


def _changed_tables(prices: Ints, training: _Training, effort: Effort) -> list[Ints]:
    means = training.means(effort, {"prices": prices})
    variance = np.maximum(means["squared_gain"] - means["gain"] ** 2, 0)
    sure_gains = means["gain"] - _STANDARD_ERRORS * np.sqrt(variance / training.count)
    sure_gains[training.is_too_rare] = 0
    best = sure_gains.argmax(axis=2)
    gains = at_prices(sure_gains, best).ravel()
    ranked = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    tables = []
    for count in dict.fromkeys(max(int(share * len(ranked)), 1) for share in _SHARES_TRIED):
        tables.append(prices.copy())
        tables[-1].flat[ranked[:count]] = best.flat[ranked[:count]]
    return tables if len(ranked) else []
