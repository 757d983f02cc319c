"""A fixed sample of scenarios, on which workers simulate morning stocks."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.blocks import block_size
from fleetsweep.core.workers import ResidentCache, Workers
from fleetsweep.scenarios.demand import DailyRequests, ListedDemand, draw_days_in_a_row
from fleetsweep.studies.relocation.planning import RelocationTask
from fleetsweep.studies.relocation.refinement.marginals import change_values
from fleetsweep.studies.relocation.simulator import simulate_in_a_row

_REQUESTS_IN_ALL = 6_000_000
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 100, 2000
_SIMULATED_PER_SOLVED = 10
"""Simulating a day is far cheaper than solving it, so the sample may exceed `scenarios.train`."""
_REQUESTS_PER_BLOCK = 400_000


@dataclass(frozen=True)
class _Drawn:
    days: list[DailyRequests]

    @property
    def nbytes(self) -> int:
        return sum(day.requests.nbytes for day in self.days)


@dataclass(frozen=True)
class Sample:
    """A job whose blocks are scenarios of `relocation.days_ahead` days each."""

    task: RelocationTask
    stream: int

    @property
    def probabilities(self) -> Floats:
        """A listed scenario comes several times, each with another order of arrival."""
        wanted = min(_REQUESTS_IN_ALL / self._requests, _MOST_SCENARIOS)
        wanted = min(max(wanted, _FEWEST_SCENARIOS), _SIMULATED_PER_SOLVED * self.task.scenarios)
        if not isinstance(self.task.problem.demand, ListedDemand):
            return np.full(int(wanted), 1 / int(wanted))
        rounds = int(np.ceil(max(wanted, _FEWEST_SCENARIOS) / self.task.scenarios))
        return np.tile(self.task.probabilities, rounds) / rounds

    def earnings(self, workers: Workers, stocks: list[Ints]) -> Floats:
        """Return by stock and scenario the profit before the cost of tonight's moves."""
        answers = workers.map(self, self._blocks, {"stocks": np.array(stocks)})
        return np.hstack([answer["earnings"] for answer in answers])

    def change_values(self, workers: Workers, stock: Ints, weights: Floats) -> Floats:
        """Return the sum of the scenarios' `change_values` around a stock, with these weights."""
        answers = workers.map(self, self._blocks, {"stocks": stock[None], "weights": weights})
        return np.asarray(sum(answer["values"] for answer in answers))

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        task, problem = self.task, self.task.problem
        own = range(len(self.probabilities))[block * self._size : (block + 1) * self._size]
        drawing = problem.demand, task.seed, self.stream, own, task.days_ahead
        days = residents.fetch(block, lambda: _Drawn(draw_days_in_a_row(*drawing))).days
        runs = (simulate_in_a_row(problem, days, stock) for stock in request["stocks"])
        if "weights" in request:
            weights = request["weights"][own.start : own.stop, None, None, None]
            return {"values": (weights * change_values(problem, next(runs))).sum(axis=0)}
        end_value = 0.0 if problem.end_value is None else problem.end_value
        earnings = [
            sum(day.profit for day in run) + (end_value * run[-1].stock).sum(axis=(1, 2))
            for run in runs
        ]
        return {"earnings": np.array(earnings) - problem.start_value}

    @property
    def _requests(self) -> float:
        return max(float(self.task.problem.demand.rates.sum()) * self.task.days_ahead, 1.0)

    @property
    def _size(self) -> int:
        return block_size(self._requests, _REQUESTS_PER_BLOCK, (5, 10, 25, 50, 125))

    @property
    def _blocks(self) -> range:
        return range(-(-len(self.probabilities) // self._size))
