"""One day of a staff backtest: each policy's prediction, and its orders on the real requests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.core.figures import Glossary
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, ResidentCache
from fleetsweep.inputs.days import DAY
from fleetsweep.scenarios.city import apportion
from fleetsweep.scenarios.demand import DailyRequests, DemandCells, ListedDemand, draw_days
from fleetsweep.scenarios.events import Trips
from fleetsweep.studies.backtest import BacktestCase, BacktestDay, PolicyDay
from fleetsweep.studies.staff.case import METRICS, StaffCase, day_metrics
from fleetsweep.studies.staff.problem import TRIP, StaffProblem
from fleetsweep.studies.staff.simulator import simulate

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.scenarios.holdout import HeldOutDay

_PREDICTED_DAYS = 250
_PREDICTED_DAYS_WITH_A_SOLVER = 20
_NOTE = (
    "Requests are replayed at their real times and places. Each trip takes its route's usual time, "
    "and staff start each day where the vehicles are."
)


class StaffBacktest(BacktestCase[StaffCase]):
    metrics, glossary = METRICS, Glossary(meanings={"none": "has no staff"})

    def model_notes(self, case: StaffCase, city: xr.Dataset) -> tuple[str, ...]:
        return (_NOTE,)

    def plan_and_replay(
        self, case: StaffCase, day: HeldOutDay, stocks: Mapping[str, Ints], context: Context
    ) -> BacktestDay:
        decision, names = case.decide(context), case.layout.policies
        problems = [_starting_from(case.problem, stocks.get(name)) for name in names]
        job = _DayJob(case, decision.state, problems, _as_demand(day.trips, case.problem.periods))
        answers = context.workers.map(job, range(len(names)), {})
        context.workers.release(job)
        days = {}
        for name, answer in zip(names, answers, strict=True):
            main, *others = (metric.name for metric in METRICS)
            metrics = {other: float(answer[other][0]) for other in others}
            days[name] = PolicyDay(answer[main][0], answer["predicted"], metrics, answer["stock"])
        return BacktestDay(days, decision.tables["decisions"], None)


@dataclass(frozen=True)
class _DayJob:
    """A block is a policy, which is simulated on sampled days and then on the real one."""

    case: StaffCase
    state: Arrays
    problems: list[StaffProblem]
    real: ListedDemand

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        name, problem = self.case.layout.policies[block], self.problems[block]
        policy = self.case.policy(name, self.state)
        count = _PREDICTED_DAYS_WITH_A_SOLVER if name == "local-mip" else _PREDICTED_DAYS
        sampled = draw_days(problem.demand, self.case.settings.seed, Stream.TEST, range(count))
        real = simulate(replace(problem, demand=self.real), self.real.days, policy)
        metrics = day_metrics([real], np.array([len(self.real.cells)], np.float64))
        return {
            **{key: values[0] for key, values in metrics.items()},
            "predicted": simulate(problem, sampled, policy).hours[TRIP],
            "stock": real.ending,
        }


def _starting_from(problem: StaffProblem, stock: Ints | None) -> StaffProblem:
    if stock is None:
        return problem
    staff = apportion(int(problem.staff.sum()), stock[0].astype(np.float64))
    return replace(problem, vehicles=stock[0], staff=staff)


def _as_demand(trips: Trips, periods: int) -> ListedDemand:
    """Return a demand whose one scenario is these trips, each with a cell of its own."""
    order = np.argsort(trips.start, kind="stable")
    columns = trips.start * periods // DAY, trips.origin, trips.destination, trips.vehicle
    cells = DemandCells(periods, *(column[order].astype(np.int32) for column in columns))
    return ListedDemand(cells, DailyRequests.of([np.arange(len(order))]), np.ones(1))
