"""One dynamic pricing case: learn what vehicles are worth, then try the policies."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats
from fleetsweep._core.results import Decision, Layout, Metric, Outcome, Profile
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Context, Progress
from fleetsweep._studies.dynamic_pricing.market import Market
from fleetsweep._studies.dynamic_pricing.policies import BASELINE, RECOMMENDED, policy_of
from fleetsweep._studies.dynamic_pricing.simulator import OUT_OF_REACH, Simulation
from fleetsweep._studies.dynamic_pricing.training import learn, watch
from fleetsweep._studies.dynamic_pricing.values import Kernel
from fleetsweep._studies.interface import Case
from fleetsweep._studies.service import (
    service_metrics,
)

METRICS = (
    Metric("profit", "per day", "Fares less the cost of rented minutes"),
    Metric("revenue", "per day", "Fares"),
    Metric("trips", "per day", "Customers who rented"),
    Metric("lost_requests", "per day", "Customers who did not rent", higher_is_better=False),
    Metric(
        "out_of_reach",
        "per day",
        "Lost requests with no vehicle within a walk",
        higher_is_better=False,
    ),
    Metric("service_level", "share", "Customers who rented, as a share of all customers"),
)
_BLOCK_SIZES = (250, 50, 10, 1)
_EVENTS_PER_BLOCK = 500_000


@dataclass(frozen=True)
class Training:
    days: int
    kernel: Kernel
    logged: Arrays
    """The values of vehicles, if they come from the log and need no simulated history."""


class DynamicPricingCase(Case):
    def __init__(
        self,
        market: Market,
        training: Training,
        policies: tuple[str, ...],
        notes: tuple[str, ...],
        warnings: tuple[str, ...],
    ) -> None:
        self.market, self.training = market, training
        periods = tuple(map(str, range(market.periods)))
        events = market.city.demand.rates.sum() + market.fleet
        self.layout = Layout(
            policies,
            BASELINE,
            RECOMMENDED if RECOMMENDED in policies else policies[-1],
            METRICS,
            profiles=(
                Profile("lost_by_zone", "zone", market.city.zones, "Lost requests a day, by zone"),
                Profile("trips_by_period", "period", periods, "Trips a day, by period"),
            ),
            block_size=next((n for n in _BLOCK_SIZES if n * events <= _EVENTS_PER_BLOCK), 1),
            notes=notes,
            warnings=warnings,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep._studies.dynamic_pricing.decision import as_decision

        market, training, policies = self.market, self.training, self.layout.policies
        learned = dict(training.logged)
        kernel = training.kernel if RECOMMENDED in policies and not learned else None
        if kernel or "average-value" in policies:
            context.report(Progress("valuing vehicles"))
            learned |= learn(market, training.days, kernel, context.workers)
        context.report(Progress("tabulating prices"))
        watched = watch(market, training.days, policies, learned, context.workers)
        return as_decision(market, self.layout, learned, watched)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        market, zones = self.market, len(self.market.city.zones)
        policies = [policy_of(name, market, decision.state) for name in self.layout.policies]
        totals = np.zeros((5, len(policies), len(scenarios)))
        lost_by_zone = np.zeros((len(policies), zones))
        trips_by_period = np.zeros((len(policies), market.periods))
        for column, index in enumerate(scenarios):
            day = market.day(Stream.TEST, index)
            for row, rentals in enumerate(map(Simulation(market, day).run, policies)):
                rented, unseen = rentals.stand >= 0, rentals.stand == OUT_OF_REACH
                parts = (rentals.profit, rentals.revenue, rented, ~rented, unseen)
                totals[:, row, column] = [part.sum() for part in parts]
                lost_by_zone[row] += np.bincount(day.zone, ~rented, zones)
                trips_by_period[row] += np.bincount(day.period, rented, market.periods)
        profiles = {"lost_by_zone": lost_by_zone, "trips_by_period": trips_by_period}
        return Outcome(_metrics(*totals), profiles)


def _metrics(
    profit: Floats, revenue: Floats, trips: Floats, lost: Floats, out_of_reach: Floats
) -> dict[str, Floats]:
    return {
        "profit": profit,
        "revenue": revenue,
        "out_of_reach": out_of_reach,
        **service_metrics(trips, trips + lost),
    }
