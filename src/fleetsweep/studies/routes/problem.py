"""One night's problem, and a plan for it."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Arrays, Bools, Floats, Ints
from fleetsweep.core.settings import RiskSettings, SolveSettings
from fleetsweep.solvers.routing.problem import (
    UNLIMITED,
    Route,
    RoutingProblem,
    departure_minutes,
    routing_problem,
    stock_after,
)
from fleetsweep.studies.routes.settings import CrewSettings
from fleetsweep.studies.routes.simulator import Simulator


@dataclass(frozen=True)
class Night:
    """Sites are the zones, and after them the depot's store of spare vehicles."""

    simulator: Simulator
    crew: CrewSettings
    drive: Floats
    """Minutes between the sites and, last, the depot as the start and end of routes."""
    stock: Ints
    """By site and type, the vehicles tonight."""
    fill_limit: Ints
    """By site, the stock up to which vans may fill it."""
    risk: RiskSettings
    solve: SolveSettings
    scenarios: int
    iterations: int

    @property
    def zones(self) -> int:
        return len(self.stock) - 1

    def starting_from(self, stock: Ints) -> "Night":
        return replace(self, stock=stock)

    def leaving_alone(self, zones: Bools) -> "Night":
        """Return the night in which vans may neither take nor leave vehicles in these zones."""
        is_served = np.append(~zones, True)
        return replace(
            self, stock=self.stock * is_served[:, None], fill_limit=self.fill_limit * is_served
        )

    def routing(self, marginal: Floats | None = None) -> RoutingProblem:
        """Return the routing problem for these values by zone, type and vehicle, or for none."""
        if marginal is None:
            marginal = np.zeros((self.zones, self.stock.shape[1], 1))
        free = np.maximum(self.fill_limit - self.stock.sum(axis=1), 0)
        return routing_problem(
            self.drive,
            np.concatenate([marginal, np.zeros_like(marginal[:1])]),
            self.stock,
            np.minimum(free, UNLIMITED),
            vans=self.crew.vans,
            capacity=self.crew.capacity,
            shift=self.crew.shift_minutes,
            stop_minutes=self.crew.minutes_per_stop,
            handling=self.crew.minutes_per_vehicle,
            minute_cost=self.crew.cost_per_hour / 60,
        )


@dataclass(frozen=True)
class VanPlan:
    routes: list[Route]
    stock: Ints
    """By site and type, the vehicles once the vans are back."""
    minutes: float
    cost: float

    @classmethod
    def of(cls, problem: RoutingProblem, routes: list[Route]) -> "VanPlan":
        minutes = float(sum(departure_minutes(problem, route)[-1] for route in routes))
        stock = stock_after(problem, routes)[:-1]
        return cls(routes, stock, minutes, minutes * problem.minute_cost)

    @property
    def morning(self) -> Ints:
        """By type and zone, the stock that riders find."""
        return np.ascontiguousarray(self.stock[:-1].T)

    @property
    def moves(self) -> int:
        return int(sum(np.maximum(route.loads, 0).sum() for route in self.routes))


def pack_routes(routes: list[Route], prefix: str = "") -> Arrays:
    """Return the routes as arrays for a worker or a store."""
    empty = Route(np.zeros(0, np.int64), np.zeros((0, 1), np.int64))
    return {
        f"{prefix}lengths": np.array([len(route.stations) for route in routes], np.int64),
        f"{prefix}stations": np.concatenate([route.stations for route in routes or [empty]]),
        f"{prefix}loads": np.concatenate([route.loads for route in routes or [empty]]),
    }


def unpack_routes(arrays: Arrays, prefix: str = "") -> list[Route]:
    ends = arrays[f"{prefix}lengths"].cumsum()
    stations, loads = (np.split(arrays[prefix + name], ends)[:-1] for name in ("stations", "loads"))
    return list(map(Route, stations, loads))
