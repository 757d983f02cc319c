"""The policies, which differ in the problem that they pose from the same positions and forecast."""

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.studies.competition.forecasts import FlowForecast
from fleetsweep.studies.competition.model import RIVAL, PositioningProblem
from fleetsweep.studies.competition.setup import MarketSetup

BASELINE = "none"
MEANINGS = {
    BASELINE: "moves nothing",
    "own-fleet-only": "plans ahead as if its own rentals were all the demand and it had no rival",
    "myopic": "plans one period with the rivals in view",
    "dynamic": "plans several periods with the rivals in view",
}
"""Of those that a case runs, the last one gives the plan."""


def problem_for(
    policy: str, setup: MarketSetup, standing: Ints, forecast: FlowForecast
) -> PositioningProblem:
    """Return the problem as this policy sees it: without rivals, for one period, or whole."""
    vehicles = standing.astype(np.float64, order="C")
    if policy == "own-fleet-only":
        vehicles[RIVAL], demand = 0, forecast.own_demand
        inflow = np.stack([forecast.own_inflow, np.zeros_like(forecast.own_inflow)], axis=1)
    else:
        periods = slice(1 if policy == "myopic" else None)
        demand, inflow = forecast.demand[periods], forecast.inflow_by_operator[periods]
    # One memory layout and type keeps Numba from compiling the search a second time.
    demand, inflow = (np.ascontiguousarray(part, np.float64) for part in (demand, inflow))
    return PositioningProblem(
        vehicles, demand, inflow, setup.margin, setup.move_cost, setup.parking, setup.max_moves
    )
