"""Chooses the policies that a case compares, and plans each of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetsweep.core.workers import Context
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.pricing.fluid import run_day
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem, SolveBudget

BASELINE = "uniform"
MEANINGS = {
    "uniform": "charges the base price everywhere",
    "relaxed-trip": "averages prices by route, planned as if trips could be refused",
    "relaxed-origin": "plans as if trips could be refused",
    "rolling": "optimises a few periods at a time",
    "value-function": "optimises a few periods, and values where vehicles end up",
    "local-search": "improves the whole day's table one price at a time",
    "exact": "solves the whole mean day as one model",
}
"""The policies, in rising order of preference as the recommended one."""

_ON_REQUEST = ("relaxed-trip", "relaxed-origin", "exact")
_MOST_SLOPES = 2500
_MOST_SAMPLED_NUMBERS = 50_000_000
_MOST_RELAXED_RENTALS = 1_000_000


def chosen_policies(problem: PricingProblem, asked: Sequence[str] | None) -> tuple[str, ...]:
    """Return the policies asked for, or else the default ones that fit the problem's size."""
    obstacles = dict.fromkeys(MEANINGS, "")
    obstacles["value-function"] = value_function_obstacle(problem)
    rentals = len(problem.market.demand.cells) * len(problem.model.fare_per_minute)
    if rentals > _MOST_RELAXED_RENTALS:
        obstacles["relaxed-trip"] = obstacles["relaxed-origin"] = (
            f"needs {rentals:,} variables, and the limit is {_MOST_RELAXED_RENTALS:,}. Use fewer "
            "zones, periods or prices"
        )
    return choose_policies(asked, obstacles, _ON_REQUEST)


def value_function_obstacle(problem: PricingProblem) -> str:
    """Return why the problem is too large for `value-function`, or "" if it is not."""
    slopes = problem.market.shape[1] * problem.model.pieces
    if slopes > _MOST_SLOPES:
        return (
            f"needs {slopes:,} slopes a period, and the limit is {_MOST_SLOPES:,}. Lower "
            "pricing.pieces, or use fewer zones"
        )
    if slopes * problem.model.samples > _MOST_SAMPLED_NUMBERS:
        most = _MOST_SAMPLED_NUMBERS // slopes
        return f"needs too much memory for its samples. Lower pricing.samples to {most:,} or less"
    return ""


def recommended_policy(problem: PricingProblem, policies: Sequence[str]) -> str:
    if problem.training_days and "local-search" in policies:
        return "local-search"
    return max(policies, key=list(MEANINGS).index)


def needs_bound(problem: PricingProblem, policies: Sequence[str]) -> bool:
    """Return whether the decision will quote the Lagrangian bound.

    It holds for the mean day, so it says nothing of a table planned on training days.
    """
    recommended = recommended_policy(problem, policies)
    if recommended == "local-search" and problem.training_days:
        return "exact" in policies
    return recommended != BASELINE


def plan_policies(
    problem: PricingProblem, policies: Sequence[str], context: Context, deadline: Deadline
) -> dict[str, PricePlan]:
    """Return a plan for each policy. Each may take an even share of the time that is left."""
    waiting = [policy for policy in MEANINGS if policy in policies and policy != BASELINE]
    plans = {BASELINE: PricePlan(problem.market.uniform())}
    for done, policy in enumerate(waiting):
        share = Deadline(deadline.left / (len(waiting) - done))
        plan = _plan(policy, problem, SolveBudget(context.workers, share, context.report), plans)
        plans[policy] = plan if plan.training_profit is not None else _break_ties(problem, plan)
    return {policy: plans[policy] for policy in policies}


def _plan(
    policy: str, problem: PricingProblem, budget: SolveBudget, earlier: dict[str, PricePlan]
) -> PricePlan:
    """Run one policy's planner. `exact` starts from the best of the `earlier` plans."""
    from fleetsweep.studies.pricing import (
        annealing,
        full_horizon,
        relaxations,
        rolling_horizon,
        sample_average,
    )

    if policy == "rolling":
        return rolling_horizon.plan_rolling(problem, budget)
    if policy == "value-function":
        return rolling_horizon.plan_with_value_function(problem, budget)
    if policy.startswith("relaxed"):
        return relaxations.plan_relaxed(policy, problem, budget)
    if policy == "exact":
        tables = [plan.prices for plan in earlier.values()]
        if problem.training_days or "local-search" not in earlier:
            tables.append(annealing.anneal(problem, budget).prices)
        start = max(tables, key=problem.market.mean_profit)
        return full_horizon.solve_exactly(problem, start, budget)
    plan = annealing.anneal(problem, budget)
    if problem.training_days:
        return sample_average.improve_on_days(problem, problem.training_days, plan.prices, budget)
    return plan


def _break_ties(problem: PricingProblem, plan: PricePlan) -> PricePlan:
    """Return the plan with the base price wherever the mean day has no rental.

    With no vehicle or no customer, every price is equally good there.
    """
    market = problem.market
    is_idle = run_day(market.mean_day, plan.prices, market.initial).rentals == 0
    return replace(plan, prices=np.where(is_idle, market.tariff.base, plan.prices))
