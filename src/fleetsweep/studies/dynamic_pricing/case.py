"""One dynamic pricing case: learn what vehicles are worth, then try the policies."""

from collections.abc import Iterator

import numpy as np

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.blocks import block_size
from fleetsweep.core.errors import InputError
from fleetsweep.core.results import Decision, Layout, Metric, Outcome, Profile
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, Progress
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.dynamic_pricing.market import LogitMarket
from fleetsweep.studies.dynamic_pricing.policies import BASELINE, MEANINGS, RECOMMENDED, policy_of
from fleetsweep.studies.dynamic_pricing.settings import DynamicPricingSettings
from fleetsweep.studies.dynamic_pricing.simulator import OUT_OF_REACH, DaySimulator
from fleetsweep.studies.dynamic_pricing.training import TRAINING_DAYS, learn_values, tabulate_prices
from fleetsweep.studies.dynamic_pricing.values import KernelSmoother
from fleetsweep.studies.interface import Case
from fleetsweep.studies.service import service_metrics

METRICS = (
    Metric("profit", "per day", "Fares less the cost of rented minutes"),
    Metric("revenue", "per day", "Fares"),
    Metric("trips", "per day", "Customers who rented"),
    Metric("lost_requests", "per day", "Customers who did not rent", higher_is_better=False),
    Metric("out_of_reach", "per day", "Lost requests with no vehicle within a walk", False),
    Metric("service_level", "share", "Customers who rented, as a share of all customers"),
)
_EVENTS_PER_BLOCK = 500_000
_MOST_EVENTS = 2_000_000
_LOW_ODDS = 0.05
_COARSE_KM2 = 10
_NOTE = (
    "Customers' response to prices and walks is assumed, not fitted. Each request stands for a "
    "customer who opens the app at a random point of its zone, and may decline."
)


class DynamicPricingCase(Case):
    """Learns the vehicles' values for one city, and plays each policy on test days.

    `logged` has the values if they come from the log, and is otherwise empty.
    """

    def __init__(
        self, settings: DynamicPricingSettings, market: LogitMarket, logged: Arrays
    ) -> None:
        customers = market.city.demand.rates.sum()
        if (events := customers + market.fleet) > _MOST_EVENTS:
            raise InputError(
                f"A day has {customers:,.0f} customers and {market.fleet:,} vehicles, and the "
                f"limit is {_MOST_EVENTS:,} together. Lower demand.scale or the fleet."
            )
        self.settings, self.market, self.logged = settings, market, logged
        policies = choose_policies(settings.policies, dict.fromkeys(MEANINGS, ""))
        periods = tuple(map(str, range(market.periods)))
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
            warnings=(*market.city.warnings, *_warnings(settings, market)),
            synthetic=settings.trips.synthetic,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep.studies.dynamic_pricing.decision import as_decision

        market, model, policies = self.market, self.settings.dynamic_pricing, self.layout.policies
        days, learned = self.settings.scenarios.train or TRAINING_DAYS, dict(self.logged)
        kernel = None
        if RECOMMENDED in policies and not learned:
            kernel = KernelSmoother(
                market.grid.centres, model.bandwidth_km, model.bandwidth_minutes
            )
        if kernel or "average-value" in policies:
            context.report(Progress("valuing vehicles"))
            learned |= learn_values(market, days, kernel, context.workers)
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


def _warnings(settings: DynamicPricingSettings, market: LogitMarket) -> Iterator[str]:
    """Yield a warning for each setting that makes the results less useful."""
    tariff = market.tariff
    if (odds := tariff.rental_odds[tariff.base]) < _LOW_ODDS:
        yield (
            f"At {tariff.prices[tariff.base]:g} a minute, only {odds / (1 + odds):.1%} of "
            "customers rent a vehicle that stands beside them. The presets are for euros: for "
            "another currency, set dynamic_pricing.price_utility."
        )
    demand = market.city.demand
    km2 = np.average(market.grid.zone_km2[demand.cells.origin], weights=demand.rates)
    if km2 > _COARSE_KM2:
        yield (
            f"A customer's zone has {km2:,.0f} km² on average. Customers and vehicles are spread "
            "evenly over it, so too few may meet. Use smaller zones, as with zones.resolution = 8."
        )
    scaled = (settings.demand.scale, settings.fleet.scale) != (1, 1)
    if settings.dynamic_pricing.history == "log" and scaled:
        yield (
            "The log's vehicles are valued under its own demand and fleet, whatever demand.scale "
            'and fleet.scale say. To follow those, set dynamic_pricing.history = "simulated".'
        )
