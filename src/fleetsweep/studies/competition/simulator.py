"""Simulates a week request by request. Each takes any vehicle in its zone, whoever owns it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.competition.forecasts import FlowForecast
from fleetsweep.studies.competition.market.demand import WeekScenario
from fleetsweep.studies.competition.model import OWN, RIVAL
from fleetsweep.studies.competition.observations import ObservedCounts
from fleetsweep.studies.competition.policies import problem_for
from fleetsweep.studies.competition.search import plan_moves
from fleetsweep.studies.competition.setup import MarketSetup

_LOST = -1


class WeekSimulation:
    """One week under one policy, period by period."""

    def __init__(self, setup: MarketSetup, week: WeekScenario) -> None:
        self.setup, self.week = setup, week
        self.standing = setup.standing.copy()
        self.moves, self.cost = 0, 0.0
        counts = np.zeros((3, len(week.requests), *self.standing.shape))
        self.record = ObservedCounts(setup.market.now, counts[0], counts[1], counts[2])
        self._served_by = np.full(len(week.origin), _LOST, np.int8)

    def move(self, moves: Ints, net: Ints) -> None:
        """Carry out rows of origin, destination and count, whose net effect by zone is `net`."""
        origin, destination, count = moves.T
        self.standing[OWN] += net
        self.moves += int(count.sum())
        self.cost += float((count * self.setup.move_cost[origin, destination]).sum())

    def play(self, first: int, end: int) -> Self:
        """Simulate the periods from `first` up to, but not including, `end`."""
        record = self.record
        counts = record.available[first:end], record.inflow[first:end], record.outflow[first:end]
        _play(self.week, first, self.standing, self._served_by, *counts)
        return self

    def perfect_forecast(self, period: int, horizon: int, own_share: Floats) -> FlowForecast:
        """Return the true requests, and the arrivals that follow if nothing more is moved."""
        requests = self.week.requests[period : period + horizon]
        available, inflow, outflow = np.zeros((3, len(requests), *self.standing.shape))
        # This marks requests that are still to come, which the real run then marks again.
        _play(self.week, period, self.standing.copy(), self._served_by, available, inflow, outflow)
        return FlowForecast(requests * own_share, inflow[:, OWN], requests, inflow.sum(axis=1))


@dataclass(frozen=True)
class WeekInformation:
    """What the policies are told during one week."""

    horizon: int
    feed_is_down: Bools
    """Whether the rivals' feed is down at the decision before each period."""
    own_share: Floats
    """The own fleet's share of each zone's rentals in earlier weeks."""
    forecasts: list[FlowForecast] | None
    """One for each period. None stands for perfect information."""


def simulate_policy(
    policy: str, setup: MarketSetup, week: WeekScenario, information: WeekInformation
) -> WeekSimulation:
    """Simulate a week with a rolling horizon: plan before each period, and make only its moves."""
    run, periods = WeekSimulation(setup, week), len(week.requests)
    seen = run.standing.copy()
    for period in range(periods):
        seen[OWN] = run.standing[OWN]
        if not information.feed_is_down[period]:
            seen[RIVAL] = run.standing[RIVAL]
        # No decision looks past the end of the week, whatever its information.
        horizon = min(information.horizon, periods - period)
        if information.forecasts is None:
            forecast = run.perfect_forecast(period, horizon, information.own_share)
        else:
            forecast = FlowForecast(*(counts[:horizon] for counts in information.forecasts[period]))
        plan = plan_moves(problem_for(policy, setup, seen, forecast))
        run.move(plan.first_moves, plan.net[0])
        run.play(period, period + 1)
    return run


@compiled
def _play(
    week: WeekScenario,
    first: int,
    standing: Ints,
    served_by: Ints,
    available: Floats,
    inflow: Floats,
    outflow: Floats,
) -> None:
    """Play as many periods from `first` as the three counts have rows, and fill those in."""
    requests = len(week.origin)
    for row in range(len(available)):
        for zone in range(standing.shape[1]):
            available[row, OWN, zone] = standing[OWN, zone]
            available[row, RIVAL, zone] = standing[RIVAL, zone]
        for place in range(week.period_starts[first + row], week.period_starts[first + row + 1]):
            request = week.events[place]
            if request < requests:
                zone = week.origin[request]
                vehicles = standing[OWN, zone] + standing[RIVAL, zone]
                served_by[request] = _LOST
                if vehicles:
                    owner = OWN if week.pick[request] * vehicles < standing[OWN, zone] else RIVAL
                    served_by[request] = owner
                    standing[owner, zone] -= 1
                    outflow[row, owner, zone] += 1
            elif served_by[request - requests] != _LOST:
                owner, zone = served_by[request - requests], week.destination[request - requests]
                standing[owner, zone] += 1
                inflow[row, owner, zone] += 1
