"""A fitted market of one fleet and its rivals, from which weeks of requests are drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import MINUTES_PER_DAY, is_of_kind
from fleetsweep.scenarios.demand import DemandCells, PoissonDemand

DAYS_PER_WEEK = 7
_BALANCING_ROUNDS = 30


class WeekScenario(NamedTuple):
    """One week of the market's requests, whoever serves them."""

    origin: Ints
    destination: Ints
    pick: Floats
    """A uniform random number that decides which of the vehicles in its zone a request takes."""
    events: Ints
    """The events in order of time.

    Event n is the start of request n, and its end is event n plus the number of requests.
    """
    period_starts: Ints
    """Each period's first event, and the first one after the week."""
    requests: Floats
    """By period and zone."""


@dataclass(frozen=True)
class MarketDemand:
    """The demand that all operators share."""

    period_minutes: int
    now: int
    """The period in which every week begins, numbered from the start of 1970."""
    departures: Floats
    """Expected requests on weekdays and at weekends, by period of the day and zone."""
    arrivals: Floats
    """The same for the zones where the requests end. Only the proportions count."""
    routes: Floats
    """How strongly each origin is tied to each destination."""
    rental_minutes: Floats
    """By origin."""
    day_spread: float
    day_factors: Floats | None = None

    @property
    def periods_per_day(self) -> int:
        return MINUTES_PER_DAY // self.period_minutes

    @property
    def periods_per_week(self) -> int:
        return DAYS_PER_WEEK * self.periods_per_day

    def usual(self, rates: Floats, periods: int) -> Floats:
        """Return `departures` or `arrivals` by period and zone, for this many periods from now."""
        day, period = np.divmod(self.now + np.arange(periods), self.periods_per_day)
        return rates[is_of_kind(day, "weekends").astype(np.int64), period]

    def week(self, rng: np.random.Generator) -> WeekScenario:
        """Draw a week of requests that starts now."""
        period, origin, destination = self._requests(rng)
        start = period + rng.random(len(period))
        end = start + np.maximum(self.rental_minutes[origin], 1) / self.period_minutes
        times = np.concatenate([start, end])
        events, periods = np.argsort(times), self.periods_per_week
        zones = len(self.routes)
        requests = np.bincount(period * zones + origin, minlength=periods * zones)
        return WeekScenario(
            origin,
            destination,
            rng.random(len(period)),
            events,
            np.searchsorted(times[events], np.arange(periods + 1)),
            requests.reshape(periods, zones).astype(np.float64),
        )

    def _requests(self, rng: np.random.Generator) -> Ints:
        """Draw the week's requests as three rows: period, origin and destination.

        Eight days are drawn, since a week that does not start at midnight touches that many.
        """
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
        """Return the demand of a weekday and that of a weekend day."""
        demands = []
        for departures, arrivals in zip(self.departures, self.arrivals, strict=True):
            rates = route_rates(self.routes, departures, arrivals)
            period, origin, destination = (part.astype(np.int32) for part in np.nonzero(rates))
            cells = DemandCells(len(rates), period, origin, destination, np.zeros_like(period))
            factor = self.day_spread, self.day_factors
            demands.append(PoissonDemand(cells, rates[rates > 0], *factor))
        return demands


def route_rates(routes: Floats, departures: Floats, arrivals: Floats) -> Floats:
    """Return rates by period, origin and destination, by iterative proportional fitting.

    `routes` is scaled in turn to the departures and to the arrivals.
    """
    arrivals = arrivals + 1e-9 * (arrivals.sum(axis=1, keepdims=True) + 1)
    arrivals *= (departures.sum(axis=1) / arrivals.sum(axis=1))[:, None]
    to_factors = arrivals
    for _ in range(_BALANCING_ROUNDS):
        from_factors = departures / np.maximum(np.einsum("od,pd->po", routes, to_factors), 1e-200)
        rates_in = np.einsum("od,po->pd", routes, from_factors)
        last_to_factors, to_factors = to_factors, arrivals / np.maximum(rates_in, 1e-200)
    return np.asarray(from_factors[:, :, None] * routes * last_to_factors[:, None, :])
