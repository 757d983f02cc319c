"""`local-search` on the mean day: simulated annealing over single price changes."""

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.streams import Stream, scenario_rng
from fleetsweep.core.workers import Progress
from fleetsweep.studies.pricing.fluid import at_prices, change_prices, run_day
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem, SolveBudget

# A temperature is the mean loss accepted, as a share of the profit of that zone and period.
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.05, 0.002
# A pass takes about periods² x zones³ operations, and all passes together get `_WORK` of them.
_WORK, _FEWEST_PASSES, _MOST_PASSES = 4e10, 3, 500
_ROUNDING = 1e-11


def anneal(problem: PricingProblem, budget: SolveBudget) -> PricePlan:
    """Return a price table that no single change improves, unless the time runs out.

    The search starts at the base price and accepts ever smaller losses as it cools. Each change is
    evaluated exactly, over the rest of the day.
    """
    market = problem.market
    day, prices = market.mean_day, market.uniform()
    rng = scenario_rng(problem.seed, Stream.POLICY, 0)
    best, best_profit = prices.copy(), market.mean_profit(prices)
    periods, zones = prices.shape
    # The passes depend on size and not on the clock, so that every machine finds the same table.
    passes = int(np.clip(_WORK / (periods**2 * zones**3), _FEWEST_PASSES, _MOST_PASSES))
    for temperature in np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, passes):
        if budget.deadline.passed:
            break
        earned = run_day(day, prices, market.initial).rentals * at_prices(day.margin, prices)
        allowed = temperature * np.abs(earned) * rng.standard_exponential(prices.shape)
        profit = change_prices(day, prices, market.initial, -allowed)
        if profit > best_profit:
            best, best_profit = prices.copy(), profit
        budget.report(Progress("local-search", best_profit))
    return _descend(problem, best, budget)


def _descend(problem: PricingProblem, prices: Ints, budget: SolveBudget) -> PricePlan:
    """Take improving changes, in place, until the table is a local optimum or time is up."""
    market = problem.market
    least_gain = np.full(prices.shape, _ROUNDING * np.abs(market.mean_day.margin).max())
    while not budget.deadline.passed:
        before = prices.copy()
        profit = change_prices(market.mean_day, prices, market.initial, least_gain)
        budget.report(Progress("local-search", profit))
        if np.array_equal(prices, before):
            return PricePlan(prices)
    return PricePlan(prices, out_of_time=True)
