"""A ceiling on what any price table earns on the mean day.

Put a value on a vehicle in each zone and period, and let each zone and period buy the stock and
pick the price that suit it best. Any values give a proven bound (Lagrangian relaxation). The best
give that of the program's linear relaxation, which a solver takes far longer to reach.
"""

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from fleetsweep._core.arrays import Floats
from fleetsweep._solvers.two_stage import Deadline
from fleetsweep._studies.pricing.fluid import FluidDay
from fleetsweep._studies.pricing.program import stock_ranges

# As shares of the profit at stake in a zone and period.
_SMOOTHINGS = (0.1, 0.03, 0.01, 0.003, 0.001)
_STEPS = 300


def profit_ceiling(day: FluidDay, initial: Floats, deadline: Deadline) -> float:
    relaxation = _Relaxation(day, initial)
    rents = np.zeros(day.minutes.size)
    best = relaxation.bound(rents)
    with threadpool_limits(1, "blas"):
        for smoothing in _SMOOTHINGS:
            if deadline.passed:
                break
            rents = optimize.minimize(
                relaxation.smoothed,
                rents,
                (smoothing,),
                method="L-BFGS-B",
                jac=True,
                options={"maxfun": _STEPS, "ftol": 0, "gtol": 0},
            ).x
            best = min(best, relaxation.bound(rents))
    return best


class _Relaxation:
    """Its unknowns are rents: how much of a vehicle's value is used up in each period."""

    def __init__(self, day: FluidDay, initial: Floats) -> None:
        self._shares, self._initial = day.shares, initial
        low, high = (edge[:-1, :, None] for edge in stock_ranges(day, initial))
        corners = np.stack(np.broadcast_arrays(low, np.clip(day.enough, low, high), high))
        rentals = np.minimum(day.slope * corners, day.customers)
        self._stock, self._rentals, self._profit = (
            np.ascontiguousarray(np.moveaxis(each, -1, 0)).reshape(-1, *day.minutes.shape)
            for each in (corners, rentals, rentals * day.margin)
        )
        stake = np.abs(self._profit).max(axis=0)
        self._stake = np.maximum(stake, max(0.01 * stake.mean(), 1e-12))
        self._unit = float(np.abs(day.margin).max()) or 1.0

    def bound(self, rents: Floats) -> float:
        endowment, worths = self._worths(rents)
        return endowment + float(worths.max(axis=0).sum())

    def smoothed(self, rents: Floats, smoothing: float) -> tuple[float, Floats]:
        """The bound with each maximum rounded off, and its gradient."""
        endowment, worths = self._worths(rents)
        best, softness = worths.max(axis=0), smoothing * self._stake
        weights = np.exp(np.maximum((worths - best) / softness, -50))
        total = weights.sum(axis=0)
        stock, rentals = (
            np.einsum("cti,cti->ti", weights, each) / total for each in (self._stock, self._rentals)
        )
        inflow = (rentals[:, None] @ self._shares)[:, 0] - rentals
        surplus = self._initial + inflow.cumsum(axis=0) - inflow - stock
        value = endowment + (best + softness * np.log(total)).sum()
        return float(value) / self._unit, surplus.ravel()

    def _worths(self, rents: Floats) -> tuple[float, Floats]:
        """The value of the fleet at midnight, and what each choice nets its zone and period."""
        rents = self._unit * rents.reshape(self._stake.shape)
        values = rents[::-1].cumsum(axis=0)[::-1]
        after = values - rents
        moved = (self._shares @ after[..., None])[..., 0] - after
        worths = self._profit + self._rentals * moved - self._stock * rents
        return float(values[0] @ self._initial), worths
