"""The expected trip hours that one more vehicle adds, by period, zone and vehicles there.

Each zone is a queue of vehicles with Poisson arrivals and requests, solved backwards from
midnight. Zones are tied by simulated days, which tell how many vehicles arrive and how many a
trip finds at its end.
"""

from __future__ import annotations

import numpy as np

from fleetsweep._core.arrays import Floats, Ints, compiled
from fleetsweep._scenarios.demand import Days
from fleetsweep._studies.staff.marginal_value import MarginalValue
from fleetsweep._studies.staff.problem import RELOCATION, TRIP, Problem
from fleetsweep._studies.staff.simulator import Trace, simulate

_PASSES = 4
_MOST_ENTRIES = 20_000_000


def learn_worth(problem: Problem, days: Days, min_gain: float) -> Floats:
    """Values and the policy that follows them are improved in turn. The best on `days` is kept."""
    trace = Trace(problem, len(days))
    simulate(problem, days, None, trace)
    worth = best = zone_worth(problem, trace.arrivals[TRIP], trace.offered)
    most = -np.inf
    for done in range(1, _PASSES + 1):
        tally = simulate(problem, days, MarginalValue(problem, worth, min_gain), trace)
        if (hours := tally.hours[TRIP].sum()) > most:
            best, most = worth, hours
        arrivals = trace.arrivals[TRIP] + trace.arrivals[RELOCATION]
        # Whole steps swing between serving a zone and neglecting it.
        worth = worth + (zone_worth(problem, arrivals, trace.offered) - worth) / (done + 1)
    return best.astype(np.float32)


def zone_worth(problem: Problem, arrivals: Floats, offered: Ints) -> Floats:
    """`arrivals` is by period and zone, and `offered` has the vehicles by period, day and zone."""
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


def _levels(problem: Problem) -> int:
    """No zone has use for many more vehicles than it has requests in a day."""
    busiest = problem.departures.sum(axis=0).max()
    useful = min(problem.vehicles.sum() + 1, busiest + 4 * np.sqrt(busiest) + 4)
    return max(int(min(useful, _MOST_ENTRIES / (problem.periods * problem.zones))), 2)


def _poisson(means: Floats, levels: int) -> Floats:
    """By zone, the chance of 0, 1, 2 and so on, as far as it matters."""
    from scipy.special import gammaln, xlogy

    counts = np.arange(min(int(means.max() + 6 * np.sqrt(means.max())) + 6, levels))
    return np.asarray(np.exp(xlogy(counts, means[:, None]) - means[:, None] - gammaln(counts + 1)))


@compiled
def _step_back(
    later: Floats, requests: Floats, arrivals: Floats, per_trip: Floats, worth: Floats
) -> None:
    """With more requests than other vehicles the extra one makes a trip. Otherwise it waits."""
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
