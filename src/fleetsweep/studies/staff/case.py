"""One case of the staff study: train its policies, then try them in the simulator."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats
from fleetsweep.core.blocks import block_size
from fleetsweep.core.errors import InputError
from fleetsweep.core.results import Decision, Layout, Metric, Outcome
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, Progress
from fleetsweep.scenarios.city import City
from fleetsweep.scenarios.demand import DailyRequests, draw_days
from fleetsweep.studies import service
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.interface import Case
from fleetsweep.studies.staff.marginal_value import MarginalValue
from fleetsweep.studies.staff.predictors import StockPredictor, fit_predictor
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, TRIP, StaffProblem
from fleetsweep.studies.staff.ranking import Ranking, ZoneScores
from fleetsweep.studies.staff.settings import StaffSettings
from fleetsweep.studies.staff.simulator import DayTotals, StaffPolicy, Trace, simulate
from fleetsweep.studies.staff.value_learning import learn_marginal_values

if TYPE_CHECKING:
    import pandas as pd

POLICIES = ("none", "ranking", "local-mip", "marginal-value", "foresight")
"""A case recommends the last of these that it includes, and `foresight` only if it is alone."""
METRICS = (
    Metric("trip_hours", "hours per day", "Time that customers spend on trips"),
    service.TRIPS,
    service.LOST_REQUESTS,
    service.SERVICE_LEVEL,
    Metric("relocations", "per day", "Vehicles driven to another zone by staff", False),
    Metric("transits", "per day", "Scooter rides of staff to another zone", False),
    Metric("conflicts", "per day", "Scooter rides at whose end no vehicle is left", False),
    Metric("relocation_hours", "hours per day", "Time that staff spend driving", False),
    Metric("transit_hours", "hours per day", "Time that staff spend on scooters", False),
)
TRAINING_DAYS = 100
_SOLVER_POLICIES = ("local-mip", "foresight")
_SOLVER_REPORT_DAYS = 4
"""Days on which the report shows a policy that calls a solver."""
_SLOW_TEST_DAYS = 500
_BLOCK_SIZES, _BLOCK_REQUESTS = range(1, 251), 2_000_000
_PREDICTOR = "predictor_"
_CEILING_NOTE = (
    "`foresight` is a ceiling that no operator can reach: it knows each day in advance, picks its "
    "customers and may split vehicles and staff into fractions."
)


class StaffCase(Case):
    def __init__(self, settings: StaffSettings, city: City, problem: StaffProblem) -> None:
        self.settings, self.city, self.problem = settings, city, problem
        obstacles = dict.fromkeys(POLICIES, "")
        if settings.backtest.days:
            obstacles["foresight"] = "gives no orders, so a backtest cannot replay it"
        policies = choose_policies(settings.policies, obstacles, _SOLVER_POLICIES)
        followed = [name for name in POLICIES[:-1] if name in policies]
        days = block_size(problem.demand.rates.sum(), _BLOCK_REQUESTS, _BLOCK_SIZES)
        self.layout = Layout(
            policies,
            "none",
            followed[-1] if followed else "foresight",
            METRICS,
            profiles=service.loss_profiles(city.zones, problem.periods),
            block_size=1 if set(policies) & set(_SOLVER_POLICIES) else days,
            notes=city.notes + (_CEILING_NOTE,) * ("foresight" in policies),
            warnings=city.warnings + _slow_warnings(policies, settings.scenarios.test),
            synthetic=settings.trips.synthetic,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep.studies.staff.decision import as_decision

        context.report(Progress("training"))
        count, backtest = self.settings.scenarios.train or TRAINING_DAYS, self.settings.backtest
        days = self._training_days(min(count, backtest.train) if backtest.days else count)
        state: Arrays = {}
        figures: dict[str, float] = {}
        if {"ranking", "local-mip"} & set(self.layout.policies):
            state, figures = self._train_predictor(days)
        if "marginal-value" in self.layout.policies:
            state["worth"] = learn_marginal_values(self.problem, days, self._min_gain)
        shown = self.layout.recommended
        if shown in _SOLVER_POLICIES:
            days = self._training_days(min(len(days), _SOLVER_REPORT_DAYS))
        trace = Trace(self.problem, len(days))
        simulate(self.problem, days, self.policy(shown, state), trace)
        return as_decision(self.city, self.problem, shown, trace, state, figures)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        days = draw_days(self.problem.demand, self.settings.seed, Stream.TEST, scenarios)
        tallies = [self._simulate(name, decision.state, days) for name in self.layout.policies]
        profiles = service.summed_losses(np.array([tally.lost for tally in tallies]))
        return Outcome(day_metrics(tallies, np.diff(days.starts).astype(np.float64)), profiles)

    def moves_now(self, decision: Decision, period: int, positions: str) -> pd.DataFrame:
        raise InputError("Orders are for staff. Add --staff with a file of where they are.")

    def orders_now(
        self, decision: Decision, period: int, positions: str, staff: str
    ) -> pd.DataFrame:
        from fleetsweep.studies.staff.live import orders_now

        policy = self.policy(self.layout.recommended, decision.state)
        if policy is None:
            raise InputError(
                "This run has no policy that gives orders. Add 'marginal-value' to its policies."
            )
        window = 1 if isinstance(policy, MarginalValue) else self._predictor({}).window
        labels = {name: vehicle.labels for name, vehicle in self.settings.vehicles.items()}
        return orders_now(self.city, self.problem, policy, period, positions, staff, labels, window)

    def policy(self, name: str, state: Arrays) -> StaffPolicy | None:
        """Build a policy from the stored state, or return None for one that gives no orders."""
        if name == "marginal-value":
            return MarginalValue(self.problem, state["worth"], self._min_gain)
        if name in ("none", "foresight"):
            return None
        scores = ZoneScores.of(self.problem, self.settings.staff, self._predictor(state))
        if name == "ranking":
            return Ranking(scores)
        from fleetsweep.studies.staff.local_mip import LocalMip

        return LocalMip(scores, self.settings.solve.solver)

    @property
    def _min_gain(self) -> float:
        return self.settings.staff.min_gain_minutes / 60

    def _simulate(self, name: str, state: Arrays, days: DailyRequests) -> DayTotals:
        if name == "foresight":
            from fleetsweep.studies.staff.foresight import evaluate_foresight

            return evaluate_foresight(self.problem, days, self.settings.solve)
        return simulate(self.problem, days, self.policy(name, state))

    def _training_days(self, count: int) -> DailyRequests:
        return draw_days(self.problem.demand, self.settings.seed, Stream.TRAIN, range(count))

    def _train_predictor(self, days: DailyRequests) -> tuple[Arrays, dict[str, float]]:
        """Fit the predictor on days without staff, and score it on the last 30% of them."""
        staffing, trace = self.settings.staff, Trace(self.problem, len(days))
        simulate(self.problem, days, None, trace)
        fitted, unseen = np.split(trace.idle, [max(7 * len(days) // 10, 1)], axis=1)
        learned = fit_predictor(staffing.predictor, staffing.horizon, fitted)
        score = StockPredictor(staffing.predictor, staffing.horizon, learned).r_squared(unseen)
        state = {_PREDICTOR + name: array for name, array in learned.items()}
        return state, {} if score is None else {"predictor_r2": score}

    def _predictor(self, state: Arrays) -> StockPredictor:
        learned = {name.removeprefix(_PREDICTOR): array for name, array in state.items()}
        return StockPredictor(self.settings.staff.predictor, self.settings.staff.horizon, learned)


def _slow_warnings(policies: tuple[str, ...], days: int) -> tuple[str, ...]:
    return tuple(
        f"'{name}' can take seconds for each of the {days:,} test days. Lower scenarios.test."
        for name in _SOLVER_POLICIES
        if name in policies and days > _SLOW_TEST_DAYS
    )


def day_metrics(tallies: list[DayTotals], requests: Floats) -> dict[str, Floats]:
    journeys = np.stack([tally.journeys for tally in tallies], axis=1)
    hours = np.stack([tally.hours for tally in tallies], axis=1)
    return {
        "trip_hours": hours[TRIP],
        **service.service_metrics(journeys[TRIP], requests),
        "relocations": journeys[RELOCATION],
        "transits": journeys[TRANSIT],
        "conflicts": np.array([tally.conflicts for tally in tallies]),
        "relocation_hours": hours[RELOCATION],
        "transit_hours": hours[TRANSIT],
    }
