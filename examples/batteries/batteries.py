"""A study of its own: how many batteries to charge tonight for tomorrow's swaps."""

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from fleetsweep import studies


class Depot(studies.Section):
    swaps: float = Field(40.0, gt=0, le=1e6)
    """The swaps that a day needs, on average."""
    value: float = Field(5.0, gt=0)
    """What a swap earns."""
    cost: float = Field(1.0, gt=0)
    """What it costs to charge a battery."""


class Settings(studies.StudySettings):
    batteries: Depot = Depot()


class Night(studies.Case):
    def __init__(self, settings: Settings) -> None:
        self.settings, self.depot = settings, settings.batteries
        policies = studies.choose_policies(settings.policies, {"average": "", "optimized": ""})
        profit = studies.Metric("profit", "per day", "Swaps less charging")
        self.layout = studies.Layout(policies, "average", policies[-1], (profit,))

    def needed(self, stream: studies.Stream, scenarios: range) -> np.ndarray:
        draws = (studies.scenario_rng(self.settings.seed, stream, n) for n in scenarios)
        return np.array([rng.poisson(self.depot.swaps) for rng in draws])

    def profit(self, charged: np.ndarray, needed: np.ndarray) -> np.ndarray:
        return self.depot.value * np.minimum(charged, needed) - self.depot.cost * charged

    def decide(self, context: studies.Context) -> studies.Decision:
        needed = self.needed(studies.Stream.TRAIN, range(self.settings.scenarios.train or 2000))
        choices = np.unique([0, *needed])
        means = [self.profit(count, needed).mean() for count in choices]
        counts = {"average": round(self.depot.swaps), "optimized": choices[np.argmax(means)]}
        return studies.Decision(
            status="optimal",
            objective=max(means),
            bound=max(means),
            gap=0.0,
            state={"charged": np.array([counts[policy] for policy in self.layout.policies])},
            tables={"decisions": pd.DataFrame({"batteries": [counts["optimized"]]})},
            summary=(f"Charge {counts['optimized']} batteries tonight.",),
        )

    def evaluate(self, decision: studies.Decision, scenarios: range) -> studies.Outcome:
        needed = self.needed(studies.Stream.TEST, scenarios)
        return studies.Outcome({"profit": self.profit(decision.state["charged"][:, None], needed)})


class Batteries(studies.Study[Settings]):
    settings = Settings

    def load(self, settings: Settings, files: studies.InputFiles) -> xr.Dataset:
        return xr.Dataset()

    def case(self, settings: Settings, inputs: xr.Dataset) -> Night:
        return Night(settings)

    def demo(self) -> dict:
        return {"study": "batteries"}
