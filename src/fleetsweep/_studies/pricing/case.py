"""One pricing case: plan a price table for each policy, then try them on random days."""

import numpy as np

from fleetsweep._core.results import Decision, Layout, Metric, Outcome
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Context
from fleetsweep._solvers.two_stage import Deadline
from fleetsweep._studies.interface import Case
from fleetsweep._studies.pricing.city import Places
from fleetsweep._studies.pricing.days import Days, revenue_and_profit
from fleetsweep._studies.pricing.policies import (
    BASELINE,
    needs_ceiling,
    plan_policies,
    recommended_policy,
)
from fleetsweep._studies.pricing.problem import Task
from fleetsweep._studies.service import (
    TRIPS,
    loss_profiles,
    service_metrics,
    summed_losses,
)

METRICS = (
    Metric("profit", "per day", "Fares less the cost of the minutes rented"),
    Metric("revenue", "per day", "Fares"),
    TRIPS,
    Metric(
        "lost_requests",
        "per day",
        "Customers who accepted the price and found no vehicle",
        higher_is_better=False,
    ),
    Metric("service_level", "share", "Trips, as a share of the customers who accepted the price"),
)
_NUMBERS_PER_BLOCK = 20_000_000
_BOUND_SHARE_OF_TIME = 0.2


class PricingCase(Case):
    def __init__(
        self,
        task: Task,
        places: Places,
        policies: tuple[str, ...],
        notes: tuple[str, ...],
        warnings: tuple[str, ...],
    ) -> None:
        self.task, self.places = task, places
        self.days = Days(task.market, task.model.noise, task.seed)
        self.layout = Layout(
            policies,
            BASELINE,
            recommended_policy(task, policies),
            METRICS,
            profiles=loss_profiles(places.zones, task.market.shape[0]),
            block_size=next(
                (n for n in (1000, 100) if n * self.days.size <= _NUMBERS_PER_BLOCK), 10
            ),
            notes=notes,
            warnings=warnings,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep._studies.pricing.bound import profit_ceiling
        from fleetsweep._studies.pricing.decision import as_decision

        task, policies, recommended = self.task, self.layout.policies, self.layout.recommended
        deadline, ceiling = Deadline(task.solve.time_limit), np.inf
        if needs_ceiling(task, policies):
            share = Deadline(_BOUND_SHARE_OF_TIME * deadline.left)
            ceiling = profit_ceiling(task.market.mean_day, task.market.initial, share)
        plans = plan_policies(task, policies, context, deadline)
        return as_decision(task, self.places, plans, recommended, ceiling)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        market, policies = self.task.market, self.layout.policies
        tables = [np.array(decision.state[policy], np.int64) for policy in policies]
        revenue, profit, trips, requests = np.empty((4, len(policies), len(scenarios)))
        lost = np.zeros((len(policies), *market.shape))
        for column, scenario in enumerate(scenarios):
            day = self.days.draw(Stream.TEST, scenario)
            for row, prices in enumerate(tables):
                served, at = day.serve(prices), (row, column)
                revenue[at], profit[at] = revenue_and_profit(market.tariff, prices, served)
                trips[at], requests[at] = served.trips.sum(), served.requests.sum()
                lost[row] += served.requests - served.trips
        metrics = {"profit": profit, "revenue": revenue, **service_metrics(trips, requests)}
        return Outcome(metrics, summed_losses(lost))
