"""The paper's greedy policy (Algorithms 3 and 4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.staff.density import demand_density
from fleetsweep.studies.staff.predictors import StockPredictor
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, StaffProblem
from fleetsweep.studies.staff.settings import StaffingSettings
from fleetsweep.studies.staff.simulator import DAY, DESTINATION, KIND, ORIGIN, DispatchState


@dataclass(frozen=True)
class ZoneScores:
    """The imbalances and travel penalties by which `ranking` and `local-mip` compare zones."""

    problem: StaffProblem
    predictor: StockPredictor
    wanted: Floats
    """Vehicles by period and zone."""
    travel_weight: float
    threshold: float

    @classmethod
    def of(
        cls, problem: StaffProblem, staffing: StaffingSettings, predictor: StockPredictor
    ) -> ZoneScores:
        weight = (
            problem.vehicles.sum() if staffing.demand_weight is None else staffing.demand_weight
        )
        wanted = weight * demand_density(problem.departures, staffing.kernel_minutes)
        return cls(problem, predictor, wanted, staffing.travel_weight, staffing.threshold)

    def imbalance(self, period: int, now: DispatchState) -> Floats:
        """Return predicted less wanted vehicles (equation 6), by day and zone."""
        later = (period + self.predictor.horizon) % self.problem.periods
        return np.asarray(self.predictor.predict(period, now.recent) - self.wanted[later])

    def travel(self, period: int) -> Floats:
        return self.travel_weight * self.problem.minutes(period)


@dataclass(frozen=True)
class Ranking:
    scores: ZoneScores

    def orders(self, period: int, now: DispatchState) -> Ints:
        scores, orders = self.scores, now.empty_orders()
        imbalance, travel = scores.imbalance(period, now), scores.travel(period)
        free = now.staff.copy()
        return orders[: _rank(imbalance, travel, scores.threshold, now.vehicles, free, orders)]


@compiled
def _rank(
    imbalance: Floats, travel: Floats, threshold: float, vehicles: Ints, free: Ints, orders: Ints
) -> int:
    """Write the free staff's orders into `orders`, and return how many there are.

    Each order changes the imbalance that the next one sees. Staying put has no travel penalty.
    """
    count = 0
    days, zones = free.shape
    for day in range(days):
        # Drivers look for the lowest imbalance (equation 7), and riders for the highest (8).
        for kind, sign in ((RELOCATION, 1.0), (TRANSIT, -1.0)):
            for origin in range(zones):
                able = free[day, origin]
                if able and kind == RELOCATION:
                    is_short = imbalance[day, origin] < threshold
                    able = 0 if is_short else min(able, vehicles[day, origin])
                for _ in range(able):
                    target, best = origin, sign * imbalance[day, origin]
                    for zone in range(zones):
                        score = sign * imbalance[day, zone] + travel[kind, origin, zone]
                        if score < best:
                            target, best = zone, score
                    imbalance[day, target] += sign
                    imbalance[day, origin] -= kind == RELOCATION
                    if target != origin:
                        free[day, origin] -= 1
                        orders[count, DAY], orders[count, KIND] = day, kind
                        orders[count, ORIGIN], orders[count, DESTINATION] = origin, target
                        count += 1
    return count
