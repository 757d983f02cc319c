"""One dynamic pricing case: learn what vehicles are worth, then try the policies."""

from collections.abc import Iterable

import numpy as np

from fleetsweep._core.arrays import Arrays
from fleetsweep._core.blocks import block_size
from fleetsweep._core.results import Decision, Layout, Metric, Outcome, Profile
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Context, Progress
from fleetsweep._studies.choosing import choose_policies
from fleetsweep._studies.dynamic_pricing.market import LogitMarket
from fleetsweep._studies.dynamic_pricing.policies import BASELINE, MEANINGS, RECOMMENDED, policy_of
from fleetsweep._studies.dynamic_pricing.settings import DynamicPricingSettings
from fleetsweep._studies.dynamic_pricing.simulator import OUT_OF_REACH, DaySimulator
from fleetsweep._studies.dynamic_pricing.training import TRAINING_DAYS, learn, tabulate_prices
from fleetsweep._studies.dynamic_pricing.values import KernelSmoother
from fleetsweep._studies.interface import Case
from fleetsweep._studies.service import service_metrics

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
_EVENTS_PER_BLOCK = 500_000
_NOTE = (
    "Customers' response to prices and walks is assumed, not fitted. Each request stands for a "
    "customer who opens the app at a random point of its zone, and may decline."
)


class DynamicPricingCase(Case):
    """`logged` has the vehicles' values if they come from the log, and is otherwise empty."""

    def __init__(
        self,
        settings: DynamicPricingSettings,
        market: LogitMarket,
        logged: Arrays,
        warnings: Iterable[str],
    ) -> None:
        self.settings, self.market, self.logged = settings, market, logged
        policies = choose_policies(settings.policies, dict.fromkeys(MEANINGS, ""))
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
            block_size=block_size(events, _EVENTS_PER_BLOCK, (1, 10, 50, 250)),
            notes=(*market.city.notes, _NOTE),
            warnings=(*market.city.warnings, *warnings),
            synthetic=settings.trips.synthetic,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep._studies.dynamic_pricing.decision import as_decision

        market, model, policies = self.market, self.settings.dynamic_pricing, self.layout.policies
        days, learned = self.settings.scenarios.train or TRAINING_DAYS, dict(self.logged)
        kernel = None
        if RECOMMENDED in policies and not learned:
            kernel = KernelSmoother(
                market.grid.centres, model.bandwidth_km, model.bandwidth_minutes
            )
        if kernel or "average-value" in policies:
            context.report(Progress("valuing vehicles"))
            learned |= learn(market, days, kernel, context.workers)
        context.report(Progress("tabulating prices"))
        tabulated = tabulate_prices(market, days, policies, learned, context.workers)
        return as_decision(market, self.layout, learned, tabulated)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        market, zones = self.market, len(self.market.city.zones)
        policies = [policy_of(name, market, decision.state) for name in self.layout.policies]
        totals = np.zeros((5, len(policies), len(scenarios)))
        lost_by_zone = np.zeros((len(policies), zones))
        trips_by_period = np.zeros((len(policies), market.periods))
        for column, index in enumerate(scenarios):
            day = market.day(Stream.TEST, index)
            for row, rentals in enumerate(map(DaySimulator(market, day).run, policies)):
                rented, unseen = rentals.position >= 0, rentals.position == OUT_OF_REACH
                parts = (rentals.profit, rentals.revenue, rented, ~rented, unseen)
                totals[:, row, column] = [part.sum() for part in parts]
                lost_by_zone[row] += np.bincount(day.zone, ~rented, zones)
                trips_by_period[row] += np.bincount(day.period, rented, market.periods)
        profit, revenue, trips, lost, out_of_reach = totals
        metrics = {"profit": profit, "revenue": revenue, "out_of_reach": out_of_reach}
        profiles = {"lost_by_zone": lost_by_zone, "trips_by_period": trips_by_period}
        return Outcome(metrics | service_metrics(trips, trips + lost), profiles)
