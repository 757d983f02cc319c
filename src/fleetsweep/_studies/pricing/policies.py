"""Which policies a case compares, and planning each of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetsweep._core.workers import Context
from fleetsweep._solvers.two_stage import Deadline
from fleetsweep._studies.choosing import choose_policies
from fleetsweep._studies.pricing.fluid import run_day
from fleetsweep._studies.pricing.problem import Effort, Plan, Task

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
"""In rising order of preference for `plan`."""

_ON_REQUEST = ("relaxed-trip", "relaxed-origin", "exact")
_MOST_SLOPES = 2500
_MOST_SAMPLED_NUMBERS = 50_000_000
_MOST_RELAXED_RENTALS = 1_000_000


def chosen_policies(task: Task, asked: Sequence[str] | None) -> tuple[str, ...]:
    obstacles = dict.fromkeys(MEANINGS, "")
    obstacles["value-function"] = value_function_obstacle(task)
    rentals = len(task.market.demand.cells) * len(task.model.fare_per_minute)
    if rentals > _MOST_RELAXED_RENTALS:
        obstacles["relaxed-trip"] = obstacles["relaxed-origin"] = (
            f"needs {rentals:,} variables, and the limit is {_MOST_RELAXED_RENTALS:,}. Use fewer "
            "zones, periods or prices"
        )
    return choose_policies(asked, obstacles, _ON_REQUEST)


def value_function_obstacle(task: Task) -> str:
    slopes = task.market.shape[1] * task.model.pieces
    if slopes > _MOST_SLOPES:
        return (
            f"needs {slopes:,} slopes a period, and the limit is {_MOST_SLOPES:,}. Lower "
            "pricing.pieces, or use fewer zones"
        )
    if slopes * task.model.samples > _MOST_SAMPLED_NUMBERS:
        most = _MOST_SAMPLED_NUMBERS // slopes
        return f"needs too much memory for its samples. Lower pricing.samples to {most:,} or less"
    return ""


def recommended_policy(task: Task, policies: Sequence[str]) -> str:
    if task.training_days and "local-search" in policies:
        return "local-search"
    return max(policies, key=list(MEANINGS).index)


def needs_ceiling(task: Task, policies: Sequence[str]) -> bool:
    """The ceiling holds for the mean day, so it says nothing of a table for training days."""
    recommended = recommended_policy(task, policies)
    if recommended == "local-search" and task.training_days:
        return "exact" in policies
    return recommended != BASELINE


def plan_policies(
    task: Task, policies: Sequence[str], context: Context, deadline: Deadline
) -> dict[str, Plan]:
    """Each may take an even share of the time that is left."""
    waiting = [policy for policy in MEANINGS if policy in policies and policy != BASELINE]
    plans = {BASELINE: Plan(task.market.uniform())}
    for done, policy in enumerate(waiting):
        share = Deadline(deadline.left / (len(waiting) - done))
        plan = _plan(policy, task, Effort(context.workers, share, context.report), plans)
        plans[policy] = plan if plan.training_profit is not None else _settle_ties(task, plan)
    return {policy: plans[policy] for policy in policies}


def _plan(policy: str, task: Task, effort: Effort, earlier: dict[str, Plan]) -> Plan:
    from fleetsweep._studies.pricing import (
        annealing,
        full_horizon,
        relaxations,
        rolling_horizon,
        sample_average,
    )

    if policy == "rolling":
        return rolling_horizon.roll(task, effort)
    if policy == "value-function":
        return rolling_horizon.roll_with_values(task, effort)
    if policy.startswith("relaxed"):
        return relaxations.plan_relaxed(policy, task, effort, by_trip=policy == "relaxed-trip")
    if policy == "exact":
        tables = [plan.prices for plan in earlier.values()]
        if task.training_days or "local-search" not in earlier:
            tables.append(annealing.anneal(task, effort).prices)
        return full_horizon.solve_exactly(task, max(tables, key=task.market.mean_profit), effort)
    plan = annealing.anneal(task, effort)
    if task.training_days:
        return sample_average.improve_on_days(task, task.training_days, plan.prices, effort)
    return plan


def _settle_ties(task: Task, plan: Plan) -> Plan:
    """Where the mean day has no vehicle or no customer, any price will do. Take the base price."""
    market = task.market
    is_idle = run_day(market.mean_day, plan.prices, market.initial).rentals == 0
    return replace(plan, prices=np.where(is_idle, market.tariff.base, plan.prices))
