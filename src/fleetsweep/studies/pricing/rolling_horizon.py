"""`rolling` and `value-function`: optimise a few periods, keep the first one's prices, move on."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats
from fleetsweep.core.workers import Progress, ResidentCache
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.two_stage import Deadline, relative_gap
from fleetsweep.studies.pricing.fluid import run_day
from fleetsweep.studies.pricing.problem import PricePlan, PricingProblem, SolveBudget
from fleetsweep.studies.pricing.program import PriceProgram
from fleetsweep.studies.pricing.value_function import StockValue, ValueFittingJob

# Windows differ in difficulty, so one may take this many even shares of the time that is left.
_SHARES_OF_TIME = 3
_SAMPLING_SHARE_OF_TIME = 0.8


@dataclass(frozen=True)
class _WindowJob:
    """The job that solves one window, whose block is the period in which it starts.

    Windows run as a job so that a resumed run replays their answers and does not solve them again.
    """

    problem: PricingProblem
    values: dict[int, StockValue]
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        problem, prices = self.problem, request["prices"]
        end, windows_left = block + len(prices), problem.market.shape[0] - block
        day = problem.market.mean_day.during(block, end)
        model = PriceProgram(day, request["stock"], self.values.get(end))
        clock = Deadline(self.deadline.left * min(_SHARES_OF_TIME / windows_left, 1))
        found = load_model(model.program, problem.solve.solver).search(
            problem.solve.gap, clock.left, model.solution(prices), problem.model.max_nodes
        )
        stopped = found.outcome == "stopped"
        if not stopped:
            found.require(f"The window that starts in period {block}")
        return {
            "prices": prices if found.values is None else model.prices(found.values),
            "gap": np.array(relative_gap(found.objective, found.bound)),
            "out_of_time": np.array(stopped and clock.passed),
            "out_of_nodes": np.array(stopped and not clock.passed),
        }


def plan_rolling(problem: PricingProblem, budget: SolveBudget) -> PricePlan:
    """Plan by rolling horizon, with no value for the vehicles at the end of a window."""
    return _solve_windows("rolling", problem, {}, budget)


def plan_with_value_function(problem: PricingProblem, budget: SolveBudget) -> PricePlan:
    """Fit a value function for each period, and end every window of the rolling horizon with it."""
    budget.report(Progress("value-function: sampling"))
    fitting = ValueFittingJob(problem, Deadline(_SAMPLING_SHARE_OF_TIME * budget.deadline.left))
    periods = range(problem.model.horizon, problem.market.shape[0])
    answers = budget.workers.map(fitting, periods, {}) if periods else []
    budget.workers.release(fitting)
    values = {
        period: StockValue(answer["slopes"], fitting.width)
        for period, answer in zip(periods, answers, strict=True)
        if answer
    }
    plan = _solve_windows("value-function", problem, values, budget)
    if len(values) == len(periods):
        return plan
    stop = (
        f"solve.time_limit stopped 'value-function' after fitting {len(values)} of "
        f"{len(periods)} periods. In the others, vehicles have no value."
    )
    return replace(plan, out_of_time=True, stops=(stop, *plan.stops))


def _solve_windows(
    policy: str, problem: PricingProblem, values: dict[int, StockValue], budget: SolveBudget
) -> PricePlan:
    """Solve each period's window from the stock that the earlier periods' prices leave."""
    market, job = problem.market, _WindowJob(problem, values, budget.deadline)
    prices, stock, answers = market.uniform(), market.initial, []
    for period in range(len(prices)):
        budget.report(Progress(f"{policy}: window {period + 1} of {len(prices)}"))
        window = slice(period, period + problem.model.horizon)
        answers += budget.workers.map(job, [period], {"stock": stock, "prices": prices[window]})
        prices[window] = answers[-1]["prices"]
        now = market.mean_day.during(period, period + 1)
        stock = run_day(now, prices[period : period + 1], stock).stock[-1]
    budget.workers.release(job)
    stops = []
    for limit, flag in (("pricing.max_nodes", "out_of_nodes"), ("solve.time_limit", "out_of_time")):
        if gaps := [answer["gap"] for answer in answers if answer[flag]]:
            stops.append(_stop_sentence(policy, limit, np.array(gaps), len(prices)))
    late = any(answer["out_of_time"] for answer in answers)
    return PricePlan(prices, out_of_time=late, stops=tuple(stops))


def _stop_sentence(policy: str, limit: str, gaps: Floats, windows: int) -> str:
    widest = gaps.max()
    proof = f"with gaps of up to {widest:.2%}" if np.isfinite(widest) else "not all with a bound"
    return f"{limit} stopped {len(gaps)} of the {windows} windows of '{policy}', {proof}."
