"""A rolling-origin backtest as a case, whose scenarios are the held-out days in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.results import COVERED, Decision, Outcome, Status
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, Progress, ResidentCache
from fleetsweep.scenarios.demand import draw_days
from fleetsweep.scenarios.holdout import HeldOutDay, held_out_day
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.interface import Case
from fleetsweep.studies.relocation import policies
from fleetsweep.studies.relocation.backtest.replay import ReplayedDay, replay
from fleetsweep.studies.relocation.case import METRICS, RelocationCase, day_metrics, model_notes
from fleetsweep.studies.relocation.decision import with_plan
from fleetsweep.studies.relocation.figures import POLICY_GLOSSARY
from fleetsweep.studies.relocation.planning import RelocationPlan, RelocationTask
from fleetsweep.studies.relocation.simulator import RelocationSimulation
from fleetsweep.studies.relocation.tables import moves_table

_PREDICTED_DAYS = 1000
_CHARTS = (POLICY_GLOSSARY,)
_INTERVAL = (0.05, 0.95)
_NOTES = (
    "A log holds only the requests that were served, from where the real operator had put its "
    "vehicles. Demand elsewhere is missing from the replay.",
    "Each day is planned on earlier days only, and each policy keeps its own fleet overnight. "
    "Intervals allow for dependence between days.",
)


class BacktestCase(Case):
    """Plans each held-out day on the days before it, and replays its real trips under the plan.

    The days run one after another, because each policy starts a day where its fleet ended the last.
    Only the solves within a day are spread over the workers. All the work happens in `decide`, and
    `evaluate` reads the results from its table.
    """

    def __init__(self, inputs: xr.Dataset, case_of: Callable[[xr.Dataset], RelocationCase]) -> None:
        """Take the days from `hold_out`, and a function that builds a case for one day's city."""
        self._inputs, self._case_of = inputs, case_of
        self._count = len(inputs.attrs["dates"])
        city = held_out_day(inputs, 0).city
        first = case_of(city)
        self.layout = replace(
            first.layout,
            metrics=(*METRICS, COVERED),
            profiles=(),
            probabilities=np.full(self._count, 1 / self._count),
            serial=True,
            # The first day's notes on its demand do not hold for the other days. Those on the log
            # and the model do.
            notes=(*city.attrs["notes"], *model_notes(first.task), *_NOTES),
        )

    def decide(self, context: Context) -> Decision:
        rows: list[dict[str, Any]] = []
        plans: list[RelocationPlan] = []
        moves: list[pd.DataFrame] = []
        stocks: dict[str, Ints] = {}
        for number in range(self._count):
            day = held_out_day(self._inputs, number)
            case = self._case_of(day.city)
            today = _with_stage(context, f"day {number + 1} of {self._count}")
            names = case.layout.policies
            tasks = {name: _starting_from(case.task, day, stocks.get(name)) for name in names}
            states = {name: _plan(name, task, today, plans) for name, task in tasks.items()}
            job = _PredictionJob(list(tasks.values()), list(states.values()))
            predictions = context.workers.map(job, range(len(tasks)), {})
            context.workers.release(job)
            for (name, task), prediction in zip(tasks.items(), predictions, strict=True):
                real = replay(task.problem, day.trips, policies.rule_of(task, states[name]))
                stocks[name] = real.stock
                rows.append(_row(day, name, real, prediction["profit"]))
            tonight = states[self.layout.recommended]["tonight"]
            moves.append(moves_table(case.task.problem, case.names, tonight, 0))
            moves[-1].insert(0, "day", day.date)
        tables = {"decisions": pd.concat(moves, ignore_index=True), "backtest": pd.DataFrame(rows)}
        return self._decision(tables, plans)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        table = decision.tables["backtest"]

        def column(name: str) -> Floats:
            by_day = table[name].to_numpy(np.float64).reshape(self._count, -1)
            return by_day[scenarios.start : scenarios.stop].T

        profit, trips, requests = column("profit"), column("trips"), column("requests")
        covered = (column("predicted_low") <= profit) & (profit <= column("predicted_high"))
        metrics = day_metrics(profit, trips, requests, column("moves"))
        return Outcome(metrics | {COVERED.name: covered.astype(np.float64)})

    def _decision(self, tables: dict[str, pd.DataFrame], plans: list[RelocationPlan]) -> Decision:
        dates = self._inputs.attrs["dates"]
        summary = (f"Replayed the log's {self._count} days from {dates[0]} to {dates[-1]}.",)
        unsolved = Decision("not_solved", None, None, None, {}, tables, summary, {}, _CHARTS)
        return with_plan(unsolved, _mean_plan(plans)) if plans else unsolved


def _mean_plan(plans: list[RelocationPlan]) -> RelocationPlan:
    """Combine the days' plans into their worst status and their mean objective and bound."""
    worst_first: tuple[Status, ...] = ("time_limit", "feasible", "optimal")
    status = min((plan.status for plan in plans), key=worst_first.index)
    objective = float(np.mean([plan.objective for plan in plans]))
    return RelocationPlan(status, objective, float(np.mean([plan.bound for plan in plans])), {})


def _with_stage(context: Context, stage: str) -> Context:
    """Return a context that reports this stage in place of each solve's own progress."""
    return Context(context.workers, lambda progress: context.report(Progress(stage)))


def _starting_from(task: RelocationTask, day: HeldOutDay, yesterday: Ints | None) -> RelocationTask:
    """Start the task from yesterday's final stock, mapped to today's zones, if there is one."""
    if yesterday is None:
        return task
    stock = np.zeros_like(task.problem.initial)
    np.add.at(stock.T, day.from_yesterday, yesterday.T)
    return replace(task, problem=task.problem.starting_from(stock))


def _plan(
    policy: str, task: RelocationTask, context: Context, plans: list[RelocationPlan]
) -> Arrays:
    """Plan one policy and return its state. An optimized plan is also appended to `plans`."""
    deadline = Deadline(task.solve.time_limit)
    if policy != policies.RECOMMENDED:
        return policies.plan_comparison(policy, task, context, deadline)
    plans.append(policies.plan_optimized(task, context, deadline))
    return plans[-1].state


def _row(day: HeldOutDay, policy: str, real: ReplayedDay, predicted: Floats) -> dict[str, Any]:
    low, high = np.quantile(predicted, _INTERVAL)
    return {
        "day": day.date,
        "policy": policy,
        "profit": real.profit,
        "predicted_mean": predicted.mean(),
        "predicted_low": low,
        "predicted_high": high,
        "requests": len(day.trips.start),
        "trips": real.trips,
        "moves": real.moves,
    }


@dataclass(frozen=True)
class _PredictionJob:
    """Simulates the profits that each policy expects of the day. A block is a policy."""

    tasks: list[RelocationTask]
    states: list[Arrays]

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        task = self.tasks[block]
        days = draw_days(task.problem.demand, task.seed, Stream.TEST, range(_PREDICTED_DAYS))
        rule = policies.rule_of(task, self.states[block])
        return {"profit": RelocationSimulation(task.problem, days).run(rule).profit}
