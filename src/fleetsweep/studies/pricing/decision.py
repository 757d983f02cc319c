"""Turns the planned tables into what the store keeps and the commands print."""

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.results import Decision, Status
from fleetsweep.solvers.two_stage import is_within_gap, relative_gap
from fleetsweep.studies.pricing.city import PricingCity
from fleetsweep.studies.pricing.figures import report_figures
from fleetsweep.studies.pricing.policies import BASELINE
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem
from fleetsweep.studies.pricing.tables import describe_prices, result_tables


def as_decision(
    problem: PricingProblem,
    city: PricingCity,
    plans: dict[str, PricePlan],
    recommended: str,
    upper_bound: float,
) -> Decision:
    """Return the decision that recommends one of the planned tables.

    `upper_bound` is a proven limit on any table's profit on the mean day, or infinity.
    """
    market, plan = problem.market, plans[recommended]
    state = {policy: each.prices.astype(np.int8) for policy, each in plans.items()}
    tables = result_tables(city, plans, recommended)
    charts = report_figures(city)
    summary = describe_prices(city, plan.prices)
    if recommended == BASELINE:
        return Decision("not_solved", None, None, None, state, tables, tuple(summary), {}, charts)

    upper_bound = min(upper_bound, *(each.bound for each in plans.values()))
    if plan.training_profit is None:
        objective = market.mean_profit(plan.prices)
        # Solvers work to tolerances, so a bound that is met can come out a hair too low.
        bound = max(upper_bound, objective)
        summary.append(_mean_day_sentence(problem, plan.prices))
    else:
        objective, bound = plan.training_profit, np.inf
        summary.append(f"The table was chosen on {problem.training_days:,} training days.")
    if "exact" in plans and recommended != "exact":
        exact = market.mean_profit(plans["exact"].prices)
        summary.append(
            f"On the mean day the model gives 'exact' {exact:,.2f}, "
            f"and proves that no table gets more than {upper_bound:,.2f}."
        )
    for policy, each in plans.items():
        summary += each.stops or [f"solve.time_limit stopped '{policy}'."] * each.out_of_time

    gap = relative_gap(objective, bound)
    limit, proven = (bound, gap) if np.isfinite(gap) else (None, None)
    unfinished: Status = "time_limit" if plan.out_of_time else "feasible"
    status = "optimal" if is_within_gap(objective, bound, problem.solve.gap) else unfinished
    return Decision(status, objective, limit, proven, state, tables, tuple(summary), {}, charts)


def _mean_day_sentence(problem: PricingProblem, prices: Ints) -> str:
    profit, base = map(problem.market.mean_profit, (prices, problem.market.uniform()))
    text = (
        f"The table was chosen on the mean day, where the model gives it {profit:,.2f} against "
        f"{base:,.2f} at the base price. Objective and bound are for that day."
    )
    if problem.model.noise is not None:
        return text
    return (
        f"{text} Whole customers behave differently: with scenarios.train set, 'local-search' "
        "plans for them."
    )
