"""`exact`: solves the whole mean day as one mixed-integer program."""

from math import isfinite

from fleetsweep.core.arrays import Ints
from fleetsweep.core.workers import Progress
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.two_stage import relative_gap
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem, SolveBudget
from fleetsweep.studies.pricing.program import PriceProgram


def solve_exactly(problem: PricingProblem, start: Ints, budget: SolveBudget) -> PricePlan:
    """Return the best table that the solver finds from `start`, with its proven bound."""
    market = problem.market
    model = PriceProgram(market.mean_day, market.initial)

    def watch(objective: float, bound: float) -> None:
        gap = relative_gap(objective, bound)
        budget.report(Progress("exact", *((objective, bound, gap) if isfinite(gap) else ())))

    found = load_model(model.program, problem.solve.solver).search(
        problem.solve.gap, budget.deadline.left, model.solution(start), watcher=watch
    )
    if found.outcome != "stopped":
        found.require("The pricing model")
    tables = [start] if found.values is None else [model.prices(found.values), start]
    return PricePlan(max(tables, key=market.mean_profit), found.bound, found.outcome == "stopped")
