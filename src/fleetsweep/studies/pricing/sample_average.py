"""`local-search` on training days: improve the sample average of profit, round after round."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.core.blocks import block_size
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Progress, ResidentCache
from fleetsweep.studies.pricing.days import PricingDays, SampledDay, revenue_and_profit
from fleetsweep.studies.pricing.fluid import at_prices
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem, SolveBudget

_MOST_ROUNDS = 12
_SMALLEST_PROGRESS = 1e-4
# A table has thousands of entries, and many of them gain on the training days by chance.
_STANDARD_ERRORS = 1.0
# With fewer customers on all training days together, a standard error means nothing.
_FEWEST_CUSTOMERS = 30
# Changes that gain one at a time may lose together, so several shares of them are tried.
_SHARES_TRIED = (1.0, 0.4, 0.1, 0.0)
_NUMBERS_PER_BLOCK = 1_500_000
_MOST_DAYS_PER_BLOCK = 250
_BLOCKS_AT_ONCE = 64


@dataclass(frozen=True)
class _DayBlock:
    """The days of one block, which a worker keeps between rounds."""

    days: list[SampledDay]

    @property
    def nbytes(self) -> int:
        return sum(day.nbytes for day in self.days)


@dataclass(frozen=True)
class _TrainingJob:
    """The job that sums over blocks of training days.

    A request with `tables` is answered with each table's profit. One with `prices` is answered with
    the gain of every single change to that table, and with its square.
    """

    days: PricingDays
    count: int

    @property
    def block_size(self) -> int:
        return block_size(self.days.size, _NUMBERS_PER_BLOCK, range(1, _MOST_DAYS_PER_BLOCK + 1))

    @property
    def is_too_rare(self) -> Bools:
        """Return, by period and zone, where too few customers come to justify a change."""
        requests = self.days.market.rates.sum(axis=2)
        if self.days.noise is not None:
            return np.asarray(requests == 0)
        return np.asarray(self.count * requests < _FEWEST_CUSTOMERS)

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        numbers = range(self.count)[block * self.block_size : (block + 1) * self.block_size]
        days = residents.fetch(
            block, lambda: _DayBlock([self.days.draw(Stream.TRAIN, number) for number in numbers])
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

    def means(self, budget: SolveBudget, request: Arrays) -> Arrays:
        """Run the request on every block, and return the answers as means per day."""
        blocks, totals = range(-(-self.count // self.block_size)), dict[str, Floats]()
        for first in blocks[::_BLOCKS_AT_ONCE]:
            batch = blocks[first : first + _BLOCKS_AT_ONCE]
            for answer in budget.workers.map(self, batch, request):
                totals = {name: totals.get(name, 0.0) + part for name, part in answer.items()}
        return {name: total / self.count for name, total in totals.items()}


def improve_on_days(
    problem: PricingProblem, count: int, start: Ints, budget: SolveBudget
) -> PricePlan:
    """Return a table improved by local search on `count` training days.

    The search begins with the better of `start` and the base price.
    """
    training = _TrainingJob(PricingDays(problem.market, problem.model.noise, problem.seed), count)
    base = problem.market.uniform()
    prices, profit = _best_of([base, np.where(training.is_too_rare, base, start)], training, budget)
    for _ in range(_MOST_ROUNDS):
        budget.report(Progress("local-search on training days", profit))
        if out_of_time := budget.deadline.passed:
            break
        if not (tables := _changed_tables(prices, training, budget)):
            break
        tried, tried_profit = _best_of(tables, training, budget)
        progress = tried_profit - profit
        if progress > 0:
            prices, profit = tried, tried_profit
        if progress <= _SMALLEST_PROGRESS * abs(profit):
            break
    budget.workers.release(training)
    return PricePlan(prices, out_of_time=out_of_time, training_profit=profit)


def _best_of(tables: list[Ints], training: _TrainingJob, budget: SolveBudget) -> tuple[Ints, float]:
    """Return the table with the highest mean profit on the training days, and that profit."""
    profits = training.means(budget, {"tables": np.array(tables)})["profit"]
    return tables[profits.argmax()], float(profits.max())


def _changed_tables(prices: Ints, training: _TrainingJob, budget: SolveBudget) -> list[Ints]:
    """Return the tables to try next, which make all, some or one of the promising changes.

    A change is promising if its mean gain exceeds its standard error.
    """
    means = training.means(budget, {"prices": prices})
    variance = np.maximum(means["squared_gain"] - means["gain"] ** 2, 0)
    cautious_gains = means["gain"] - _STANDARD_ERRORS * np.sqrt(variance / training.count)
    cautious_gains[training.is_too_rare] = 0
    best = cautious_gains.argmax(axis=2)
    gains = at_prices(cautious_gains, best).ravel()
    ranked = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    tables = []
    for count in dict.fromkeys(max(int(share * len(ranked)), 1) for share in _SHARES_TRIED):
        tables.append(prices.copy())
        tables[-1].flat[ranked[:count]] = best.flat[ranked[:count]]
    return tables if len(ranked) else []
