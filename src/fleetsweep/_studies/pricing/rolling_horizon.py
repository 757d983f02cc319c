"""`rolling` and `value-function`: optimise a few periods, keep the first one's prices, move on."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats
from fleetsweep._core.workers import Progress, Residents
from fleetsweep._solvers.backends import load_model
from fleetsweep._solvers.two_stage import Deadline, relative_gap
from fleetsweep._studies.pricing.fluid import run_day
from fleetsweep._studies.pricing.problem import Effort, Plan, Task
from fleetsweep._studies.pricing.program import PriceProgram
from fleetsweep._studies.pricing.value_function import StockValue, ValueFitting

# Windows differ in difficulty, so one may take this many even shares of the time that is left.
_SHARES_OF_TIME = 3
_SAMPLING_SHARE_OF_TIME = 0.8


@dataclass(frozen=True)
class _Windows:
    """A block is the window that starts in that period. As a job, it is not redone on resume."""

    task: Task
    values: dict[int, StockValue]
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        task, prices = self.task, request["prices"]
        end, windows_left = block + len(prices), task.market.shape[0] - block
        day = task.market.mean_day.during(block, end)
        model = PriceProgram(day, request["stock"], self.values.get(end))
        clock = Deadline(self.deadline.left * min(_SHARES_OF_TIME / windows_left, 1))
        found = load_model(model.program, task.solve.solver).search(
            task.solve.gap, clock.left, model.solution(prices), task.model.max_nodes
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


def roll(task: Task, effort: Effort) -> Plan:
    return _roll("rolling", task, {}, effort)


def roll_with_values(task: Task, effort: Effort) -> Plan:
    effort.report(Progress("value-function: sampling"))
    model, clock = task.model, Deadline(_SAMPLING_SHARE_OF_TIME * effort.deadline.left)
    fitting = ValueFitting(task.market, task.seed, model.samples, model.pieces, clock)
    periods = range(model.horizon, task.market.shape[0])
    answers = effort.workers.map(fitting, periods, {}) if periods else []
    effort.workers.release(fitting)
    values = {
        period: StockValue(answer["slopes"], fitting.width)
        for period, answer in zip(periods, answers, strict=True)
        if answer
    }
    plan = _roll("value-function", task, values, effort)
    if len(values) == len(periods):
        return plan
    stop = (
        f"solve.time_limit stopped 'value-function' after fitting {len(values)} of "
        f"{len(periods)} periods. In the others, vehicles have no value."
    )
    return replace(plan, out_of_time=True, stops=(stop, *plan.stops))


def _roll(policy: str, task: Task, values: dict[int, StockValue], effort: Effort) -> Plan:
    market, job = task.market, _Windows(task, values, effort.deadline)
    prices, stock, answers = market.uniform(), market.initial, []
    for period in range(len(prices)):
        effort.report(Progress(f"{policy}: window {period + 1} of {len(prices)}"))
        window = slice(period, period + task.model.horizon)
        answers += effort.workers.map(job, [period], {"stock": stock, "prices": prices[window]})
        prices[window] = answers[-1]["prices"]
        now = market.mean_day.during(period, period + 1)
        stock = run_day(now, prices[period : period + 1], stock).stock[-1]
    effort.workers.release(job)
    gaps, late, long = (
        np.array([answer[name] for answer in answers])
        for name in ("gap", "out_of_time", "out_of_nodes")
    )
    stops = [
        _stop_sentence(policy, limit, gaps[stopped], len(prices))
        for limit, stopped in (("pricing.max_nodes", long), ("solve.time_limit", late))
        if stopped.any()
    ]
    return Plan(prices, out_of_time=bool(late.any()), stops=tuple(stops))


def _stop_sentence(policy: str, limit: str, gaps: Floats, windows: int) -> str:
    widest = gaps.max()
    proof = f"with gaps of up to {widest:.2%}" if np.isfinite(widest) else "not all with a bound"
    return f"{limit} stopped {len(gaps)} of the {windows} windows of '{policy}', {proof}."
