"""`local-search` on the mean day: single price changes, each evaluated exactly."""

import numpy as np

from fleetsweep._core.arrays import Ints
from fleetsweep._core.streams import Stream, scenario_rng
from fleetsweep._core.workers import Progress
from fleetsweep._studies.pricing.fluid import at_prices, change_prices, run_day
from fleetsweep._studies.pricing.problem import Effort, Plan, Task

# The usual loss that a change may bring, as a share of the profit of its own zone and period.
_HOTTEST, _COLDEST = 0.05, 0.002
_WORK, _FEWEST_PASSES, _MOST_PASSES = 4e10, 3, 500
_ROUNDING = 1e-11


def anneal(task: Task, effort: Effort) -> Plan:
    """Start at the base price, accept ever smaller losses, and end where no one change gains."""
    market = task.market
    day, prices = market.mean_day, market.uniform()
    rng = scenario_rng(task.seed, Stream.POLICY, 0)
    best, best_profit = prices.copy(), market.mean_profit(prices)
    for temperature in np.geomspace(_HOTTEST, _COLDEST, _passes(*prices.shape)):
        if effort.deadline.passed:
            break
        earned = run_day(day, prices, market.initial).rentals * at_prices(day.margin, prices)
        allowed = temperature * np.abs(earned) * rng.standard_exponential(prices.shape)
        profit = change_prices(day, prices, market.initial, -allowed)
        if profit > best_profit:
            best, best_profit = prices.copy(), profit
        effort.report(Progress("local-search", best_profit))
    return _descend(task, best, effort)


def _descend(task: Task, prices: Ints, effort: Effort) -> Plan:
    market = task.market
    least_gain = np.full(prices.shape, _ROUNDING * np.abs(market.mean_day.margin).max())
    while not effort.deadline.passed:
        before = prices.copy()
        profit = change_prices(market.mean_day, prices, market.initial, least_gain)
        effort.report(Progress("local-search", profit))
        if np.array_equal(prices, before):
            return Plan(prices)
    return Plan(prices, out_of_time=True)


def _passes(periods: int, zones: int) -> int:
    """Set by size and not by the clock, so that the table is the same on every machine."""
    return int(np.clip(_WORK / (periods**2 * zones**3), _FEWEST_PASSES, _MOST_PASSES))
