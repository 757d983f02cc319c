"""One pricing case: plan a price table for each policy, then try them on random days."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fleetsweep.core.blocks import block_size
from fleetsweep.core.results import Decision, Layout, Metric, Outcome
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.interface import Case
from fleetsweep.studies.pricing.city import PricingCity
from fleetsweep.studies.pricing.days import PricingDays, revenue_and_profit
from fleetsweep.studies.pricing.policies import (
    BASELINE,
    chosen_policies,
    needs_bound,
    plan_policies,
    recommended_policy,
    value_function_obstacle,
)
from fleetsweep.studies.pricing.problem import PricingProblem
from fleetsweep.studies.pricing.settings import PricingSettings
from fleetsweep.studies.service import (
    LOST_REQUESTS,
    TRIPS,
    loss_profiles,
    service_metrics,
    summed_losses,
)

METRICS = (
    Metric("profit", "per day", "Fares less the cost of the minutes rented"),
    Metric("revenue", "per day", "Fares"),
    TRIPS,
    replace(LOST_REQUESTS, description="Customers who accepted the price and found no vehicle"),
    Metric("service_level", "share", "Trips, as a share of the customers who accepted the price"),
)
_NUMBERS_PER_BLOCK = 20_000_000
_BOUND_SHARE_OF_TIME = 0.2
_MANY_LONG_TRIPS = 0.25
_NOISE_NOTE = (
    "With pricing.noise, days have fractions of trips and vary little, so gains are usually "
    "larger than with whole customers."
)


class PricingCase(Case):
    """Plans each policy's price table for one city, and plays the tables on test days."""

    def __init__(self, settings: PricingSettings, city: PricingCity) -> None:
        model = settings.pricing
        problem = PricingProblem(
            city.market, model, settings.solve, settings.seed, settings.scenarios.train
        )
        self.problem, self.city = problem, city
        self.days = PricingDays(city.market, model.noise, settings.seed)
        policies = chosen_policies(problem, settings.policies)
        self.layout = Layout(
            policies,
            BASELINE,
            recommended_policy(problem, policies),
            METRICS,
            profiles=loss_profiles(city.zones, city.market.shape[0]),
            block_size=block_size(self.days.size, _NUMBERS_PER_BLOCK, (10, 100, 1000)),
            notes=city.notes if model.noise is None else (*city.notes, _NOISE_NOTE),
            warnings=(*city.warnings, *_warnings(settings, problem)),
            synthetic=bool(model.paper_zones) or settings.trips.synthetic,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep.studies.pricing.bound import lagrangian_bound
        from fleetsweep.studies.pricing.decision import as_decision

        problem, policies, recommended = self.problem, self.layout.policies, self.layout.recommended
        deadline, upper_bound = Deadline(problem.solve.time_limit), np.inf
        if needs_bound(problem, policies):
            share = Deadline(_BOUND_SHARE_OF_TIME * deadline.left)
            upper_bound = lagrangian_bound(problem.market.mean_day, problem.market.initial, share)
        plans = plan_policies(problem, policies, context, deadline)
        return as_decision(problem, self.city, plans, recommended, upper_bound)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        market, policies = self.problem.market, self.layout.policies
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


def _warnings(settings: PricingSettings, problem: PricingProblem) -> Iterator[str]:
    """Yield a warning for each setting that makes the results less useful."""
    model, rates = problem.model, problem.market.demand.rates
    minutes = settings.demand.period_minutes
    if rates[problem.market.minutes > minutes].sum() > _MANY_LONG_TRIPS * rates.sum():
        yield (
            f"Many trips last longer than a period of {minutes} minutes, but pricing has every "
            "vehicle back for the next one. That overstates supply: raise demand.period_minutes."
        )
    if not model.fare and model.fare_per_minute[-1] <= model.cost_per_minute:
        yield "No price is above pricing.cost_per_minute, so no trip makes a profit."
    if settings.policies is None and (obstacle := value_function_obstacle(problem)):
        yield f"'value-function' is left out, because it {obstacle}."
