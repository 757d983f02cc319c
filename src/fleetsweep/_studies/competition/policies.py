"""What each policy makes of the same positions and outlook."""

import numpy as np

from fleetsweep._core.arrays import Ints
from fleetsweep._studies.competition.forecasts import Outlook
from fleetsweep._studies.competition.model import Situation
from fleetsweep._studies.competition.setup import Setup

BASELINE = "none"
MEANINGS = {
    BASELINE: "moves nothing",
    "own-fleet-only": "plans ahead as if its own rentals were all the demand and it had no rival",
    "myopic": "plans one period with the rivals in view",
    "dynamic": "plans several periods with the rivals in view",
}
"""Of those that a case runs, the last one gives the plan."""


def situation_for(policy: str, setup: Setup, standing: Ints, outlook: Outlook) -> Situation:
    if policy == "own-fleet-only":
        alone = standing * np.array([[1], [0]])
        inflow = np.stack([outlook.own_inflow, np.zeros_like(outlook.own_inflow)], axis=1)
        return setup.situation(alone, outlook.own_demand, inflow)
    periods = slice(1 if policy == "myopic" else None)
    return setup.situation(standing, outlook.demand[periods], outlook.inflow_by_operator[periods])
