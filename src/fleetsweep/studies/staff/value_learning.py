"""Learns marginal values: the trip hours that one more vehicle adds, by period, zone and stock.

Each zone is modelled as a queue of vehicles with Poisson arrivals and requests, and solved by
backward induction from midnight. Simulated days link the zones: they tell how many vehicles arrive
in each, and how many already stand where a trip ends.
"""

from __future__ import annotations

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.studies.staff.marginal_value import MarginalValue
from fleetsweep.studies.staff.problem import RELOCATION, TRIP, StaffProblem
from fleetsweep.studies.staff.simulator import Trace, simulate

_PASSES = 4
_MOST_ENTRIES = 20_000_000


def learn_marginal_values(problem: StaffProblem, days: DailyRequests, min_gain: float) -> Floats:
    """Run approximate policy iteration, and return the values that did best on `days`."""
    trace = Trace(problem, len(days))
    simulate(problem, days, None, trace)
    worth = best = marginal_values(problem, trace.arrivals[TRIP], trace.offered)
    most = -np.inf
    for done in range(1, _PASSES + 1):
        tally = simulate(problem, days, MarginalValue(problem, worth, min_gain), trace)
        if (hours := tally.hours[TRIP].sum()) > most:
            best, most = worth, hours
        arrivals = trace.arrivals[TRIP] + trace.arrivals[RELOCATION]
        # The step is damped, because full steps oscillate between serving a zone and ignoring it.
        worth = worth + (marginal_values(problem, arrivals, trace.offered) - worth) / (done + 1)
    return best.astype(np.float32)


def marginal_values(problem: StaffProblem, arrivals: Floats, offered: Ints) -> Floats:
    """Solve every zone's queue, and return the values by [period, zone, stock].

    Args:
        problem: The requests and their durations.
        arrivals: The mean number of vehicles that arrive, by period and zone.
        offered: The simulated stock before the customers come, by period, day and zone.
    """
    cells, periods, zones = problem.demand.cells, problem.periods, problem.zones
    levels = _levels(problem)
    hours = problem.hours(problem.request_minutes, cells.period)
    back = np.minimum(cells.period + problem.steps(problem.request_minutes), periods)
    worth, on_arrival = np.zeros((periods + 1, zones, levels)), np.zeros((periods + 1, zones))
    arrivals = np.vstack([arrivals, np.zeros(zones)])
    for period in reversed(range(periods)):
        own = slice(*cells.period_starts[period : period + 2])
        onward = hours[own] + on_arrival[back[own], cells.destination[own]]
        requests = problem.departures[period]
        earned = np.bincount(cells.origin[own], problem.demand.rates[own] * onward, zones)
        per_trip = earned / np.maximum(requests, 1e-300)
        chances = _poisson(requests, levels), _poisson(arrivals[period + 1], levels)
        _step_back(worth[period + 1], *chances, per_trip, worth[period])
        found = worth[period, np.arange(zones), np.minimum(offered[period], levels - 1)]
        on_arrival[period] = found.mean(axis=0)
    return worth


def _levels(problem: StaffProblem) -> int:
    """Return how many stock levels to value. No zone can use many more than its daily requests."""
    busiest = problem.departures.sum(axis=0).max()
    useful = min(problem.vehicles.sum() + 1, busiest + 4 * np.sqrt(busiest) + 4)
    return max(int(min(useful, _MOST_ENTRIES / (problem.periods * problem.zones))), 2)


def _poisson(means: Floats, levels: int) -> Floats:
    """Return Poisson probabilities by zone and count, cut off where they become negligible."""
    from scipy.special import gammaln, xlogy

    counts = np.arange(min(int(means.max() + 6 * np.sqrt(means.max())) + 6, levels))
    return np.asarray(np.exp(xlogy(counts, means[:, None]) - means[:, None] - gammaln(counts + 1)))


@compiled
def _step_back(
    later: Floats, requests: Floats, arrivals: Floats, per_trip: Floats, worth: Floats
) -> None:
    """Fill in one period's `worth` from the next period's, which is `later`.

    The extra vehicle makes a trip if there are more requests than other vehicles, or else waits.
    """
    zones, levels = later.shape
    waiting = np.empty(levels)
    for zone in range(zones):
        for others in range(levels):
            waiting[others] = fullest = later[zone, levels - 1]
            for arrived in range(min(arrivals.shape[1], levels - others)):
                excess = later[zone, others + arrived] - fullest
                waiting[others] += arrivals[zone, arrived] * excess
        for others in range(levels):
            worth[zone, others] = per_trip[zone]
            for asked in range(min(requests.shape[1], others + 1)):
                excess = waiting[others - asked] - per_trip[zone]
                worth[zone, others] += requests[zone, asked] * excess
