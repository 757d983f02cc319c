"""An upper bound on what any price table earns on the mean day, by Lagrangian relaxation.

The flow balance of vehicles is replaced with a value for a vehicle in each zone and period. Each
zone and period then picks its stock and its price independently. Any values give a proven bound.
The best ones give the bound of the linear relaxation, which a solver takes far longer to reach.
"""

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from fleetsweep.core.arrays import Floats
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.pricing.fluid import FluidDay
from fleetsweep.studies.pricing.program import stock_ranges

# The softmax temperatures, as shares of the largest profit of a zone and period.
_SMOOTHINGS = (0.1, 0.03, 0.01, 0.003, 0.001)
_STEPS = 300


def lagrangian_bound(day: FluidDay, initial: Floats, deadline: Deadline) -> float:
    """Return the lowest bound found by minimising ever less smoothed duals with L-BFGS."""
    relaxation = _LagrangianDual(day, initial)
    multipliers = np.zeros(day.minutes.size)
    best = relaxation.bound(multipliers)
    with threadpool_limits(1, "blas"):
        for smoothing in _SMOOTHINGS:
            if deadline.passed:
                break
            multipliers = optimize.minimize(
                relaxation.smoothed,
                multipliers,
                (smoothing,),
                method="L-BFGS-B",
                jac=True,
                options={"maxfun": _STEPS, "ftol": 0, "gtol": 0},
            ).x
            best = min(best, relaxation.bound(multipliers))
    return best


class _LagrangianDual:
    """The Lagrangian dual function.

    Its multipliers say how much of a vehicle's value is used up in each period and zone. A
    subproblem is piecewise linear in its stock, so only three stocks per price can be optimal.
    """

    def __init__(self, day: FluidDay, initial: Floats) -> None:
        self._shares, self._initial = day.shares, initial
        low, high = (edge[:-1, :, None] for edge in stock_ranges(day, initial))
        corners = np.stack(np.broadcast_arrays(low, np.clip(day.saturation, low, high), high))
        rentals = np.minimum(day.slope * corners, day.customers)
        self._stock, self._rentals, self._profit = (
            np.ascontiguousarray(np.moveaxis(each, -1, 0)).reshape(-1, *day.minutes.shape)
            for each in (corners, rentals, rentals * day.margin)
        )
        scale = np.abs(self._profit).max(axis=0)
        self._scale = np.maximum(scale, max(0.01 * scale.mean(), 1e-12))
        self._unit = float(np.abs(day.margin).max()) or 1.0

    def bound(self, multipliers: Floats) -> float:
        fleet_value, choice_values = self._subproblem_values(multipliers)
        return fleet_value + float(choice_values.max(axis=0).sum())

    def smoothed(self, multipliers: Floats, smoothing: float) -> tuple[float, Floats]:
        """Return the bound with each maximum replaced by a log-sum-exp, and its gradient."""
        fleet_value, choice_values = self._subproblem_values(multipliers)
        best, temperature = choice_values.max(axis=0), smoothing * self._scale
        weights = np.exp(np.maximum((choice_values - best) / temperature, -50))
        total = weights.sum(axis=0)
        stock, rentals = (
            np.einsum("cti,cti->ti", weights, each) / total for each in (self._stock, self._rentals)
        )
        inflow = (rentals[:, None] @ self._shares)[:, 0] - rentals
        surplus = self._initial + inflow.cumsum(axis=0) - inflow - stock
        value = fleet_value + (best + temperature * np.log(total)).sum()
        return float(value) / self._unit, surplus.ravel()

    def _subproblem_values(self, multipliers: Floats) -> tuple[float, Floats]:
        """Return the value of the fleet at midnight, and each subproblem's value by choice."""
        multipliers = self._unit * multipliers.reshape(self._scale.shape)
        values = multipliers[::-1].cumsum(axis=0)[::-1]
        after = values - multipliers
        moved = (self._shares @ after[..., None])[..., 0] - after
        choice_values = self._profit + self._rentals * moved - self._stock * multipliers
        return float(values[0] @ self._initial), choice_values
