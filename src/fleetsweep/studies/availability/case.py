"""One station's settings, solved exactly and then simulated."""

import numpy as np

from fleetsweep.core.blocks import block_size
from fleetsweep.core.results import Decision, Layout, Metric, Outcome
from fleetsweep.core.workers import Context
from fleetsweep.solvers.two_stage import Deadline, relative_gap, status_of
from fleetsweep.studies.availability.chain import expectation
from fleetsweep.studies.availability.policies import BASELINE, OPTIMAL, RULES
from fleetsweep.studies.availability.settings import AvailabilitySettings
from fleetsweep.studies.availability.simulator import simulate
from fleetsweep.studies.interface import Case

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
_BLOCK_SIZES = range(1, 2501)
_PROBABILITIES = {"arrival_probability", "request_probability"}
_SYNTHETIC_NOTE = "The case is synthetic: its probabilities are the defaults, not a real place's."


class AvailabilityCase(Case):
    """Finds each policy's rule and its exact value, and simulates the rules for their spread."""

    def __init__(self, settings: AvailabilitySettings, policies: tuple[str, ...]) -> None:
        self.settings, self.station = settings, settings.availability
        synthetic = not self.station.model_dump(include=_PROBABILITIES, exclude_defaults=True)
        self.layout = Layout(
            policies,
            BASELINE,
            OPTIMAL if OPTIMAL in policies else policies[-1],
            METRICS,
            scenario_noun="horizon",
            block_size=block_size(self.station.periods, _PERIODS_PER_BLOCK, _BLOCK_SIZES),
            notes=(_SYNTHETIC_NOTE,) if synthetic else (),
            synthetic=synthetic,
        )

    def decide(self, context: Context) -> Decision:
        """Evaluate each rule exactly.

        The optimal one is always found, since it bounds the others.
        """
        from fleetsweep.studies.availability import decision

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
                "decisions": decision.blocking_table(rules[chosen]),
                "expected": decision.expected_table(expected),
                "periods": decision.periods_table(rules, expected),
            },
            summary=decision.summary(station, chosen, rules[chosen], expected),
            charts=decision.CHARTS,
        )

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        state = decision.state
        metrics = simulate(self.station, state["offered"], self.settings.seed, scenarios)
        exact = np.repeat(state["expected_profit"][:, None], len(scenarios), axis=1)
        return Outcome(metrics | {"expected_profit": exact})
