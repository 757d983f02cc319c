"""A fitted market of one fleet and its rivals, from which weeks of requests are drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._scenarios.days import is_of_kind
from fleetsweep._scenarios.demand import Cells, PoissonDemand
from fleetsweep._scenarios.settings import MINUTES_PER_DAY

DAYS_PER_WEEK = 7
_BALANCING_ROUNDS = 30


class Week(NamedTuple):
    """The market's requests, whoever serves them."""

    origin: Ints
    destination: Ints
    pick: Floats
    """From 0 to 1: which of the vehicles in its zone a request takes."""
    events: Ints
    """In order of time. Request n starts at event n, and ends at n plus the number of requests."""
    period_starts: Ints
    """Each period's first event, and the first one after the week."""
    requests: Floats
    """By period and zone."""


@dataclass(frozen=True)
class Market:
    period_minutes: int
    now: int
    """The period in which every week begins, numbered from the start of 1970."""
    departures: Floats
    """Expected requests on weekdays and at weekends, by period of the day and zone."""
    arrivals: Floats
    """The same for where they lead. Only the proportions count."""
    routes: Floats
    """How strongly each origin is tied to each destination."""
    rental_minutes: Floats
    """By origin."""
    day_spread: float

    @property
    def periods_per_day(self) -> int:
        return MINUTES_PER_DAY // self.period_minutes

    @property
    def periods_per_week(self) -> int:
        return DAYS_PER_WEEK * self.periods_per_day

    def usual(self, rates: Floats, periods: int) -> Floats:
        """`departures` or `arrivals` by period from now."""
        day, period = np.divmod(self.now + np.arange(periods), self.periods_per_day)
        return rates[is_of_kind(day, "weekends").astype(np.int64), period]

    def week(self, rng: np.random.Generator) -> Week:
        period, origin, destination = self._requests(rng)
        start = period + rng.random(len(period))
        end = start + np.maximum(self.rental_minutes[origin], 1) / self.period_minutes
        times = np.concatenate([start, end])
        events, periods = np.argsort(times), self.periods_per_week
        zones = len(self.routes)
        requests = np.bincount(period * zones + origin, minlength=periods * zones)
        return Week(
            origin,
            destination,
            rng.random(len(period)),
            events,
            np.searchsorted(times[events], np.arange(periods + 1)),
            requests.reshape(periods, zones).astype(np.float64),
        )

    def _requests(self, rng: np.random.Generator) -> Ints:
        """Rows of period, origin and destination. A week that starts by day touches eight days."""
        today, skipped = divmod(self.now, self.periods_per_day)
        days = []
        for day, weekend in enumerate(is_of_kind(today + np.arange(DAYS_PER_WEEK + 1), "weekends")):
            demand = self._demands[int(weekend)]
            cells, drawn = demand.cells, demand.day(rng, day)
            period = cells.period[drawn] + np.int64(day * self.periods_per_day - skipped)
            days.append([period, cells.origin[drawn], cells.destination[drawn]])
        requests = np.concatenate(days, axis=1)
        inside = (requests[0] >= 0) & (requests[0] < self.periods_per_week)
        return np.ascontiguousarray(requests[:, inside])

    @cached_property
    def _demands(self) -> list[PoissonDemand]:
        demands = []
        for departures, arrivals in zip(self.departures, self.arrivals, strict=True):
            rates = route_rates(self.routes, departures, arrivals)
            period, origin, destination = (part.astype(np.int32) for part in np.nonzero(rates))
            cells = Cells(len(rates), period, origin, destination, np.zeros_like(period))
            demands.append(PoissonDemand(cells, rates[rates > 0], self.day_spread))
        return demands


def route_rates(routes: Floats, departures: Floats, arrivals: Floats) -> Floats:
    """By period, origin and destination: `routes`, scaled in turn to the two sets of totals."""
    arrivals = arrivals + 1e-9 * (arrivals.sum(axis=1, keepdims=True) + 1)
    arrivals *= (departures.sum(axis=1) / arrivals.sum(axis=1))[:, None]
    pull = arrivals
    for _ in range(_BALANCING_ROUNDS):
        push = departures / np.maximum(np.einsum("od,pd->po", routes, pull), 1e-200)
        rates_in = np.einsum("od,po->pd", routes, push)
        last_pull, pull = pull, arrivals / np.maximum(rates_in, 1e-200)
    return np.asarray(push[:, :, None] * routes * last_pull[:, None, :])
