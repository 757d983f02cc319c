"""One station's settings, solved exactly and then simulated."""

import numpy as np

from fleetsweep._core.results import Decision, Layout, Metric, Outcome
from fleetsweep._core.workers import Context
from fleetsweep._solvers.two_stage import Deadline, relative_gap, status_of
from fleetsweep._studies.availability.chain import expectation
from fleetsweep._studies.availability.policies import BASELINE, OPTIMAL, RULES
from fleetsweep._studies.availability.settings import AvailabilitySettings, Station
from fleetsweep._studies.availability.simulator import simulate
from fleetsweep._studies.interface import Case

_UNIT = "per horizon"
METRICS = (
    Metric("profit", _UNIT, "Revenue less the cost of relocations"),
    Metric("expected_profit", _UNIT, "The exact mean of profit, the same in every scenario"),
    Metric("revenue", _UNIT, "From short rentals"),
    Metric("trips", _UNIT, "Short rentals"),
    Metric("lost_requests", _UNIT, "Requests that were blocked or found no vehicle", False),
    Metric("moves", f"vehicles {_UNIT}", "Vehicles relocated for the reservations", False),
    Metric("service_level", "share", "Requests served, as a share of all requests"),
)
_PERIODS_PER_BLOCK = 2_500_000
_LARGEST_BLOCK = 2500


class AvailabilityCase(Case):
    def __init__(self, settings: AvailabilitySettings, policies: tuple[str, ...]) -> None:
        self.settings, self.station = settings, settings.availability
        self.layout = Layout(
            policies,
            BASELINE,
            OPTIMAL if OPTIMAL in policies else policies[-1],
            METRICS,
            scenario_noun="horizon",
            block_size=min(_LARGEST_BLOCK, _PERIODS_PER_BLOCK // self.station.periods),
            notes=_notes(self.station),
        )

    def decide(self, context: Context) -> Decision:
        """The optimal rule is always found, since it bounds the others."""
        from fleetsweep._studies.availability import decision as words

        station, policies, chosen = self.station, self.layout.policies, self.layout.recommended
        rules = {name: RULES[name](station) for name in policies}
        expected = {name: expectation(station, rule) for name, rule in rules.items()}
        best = expected.get(OPTIMAL) or expectation(station, RULES[OPTIMAL](station))
        objective = expected[chosen].profit
        bound = max(best.profit, objective)
        gap = relative_gap(objective, bound)
        return Decision(
            status_of(objective, bound, self.settings.solve.gap, Deadline(np.inf)),
            objective,
            bound,
            gap if np.isfinite(gap) else None,
            state={
                "offered": np.stack(list(rules.values())),
                "expected_profit": np.array([each.profit for each in expected.values()]),
            },
            tables={
                "decisions": words.blocking_table(rules[chosen]),
                "expected": words.expected_table(expected),
                "periods": words.periods_table(rules, expected),
            },
            summary=words.summary(station, chosen, rules[chosen], expected),
            charts=words.CHARTS,
        )

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        state = decision.state
        metrics = simulate(self.station, state["offered"], self.settings.seed, scenarios)
        exact = np.repeat(state["expected_profit"][:, None], len(scenarios), axis=1)
        return Outcome(metrics | {"expected_profit": exact})


def _notes(station: Station) -> tuple[str, ...]:
    if {"arrival_probability", "request_probability"} & set(
        station.model_dump(exclude_defaults=True)
    ):
        return ()
    return ("The case is synthetic: its probabilities are the defaults, not a real place's.",)
