"""A relocation problem as arrays, whether it came from a trip log or an instance file."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.scenarios.demand import Demand


@dataclass(frozen=True)
class ProblemNames:
    """The names of zones and vehicle types, and where the zones are, if that is known."""

    zones: tuple[str, ...]
    vehicles: tuple[str, ...]
    places: tuple[str, ...] = ()
    lat: Floats | None = None
    lon: Floats | None = None
    distance_km: Floats | None = None
    labels: dict[str, list[str]] | None = None
    """For each vehicle type, the other names that logs and feeds give it."""


@dataclass(frozen=True)
class OperatorLimits:
    """The operator's limits. Each counts all vehicle types together."""

    max_moves: float
    """The most vehicles moved before any one period. Infinite if there is no limit."""
    min_per_zone: Floats
    """With `max_per_zone`, the limits on each zone's stock after tonight's moves."""
    max_per_zone: Floats

    @classmethod
    def none(cls, zones: int) -> "OperatorLimits":
        return cls(np.inf, np.zeros(zones), np.full(zones, np.inf))

    def moves_needed(self, now: Ints) -> float:
        """Return the fewest moves that bring the stock `now`, by zone, within the zones' limits."""
        short, over = self.min_per_zone - now, now - self.max_per_zone
        return float(max(np.maximum(short, 0).sum(), np.maximum(over, 0).sum()))

    @property
    def any(self) -> bool:
        return self.restrict_zones or bool(np.isfinite(self.max_moves))

    @property
    def restrict_zones(self) -> bool:
        return bool(self.min_per_zone.any() or np.isfinite(self.max_per_zone).any())


@dataclass(frozen=True)
class RelocationProblem:
    """The fleet, prices, demand and limits of one day."""

    initial: Ints
    """[type, zone]"""
    trip_profit: Floats
    """[type, origin, destination]"""
    move_cost: Floats
    """[type, origin, destination]"""
    parking_cost: Floats
    """[type], per idle vehicle and period."""
    demand: Demand
    substitution: bool
    move_before: tuple[int, ...]
    limits: OperatorLimits
    end_value: Floats | None = None
    """[type, zone]: what a vehicle that ends the day there is worth to later days. At most 0."""

    @property
    def types(self) -> int:
        return int(self.initial.shape[0])

    @property
    def zones(self) -> int:
        return int(self.initial.shape[1])

    @property
    def periods(self) -> int:
        return self.demand.cells.periods

    @property
    def fleet(self) -> Ints:
        """Vehicles by type."""
        fleet: Ints = self.initial.sum(axis=1)
        return fleet

    @property
    def types_compete(self) -> bool:
        return self.substitution and self.types > 1

    @cached_property
    def detours_pay(self) -> bool:
        """Whether two moves can be cheaper than the one direct move with the same effect."""
        direct = self.move_cost * ~np.eye(self.zones, dtype=bool)
        return any(
            (direct[:, :, [via]] + direct[:, [via], :] < direct - 1e-12).any()
            for via in range(self.zones)
        )

    @cached_property
    def origin_ranks(self) -> Ints:
        """By [type, origin, destination], how many origins are cheaper for that destination."""
        return np.argsort(np.argsort(self.move_cost, axis=1, kind="stable"), axis=1)

    @property
    def typical_fare(self) -> float:
        """The mean absolute profit of a request, which sets the scale of the solver's steps."""
        cells, rates = self.demand.cells, self.demand.rates
        fares = np.abs(self.trip_profit[cells.vehicle, cells.origin, cells.destination])
        return float((fares * rates).sum() / (rates.sum() or 1.0))

    @property
    def start_value(self) -> float:
        """The `end_value` of the initial stock. It is subtracted, so that only a change counts."""
        return 0.0 if self.end_value is None else float((self.end_value * self.initial).sum())

    @property
    def profit_lower_bound(self) -> float:
        """A loose bound on any day's profit, as if every vehicle always did what costs most."""
        in_period = np.maximum(self.parking_cost, -self.trip_profit.min(axis=(1, 2)))
        in_moves = len(self.move_before) * self.move_cost.max(axis=(1, 2))
        at_end = 0 if self.end_value is None else -self.end_value.min(axis=1)
        return -float((self.fleet * (self.periods * in_period + in_moves + at_end)).sum())

    def profit_upper_bound(self, requests: Ints) -> float:
        """Return a loose bound on a day's profit: each request at its best fare, and no costs."""
        cells = self.demand.cells
        profits = self.trip_profit[:, cells.origin[requests], cells.destination[requests]]
        return float(profits.max(axis=0, initial=0).sum()) - self.start_value

    def starting_from(self, stock: Ints) -> "RelocationProblem":
        """Return the problem with another initial stock.

        The zones' limits are dropped if the allowed moves cannot meet them from that stock.
        """
        now, limits = stock.sum(axis=0), self.limits
        fits = limits.min_per_zone.sum() <= now.sum() <= limits.max_per_zone.sum()
        allowed = limits.max_moves if 0 in self.move_before else 0
        if not fits or limits.moves_needed(now) > allowed:
            limits = replace(OperatorLimits.none(self.zones), max_moves=limits.max_moves)
        return replace(self, initial=stock, limits=limits)

    def departures(self, periods: range | None = None) -> Floats:
        """Expected requests by [type, origin], in some periods or all day."""
        cells, rates = self.demand.cells, self.demand.rates
        if periods is not None:
            rates = rates * ((cells.period >= periods.start) & (cells.period < periods.stop))
        places = cells.vehicle.astype(np.int64) * self.zones + cells.origin
        totals = np.bincount(places, rates, self.initial.size)
        return totals.astype(np.float64).reshape(self.initial.shape)
