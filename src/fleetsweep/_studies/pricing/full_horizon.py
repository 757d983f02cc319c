"""`exact`: the whole mean day as one program."""

from math import isfinite

from fleetsweep._core.arrays import Ints
from fleetsweep._core.workers import Progress
from fleetsweep._solvers.backends import load_model
from fleetsweep._solvers.two_stage import relative_gap
from fleetsweep._studies.pricing.problem import Effort, Plan, Task
from fleetsweep._studies.pricing.program import PriceProgram


def solve_exactly(task: Task, start: Ints, effort: Effort) -> Plan:
    market = task.market
    model = PriceProgram(market.mean_day, market.initial)

    def watch(objective: float, bound: float) -> None:
        gap = relative_gap(objective, bound)
        effort.report(Progress("exact", *((objective, bound, gap) if isfinite(gap) else ())))

    found = load_model(model.program, task.solve.solver).search(
        task.solve.gap, effort.deadline.left, model.solution(start), watcher=watch
    )
    if found.outcome != "stopped":
        found.require("The pricing model")
    tables = [start] if found.values is None else [model.prices(found.values), start]
    return Plan(max(tables, key=market.mean_profit), found.bound, found.outcome == "stopped")
