"""One day of a routes backtest: each policy's night, its prediction, and the real trips."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.backtest import BacktestCase, BacktestDay, PolicyDay
from fleetsweep.studies.routes.case import METRICS, RECOMMENDED, RoutesCase, plan_policy
from fleetsweep.studies.routes.decision import POLICY_GLOSSARY
from fleetsweep.studies.routes.figures import scope_of_bound
from fleetsweep.studies.routes.jobs import ScenarioJob
from fleetsweep.studies.routes.simulator import Failures
from fleetsweep.studies.routes.tables import stops_table, vans_table

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.scenarios.holdout import HeldOutDay

_PREDICTED_DAYS = 500


class RoutesBacktest(BacktestCase[RoutesCase]):
    """A policy's stock has one more column than there are zones, for the depot's spares."""

    metrics, glossary = METRICS, POLICY_GLOSSARY

    def model_notes(self, case: RoutesCase, city: xr.Dataset) -> tuple[str, ...]:
        return ()

    def plan_and_replay(
        self, case: RoutesCase, day: HeldOutDay, yesterday: Mapping[str, Ints], context: Context
    ) -> BacktestDay:
        plans, solve, simulator = {}, None, case.night.simulator
        for name in case.layout.policies:
            night = case.night
            if name in yesterday:
                standing, spares = np.hsplit(yesterday[name], [-1])
                night = night.starting_from(np.hstack([day.in_todays_zones(standing), spares]).T)
            plans[name], found = plan_policy(name, night, context, Deadline(night.solve.time_limit))
            if name == RECOMMENDED and found:
                solve = found.status, found.objective, found.bound

        job = ScenarioJob(simulator.for_one_day(), Stream.TEST, _PREDICTED_DAYS)
        _, predictions = job.earnings(context.workers, list(plans.values()))
        context.workers.release(job)
        real, days = simulator.priced(day.trips), {}
        for (name, plan), predicted in zip(plans.items(), predictions, strict=True):
            result, stock = simulator.run(real, plan.morning, Failures.none(case.night.zones))
            metrics = {
                "trips": result.requests - result.lost,
                "full_returns": result.full_returns,
                "moves": plan.moves,
                "crew_minutes": plan.minutes,
            }
            stock = np.column_stack([stock, plan.stock[-1]])
            days[name] = PolicyDay(
                result.earnings - plan.cost, predicted - plan.cost, metrics, stock
            )
        shown = case.night, case.sites, plans[self.layout.recommended]
        vans = {"vans": vans_table(*shown)}
        return BacktestDay(days, stops_table(*shown), solve, vans, scope_of_bound(case.night))
