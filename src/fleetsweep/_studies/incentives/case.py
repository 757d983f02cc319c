"""One incentives case. Every day is solved whole, so no decision carries from day to day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Arrays
from fleetsweep._core.results import Decision, Layout, Outcome
from fleetsweep._core.streams import Stream
from fleetsweep._core.workers import Context, Progress, Residents
from fleetsweep._studies.incentives.day import Terms
from fleetsweep._studies.incentives.metrics import METRICS, measure, profiles
from fleetsweep._studies.incentives.policies import BASELINE, POLICIES, dispatch_under
from fleetsweep._studies.incentives.sampling import DaySampler
from fleetsweep._studies.interface import Case


@dataclass(frozen=True)
class TrainingDays:
    """A job that solves training days under one policy. A block is a day."""

    days: DaySampler
    terms: Terms
    policy: str
    gap: float

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        day = self.days.day(Stream.TRAIN, block)
        dispatch, bound = dispatch_under(self.policy, day, self.terms, self.gap)
        taken = dispatch.taken
        asked = np.where(taken.at_start, day.origin[taken.request], day.destination[taken.request])
        return {
            "totals": np.array([dispatch.profit(day), bound, dispatch.served.sum()]),
            "offers": np.stack([taken.change, asked, taken.zone]).astype(np.int32),
            "discounts": taken.discount,
        }


class IncentivesCase(Case):
    def __init__(
        self,
        days: DaySampler,
        terms: Terms,
        policies: tuple[str, ...],
        *,
        training_days: int,
        gap: float,
        block_size: int,
        notes: Sequence[str],
        warnings: Sequence[str],
    ) -> None:
        self.days, self.terms = days, terms
        self._training_days, self._gap = training_days, gap
        periods = range(days.first_period, days.city.demand.cells.periods)
        self.layout = Layout(
            policies,
            BASELINE,
            max(policies, key=list(POLICIES).index),
            METRICS,
            profiles=profiles(days.city.zones, periods),
            block_size=block_size,
            notes=tuple(notes),
            warnings=tuple(warnings),
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep._studies.incentives.decision import as_decision

        job = TrainingDays(self.days, self.terms, self.layout.recommended, self._gap)
        context.report(Progress(f"solving {self._training_days:,} training days"))
        answers = context.workers.map(job, range(self._training_days), {})
        context.workers.release(job)
        return as_decision(self.days, job.policy, answers, self._gap)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        policies, clock = (
            self.layout.policies,
            (self.days.city.period_minutes, self.days.first_period),
        )
        outcome = Outcome(
            {metric.name: np.empty((len(policies), len(scenarios))) for metric in METRICS},
            {
                each.name: np.zeros((len(policies), len(each.labels)))
                for each in self.layout.profiles
            },
        )
        for column, index in enumerate(scenarios):
            day = self.days.day(Stream.TEST, index)
            for row, policy in enumerate(policies):
                dispatch, bound = dispatch_under(policy, day, self.terms, self._gap)
                metrics, vectors = measure(day, dispatch, bound, *clock)
                for name, value in metrics.items():
                    outcome.metrics[name][row, column] = value
                for name, vector in vectors.items():
                    outcome.profiles[name][row] += vector
        return outcome

    def export_scenario(self, decision: Decision, scenario: int) -> dict[str, bytes]:
        import pandas as pd

        requests = vars(self.days.day(Stream.TEST, scenario)).copy()
        fleet = pd.DataFrame({"zone": self.days.city.zones, "count": requests.pop("vehicles")})
        return {
            "requests.csv": pd.DataFrame(requests).to_csv(index=False).encode(),
            "vehicles.csv": fleet.to_csv(index_label="number").encode(),
        }
