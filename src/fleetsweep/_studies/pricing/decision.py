"""Turns the planned tables into what the store keeps and the commands print."""

import numpy as np

from fleetsweep._core.arrays import Ints
from fleetsweep._core.results import Decision, Status
from fleetsweep._solvers.two_stage import SMALLEST_GAP, relative_gap
from fleetsweep._studies.pricing.city import Places
from fleetsweep._studies.pricing.figures import report_figures
from fleetsweep._studies.pricing.market import Market
from fleetsweep._studies.pricing.policies import BASELINE
from fleetsweep._studies.pricing.problem import Plan, Task
from fleetsweep._studies.pricing.tables import describe_prices, result_tables


def as_decision(
    task: Task, places: Places, plans: dict[str, Plan], recommended: str, ceiling: float
) -> Decision:
    market, plan = task.market, plans[recommended]
    state = {policy: each.prices.astype(np.int8) for policy, each in plans.items()}
    tables = result_tables(market, places, plans, recommended)
    charts = report_figures(places, market.shape[0])
    summary = describe_prices(market, places, plan.prices)
    if recommended == BASELINE:
        return Decision("not_solved", None, None, None, state, tables, tuple(summary), {}, charts)

    ceiling = min(ceiling, *(each.bound for each in plans.values()))
    if plan.training_profit is None:
        objective = market.mean_profit(plan.prices)
        # Solvers work to tolerances, so a bound that is met can come out a hair too low.
        bound = max(ceiling, objective)
        summary.append(_mean_day_sentence(task, plan.prices))
    else:
        objective, bound = plan.training_profit, np.inf
        summary.append(f"The table was chosen on {task.training_days:,} training days.")
    if "exact" in plans and recommended != "exact":
        summary.append(_exact_sentence(market, plans["exact"].prices, ceiling))
    for policy, each in plans.items():
        summary += each.stops or [f"solve.time_limit stopped '{policy}'."] * each.out_of_time

    gap = relative_gap(objective, bound)
    limit, proven = (bound, gap) if np.isfinite(gap) else (None, None)
    status = _status(task, plan, gap)
    return Decision(status, objective, limit, proven, state, tables, tuple(summary), {}, charts)


def _status(task: Task, plan: Plan, gap: float) -> Status:
    if gap <= max(task.solve.gap, SMALLEST_GAP):
        return "optimal"
    return "time_limit" if plan.out_of_time else "feasible"


def _mean_day_sentence(task: Task, prices: Ints) -> str:
    profit, base = map(task.market.mean_profit, (prices, task.market.uniform()))
    text = (
        f"The table was chosen on the mean day, where the model gives it {profit:,.2f} against "
        f"{base:,.2f} at the base price. Objective and bound are for that day."
    )
    if task.model.noise is not None:
        return text
    return (
        f"{text} Whole customers behave differently: with scenarios.train set, 'local-search' "
        "plans for them."
    )


def _exact_sentence(market: Market, prices: Ints, ceiling: float) -> str:
    return (
        f"On the mean day the model gives 'exact' {market.mean_profit(prices):,.2f}, and proves "
        f"that no table gets more than {ceiling:,.2f}."
    )
