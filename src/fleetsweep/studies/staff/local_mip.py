"""The paper's section 5.6.5: each period's orders optimised together, on the ranking's scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT
from fleetsweep.studies.staff.ranking import ZoneScores
from fleetsweep.studies.staff.simulator import DispatchState

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class LocalMip:
    scores: ZoneScores
    solver: str

    def orders(self, period: int, now: DispatchState) -> Ints:
        imbalances, travel = self.scores.imbalance(period, now), self.scores.travel(period)
        orders: list[tuple[int, int, int, int]] = []
        for day in np.flatnonzero(now.staff.any(axis=1)).tolist():
            imbalance, vehicles, free = imbalances[day], now.vehicles[day], now.staff[day]
            drives = best_relocations(
                imbalance,
                np.minimum(vehicles, free),
                travel[RELOCATION],
                self.scores.threshold,
                self.solver,
            )
            gone, come = (np.bincount(end, minlength=len(free)) for end in drives.T)
            unclaimed = np.maximum(vehicles - gone - now.bound_for[TRANSIT, day], 0)
            rides = best_transits(imbalance - gone + come, free - gone, unclaimed, travel[TRANSIT])
            for kind, routes in ((RELOCATION, drives), (TRANSIT, rides)):
                orders += [(day, kind, origin, target) for origin, target in routes.tolist()]
        return np.array(orders, np.int32).reshape(-1, 4)


def best_relocations(
    imbalance: Floats, drivers: Ints, travel: Floats, threshold: float, solver: str
) -> Ints:
    """Choose the drives that most reduce the zones' shortages, net of travel (equation 13).

    Returns an origin and a destination for each of the `drivers` who leaves.
    """
    changes = np.arange(-drivers.max(), drivers.sum() + 1)
    after = imbalance[:, None] + changes
    values = np.where(after < threshold, after, 0.0)
    possible = changes >= -drivers[:, None]
    # A route is no use if it costs more than one vehicle can ever gain at its two ends.
    rise = np.diff(values, axis=1)
    arriving = np.where(possible[:, :-1], rise, -np.inf).max(axis=1, initial=-np.inf)
    leaving = np.where(possible[:, :-1], -rise, -np.inf).max(axis=1, initial=-np.inf)
    pays = (leaving[:, None] + arriving > travel) & (drivers > 0)[:, None]
    np.fill_diagonal(pays, False)
    routes = np.argwhere(pays)
    if not len(routes):
        return routes
    program = _relocation_program(routes, travel[pays], drivers, changes, values)
    model = load_model(program, solver)
    solution = model.relax().require("The program for one period")
    if np.abs(solution - solution.round()).max() > _TOLERANCE:
        solution = model.search(0.0).require("The program for one period")
    return np.repeat(routes, solution[: len(routes)].round().astype(int), axis=0)


def _relocation_program(
    routes: Ints, costs: Floats, drivers: Ints, changes: Ints, values: Floats
) -> LinearProgram:
    """Build the program. Its objective jumps at the threshold, so net changes are enumerated."""
    zones, ends = np.unique(routes, return_inverse=True)
    origin, target = ends.reshape(routes.shape).T
    builder = ProgramBuilder()
    moves = builder.columns(len(routes), -costs, integer=True)
    builder.entries(builder.rows(len(zones), upper=drivers[zones])[origin], moves)
    most = np.bincount(target, drivers[routes[:, 0]], len(zones))
    zone, change = np.nonzero((changes >= -drivers[zones, None]) & (changes <= most[:, None]))
    picks = builder.columns(len(zone), values[zones[zone], change], upper=1, integer=True)
    builder.entries(builder.rows(len(zones), 1, 1)[zone], picks)
    balance = builder.rows(len(zones), 0, 0)
    builder.entries(balance[zone], picks, changes[change])
    builder.entries(balance[origin], moves)
    builder.entries(balance[target], moves, -1)
    return builder.build()


def best_transits(imbalance: Floats, free: Ints, vehicles: Ints, travel: Floats) -> Ints:
    """Solve equation 14 as an assignment of free staff to unclaimed vehicles.

    Returns an origin and a destination for each rider. Staff who are assigned a vehicle in their
    own zone, or none, stay where they are.
    """
    from scipy.optimize import linear_sum_assignment

    zones = np.arange(len(free))
    origins = np.repeat(zones, free)
    targets = np.repeat(zones, np.minimum(vehicles, len(origins)))
    gains = np.maximum(imbalance[targets] - travel[np.ix_(origins, targets)], 0.0)
    rider, vehicle = linear_sum_assignment(gains, maximize=True)
    leaves = (gains[rider, vehicle] > 0) & (origins[rider] != targets[vehicle])
    return np.column_stack([origins[rider[leaves]], targets[vehicle[leaves]]])
