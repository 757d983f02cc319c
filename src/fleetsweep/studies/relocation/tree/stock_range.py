"""Bound propagation: how few and how many vehicles can stand in each zone.

These bounds are the big-M constants of the rule that no request is refused while a vehicle idles.
The tighter they are, the more of its binary variables are fixed before any search.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetsweep.core.arrays import Ints
from fleetsweep.studies.relocation.problem import RelocationProblem


@dataclass(frozen=True)
class NodeDemand:
    """One period's requests by route. A route is an origin and a destination."""

    origin: Ints
    destination: Ints
    requests: Ints
    """[type, route]"""
    cell: Ints
    """By route, one of the cells that travel on it."""

    def by_zone(
        self, by_route: NDArray[Any], zones: int, at_destination: bool = False
    ) -> NDArray[Any]:
        """Sum values by route over each origin, or over each destination."""
        totals = np.zeros((*by_route.shape[:-1], zones), by_route.dtype)
        np.add.at(totals.T, self.destination if at_destination else self.origin, by_route.T)
        return totals


def node_demand(problem: RelocationProblem, requests: Ints) -> NodeDemand:
    cells = problem.demand.cells
    key = cells.origin[requests].astype(np.int64) * problem.zones + cells.destination[requests]
    routes, example, route = np.unique(key, return_index=True, return_inverse=True)
    counts = np.zeros((problem.types, len(routes)), np.int64)
    np.add.at(counts, (cells.vehicle[requests], route), 1)
    return NodeDemand(routes // problem.zones, routes % problem.zones, counts, requests[example])


@dataclass(frozen=True)
class ServiceBounds:
    """Upper bounds on one period's variables, and the range of the stock that it leaves."""

    most_trips: Ints
    """[type, route]"""
    most_unserved: Ints
    """[type, route]"""
    most_idle: Ints
    """[type, zone]"""
    after: "StockRange"


@dataclass(frozen=True)
class StockRange:
    fewest: Ints
    """[type, zone]"""
    most: Ints

    def moving(self, problem: RelocationProblem, period: int) -> "StockRange":
        """Return the range after the moves before this period."""
        budget = int(min(problem.limits.max_moves, problem.fleet.sum()))
        most = self.most + budget
        if period == 0:
            most = np.minimum(most, problem.limits.max_per_zone).astype(np.int64)
        return _within_fleet(problem, np.maximum(self.fewest - budget, 0), most)

    def serving(self, problem: RelocationProblem, demand: NodeDemand) -> ServiceBounds:
        """Propagate the fewest and the most requests that can reach each type, type by type."""
        zones, origin = problem.zones, demand.origin
        most_trips, most_unserved = np.zeros_like(demand.requests), np.zeros_like(demand.requests)
        fewest_trips = np.zeros_like(demand.requests)
        fewest_idle, most_idle = np.zeros_like(self.most), np.zeros_like(self.most)
        own = demand.by_zone(demand.requests, zones)
        fewest_left = most_left = np.zeros(zones, np.int64)
        for vehicle, (fewest, most) in enumerate(zip(self.fewest, self.most, strict=True)):
            passes = problem.substitution and vehicle > 0
            on_route = demand.requests[vehicle] + passes * most_unserved[vehicle - 1]
            fewest_offered = own[vehicle] + passes * fewest_left
            most_offered = own[vehicle] + passes * most_left
            fewest_left = np.maximum(fewest_offered - most, 0)
            most_left = np.maximum(most_offered - fewest, 0)
            most_trips[vehicle] = np.minimum(on_route, most[origin])
            most_unserved[vehicle] = np.minimum(on_route, most_left[origin])
            fewest_trips[vehicle] = np.maximum(demand.requests[vehicle] - most_left[origin], 0)
            fewest_idle[vehicle] = np.maximum(fewest - most_offered, 0)
            most_idle[vehicle] = np.maximum(most - fewest_offered, 0)
        after = _within_fleet(
            problem,
            fewest_idle + demand.by_zone(fewest_trips, zones, at_destination=True),
            most_idle + demand.by_zone(most_trips, zones, at_destination=True),
        )
        return ServiceBounds(most_trips, most_unserved, most_idle, after)


def _within_fleet(problem: RelocationProblem, fewest: Ints, most: Ints) -> StockRange:
    elsewhere = fewest.sum(axis=1, keepdims=True) - fewest
    return StockRange(fewest, np.minimum(most, problem.fleet[:, None] - elsewhere))
