"""A backtest as a case: its scenarios are the held-out days, in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep._core.arrays import Arrays, Floats, Ints
from fleetsweep._core.results import COVERED, Decision, Outcome, Status
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Context, Progress, Residents
from fleetsweep._scenarios.demand import draw_days
from fleetsweep._scenarios.holdout import HeldOutDay, held_out_day
from fleetsweep._solvers.two_stage import Deadline, relative_gap
from fleetsweep._studies.interface import Case
from fleetsweep._studies.relocation.backtest.replay import Replayed, replay
from fleetsweep._studies.relocation.case import METRICS, RelocationCase, day_metrics
from fleetsweep._studies.relocation.figures import POLICY_GLOSSARY
from fleetsweep._studies.relocation.planning import Plan, Task
from fleetsweep._studies.relocation.policies import (
    RECOMMENDED,
    plan_comparison,
    plan_optimized,
    rule_of,
)
from fleetsweep._studies.relocation.simulator import Simulation
from fleetsweep._studies.relocation.tables import moves_table

_PREDICTED_DAYS = 1000
_INTERVAL = (0.05, 0.95)
_NOTES = (
    "A log holds only the requests that were served, from where the real operator had put its "
    "vehicles. Demand elsewhere is missing from the replay.",
    "Each day is planned on earlier days only, and each policy keeps its own fleet overnight. "
    "Intervals allow for dependence between days.",
)


class BacktestCase(Case):
    """A policy's days run in turn, as each starts where the last ended. Its solves use Ray."""

    def __init__(self, inputs: xr.Dataset, case_of: Callable[[xr.Dataset], RelocationCase]) -> None:
        self._inputs, self._case_of = inputs, case_of
        self._count = len(inputs.attrs["dates"])
        first = case_of(held_out_day(inputs, 0).city).layout
        # What is said of the first day's demand does not hold for the others.
        lasting = tuple(note for note in first.notes if not note.startswith("Demand is"))
        self.layout = replace(
            first,
            metrics=(*METRICS, COVERED),
            profiles=(),
            probabilities=np.full(self._count, 1 / self._count),
            serial=True,
            notes=lasting + _NOTES,
        )

    def decide(self, context: Context) -> Decision:
        rows: list[dict[str, Any]] = []
        plans: list[Plan] = []
        moves: list[pd.DataFrame] = []
        stocks: dict[str, Ints] = {}
        for number in range(self._count):
            day = held_out_day(self._inputs, number)
            case = self._case_of(day.city)
            today = _reporting(context, f"day {number + 1} of {self._count}")
            tasks = {
                name: _carried(case.task, day, stocks.get(name)) for name in case.layout.policies
            }
            states = {name: _plan(name, task, today, plans) for name, task in tasks.items()}
            job = _PredictionJob(list(tasks.values()), list(states.values()))
            predictions = context.workers.map(job, range(len(tasks)), {})
            context.workers.release(job)
            for (name, task), prediction in zip(tasks.items(), predictions, strict=True):
                real = replay(task.problem, day.trips, rule_of(task, states[name]))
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

    def _decision(self, tables: dict[str, pd.DataFrame], plans: list[Plan]) -> Decision:
        dates = self._inputs.attrs["dates"]
        summary = (f"Replayed the log's {self._count} days from {dates[0]} to {dates[-1]}.",)
        decision = Decision(
            "not_solved", None, None, None, {}, tables, summary, charts=(POLICY_GLOSSARY,)
        )
        if not plans:
            return decision
        ranked: tuple[Status, ...] = ("time_limit", "feasible", "optimal")
        status = min((plan.status for plan in plans), key=ranked.index)
        objective = float(np.mean([plan.objective for plan in plans]))
        bound = float(np.mean([plan.bound for plan in plans]))
        decision = replace(decision, status=status, objective=objective)
        if not np.isfinite(bound):
            return decision
        return replace(decision, bound=bound, gap=relative_gap(objective, bound))


def _reporting(context: Context, stage: str) -> Context:
    return Context(context.workers, lambda progress: context.report(Progress(stage)))


def _carried(task: Task, day: HeldOutDay, yesterday: Ints | None) -> Task:
    if yesterday is None:
        return task
    stock = np.zeros_like(task.problem.initial)
    np.add.at(stock.T, day.from_yesterday, yesterday.T)
    return replace(task, problem=task.problem.starting_from(stock))


def _plan(policy: str, task: Task, context: Context, plans: list[Plan]) -> Arrays:
    deadline = Deadline(task.solve.time_limit)
    if policy != RECOMMENDED:
        return plan_comparison(policy, task, context, deadline)
    plans.append(plan_optimized(task, context, deadline))
    return plans[-1].state


def _row(day: HeldOutDay, policy: str, real: Replayed, predicted: Floats) -> dict[str, Any]:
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
    """What each policy expects of the day, from its own fleet's positions."""

    tasks: list[Task]
    states: list[Arrays]

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        task = self.tasks[block]
        days = draw_days(task.problem.demand, task.seed, Stream.TEST, range(_PREDICTED_DAYS))
        rule = rule_of(task, self.states[block])
        return {"profit": Simulation(task.problem, days).run(rule).profit}
