"""One day of a routes backtest: each policy's night, its prediction, and the real trips."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from fleetsweep.core.arrays import Ints
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.backtest import (
    OPERATOR,
    BacktestCase,
    BacktestDay,
    PolicyDay,
    operators_day,
)
from fleetsweep.studies.routes.case import METRICS, RECOMMENDED, RoutesCase, plan_policy
from fleetsweep.studies.routes.curves import PricedDay
from fleetsweep.studies.routes.decision import POLICY_GLOSSARY
from fleetsweep.studies.routes.figures import scope_of_bound
from fleetsweep.studies.routes.jobs import ScenarioJob
from fleetsweep.studies.routes.problem import Night
from fleetsweep.studies.routes.simulator import Failures
from fleetsweep.studies.routes.tables import stops_table, vans_table

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.scenarios.holdout import HeldOutDay

_PREDICTED_DAYS = 500
_OPERATORS_TIME = (
    "The ids show moves but not routes, so the real crews are charged the least time that their "
    "moves could have taken. Their riders are never counted as finding a full dock."
)


class RoutesBacktest(BacktestCase[RoutesCase]):
    """A policy's stock has one more column than there are zones, for the depot's spares."""

    metrics, glossary = METRICS, POLICY_GLOSSARY

    def model_notes(self, case: RoutesCase, city: xr.Dataset) -> tuple[str, ...]:
        return (_OPERATORS_TIME,) * ("observed_moves" in city)

    def plan_and_replay(
        self, case: RoutesCase, day: HeldOutDay, stocks: Mapping[str, Ints], context: Context
    ) -> BacktestDay:
        plans, solve, simulator = {}, None, case.night.simulator
        for name in case.layout.policies:
            night = case.night
            if name in stocks:
                # An observed stock does not show the depot, which then has its usual spares.
                known = stocks[name].T
                night = night.starting_from(np.vstack([known, night.stock[len(known) :]]))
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
        if OPERATOR in self.layout.policies:
            days[OPERATOR] = _operators_day(case.night, day, real)
        shown = case.night, case.sites, plans[self.layout.recommended]
        vans = {"vans": vans_table(*shown)}
        return BacktestDay(days, stops_table(*shown), solve, vans, scope_of_bound(case.night))


def _operators_day(night: Night, day: HeldOutDay, real: PricedDay) -> PolicyDay:
    """Charge one stop at each station of the moves, and a shortest tree through them as driving."""
    assert day.moves is not None
    crew, logged, moved = night.crew, np.arange(day.logged), int(day.moves[:, -1].sum())
    stations = np.unique(day.moves[:, 1:3])
    drive = night.drive[np.ix_(*[np.append(stations, -1)] * 2)]
    # SciPy takes a 0 for no edge, and a depot may stand at a station.
    minutes = minimum_spanning_tree(np.minimum(drive, drive.T) + 1).sum() - len(stations)
    minutes += len(stations) * crew.minutes_per_stop + 2 * moved * crew.minutes_per_vehicle
    earned = real.reward[day.trips.vehicle[logged], logged].sum()
    earned -= night.simulator.model.lost_request_cost * len(day.trips.start)
    metrics = {"full_returns": 0.0, "moves": moved, "crew_minutes": minutes}
    cost, demand = minutes * crew.cost_per_hour / 60, night.simulator.demand.demand
    return operators_day(day, float(earned), cost, metrics, demand)
