"""Some periods of the mean day as a mixed-integer program.

At one price, a zone's rentals are a function of its stock with two linear pieces: one where
vehicles are short, and one where they are not. The program picks one piece of one price (a
multiple-choice formulation), which needs no big-M constant.
"""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.studies.pricing.fluid import FluidDay, run_day
from fleetsweep.studies.pricing.value_function import StockValue


@dataclass(frozen=True)
class _Pieces:
    """The linear pieces, as parallel arrays.

    On a piece, rentals are `rentals + slope * (stock - low)`.
    """

    period: Ints
    zone: Ints
    price: Ints
    low: Floats
    high: Floats
    rentals: Floats
    slope: Floats


class PriceProgram:
    """The program for a fluid day. `end_value` values the vehicles after its last period."""

    def __init__(self, day: FluidDay, initial: Floats, end_value: StockValue | None = None) -> None:
        self._day, self._initial, self._end_value = day, initial, end_value
        low, high = stock_ranges(day, initial)
        self._pieces = _pieces(day, low[:-1], high[:-1])
        builder = ProgramBuilder()
        self._stock = builder.columns(low.shape, lower=low, upper=high)
        self._rentals = builder.columns(day.minutes.shape)
        self._add_flows(builder)
        self._add_choices(builder)
        if end_value is not None:
            self._add_end_value(builder, end_value)
        self.program: LinearProgram = builder.build()

    def prices(self, solution: Floats) -> Ints:
        """Return the price table that a solution picks."""
        pieces, chosen = self._pieces, solution[self._chosen] > 0.5
        prices = np.zeros(self._rentals.shape, np.int64)
        prices[pieces.period[chosen], pieces.zone[chosen]] = pieces.price[chosen]
        return prices

    def solution(self, prices: Ints) -> Floats:
        """Return a feasible point that is at least as good as this table, as a warm start."""
        day, pieces = self._day, self._pieces
        _, stock, rentals = run_day(day, prices, self._initial)
        here = pieces.period, pieces.zone
        along = np.clip(stock[here], pieces.low, pieces.high) - pieces.low
        residual = np.abs(pieces.low + along - stock[here])
        residual += np.abs(pieces.rentals + pieces.slope * along - rentals[here])
        order = np.lexsort((-pieces.price, residual.round(9), self._rentals[here]))
        picked = order[np.unique(self._rentals[here][order], return_index=True)[1]]
        solution = np.zeros(self.program.columns)
        solution[self._stock], solution[self._rentals] = stock, rentals
        solution[self._chosen[picked]], solution[self._along[picked]] = 1.0, along[picked]
        if self._end_value is not None:
            solution[self._filled] = self._end_value.filled(stock[-1])
        return solution

    def _add_flows(self, builder: ProgramBuilder) -> None:
        """Add the balance of vehicles from each period to the next."""
        balance = builder.rows(self._rentals.shape, 0, 0)
        builder.entries(balance, self._stock[1:], -1)
        builder.entries(balance, self._stock[:-1])
        builder.entries(balance, self._rentals, -1)
        period, origin, destination = route = np.nonzero(self._day.shares)
        arriving = balance[period, destination]
        builder.entries(arriving, self._rentals[period, origin], self._day.shares[route])

    def _add_choices(self, builder: ProgramBuilder) -> None:
        """Make each zone and period pick one piece, which ties its rentals to its stock."""
        pieces, shape = self._pieces, self._rentals.shape
        here, count, width = (pieces.period, pieces.zone), len(pieces.low), pieces.high - pieces.low
        margin = self._day.margin[*here, pieces.price]
        self._chosen = builder.columns(count, margin * pieces.rentals, upper=1, integer=True)
        self._along = builder.columns(count, margin * pieces.slope, upper=width)
        builder.entries(builder.rows(shape, 1, 1)[here], self._chosen)
        within = builder.rows(count, upper=0)
        builder.entries(within, self._along)
        builder.entries(within, self._chosen, -width)
        for total, start, slope in (
            (self._stock[:-1], pieces.low, 1.0),
            (self._rentals, pieces.rentals, pieces.slope),
        ):
            equal = builder.rows(shape, 0, 0)
            builder.entries(equal, total, -1)
            builder.entries(equal[here], self._chosen, start)
            builder.entries(equal[here], self._along, slope)

    def _add_end_value(self, builder: ProgramBuilder, value: StockValue) -> None:
        """Add the concave value of the final stock to the objective."""
        self._filled = builder.columns(value.slopes.shape, value.slopes, upper=value.widths)
        split = builder.rows(len(self._initial), 0, 0)
        builder.entries(split, self._stock[-1], -1)
        builder.entries(split[:, None], self._filled)
        # Otherwise the rest of the day would swell the objective, and loosen a relative gap.
        builder.offset = -value.of(self._initial)


def stock_ranges(day: FluidDay, initial: Floats) -> tuple[Floats, Floats]:
    """Return lower and upper bounds on the stock under any price table, by period and zone."""
    periods, zones = day.minutes.shape
    low, high = np.empty((2, periods + 1, zones))
    low[0] = high[0] = initial
    for period in range(periods):
        staying = day.shares[period].diagonal()
        leaving = day.shares[period] - np.diag(staying)
        # Rentals, and the vehicles that stay, both rise with the stock.
        for stock, extreme in ((low, np.min), (high, np.max)):
            now = stock[period, :, None]
            rentals = np.minimum(day.slope[period] * now, day.customers[period])
            kept = extreme(now - rentals * (1 - staying[:, None]), axis=1)
            stock[period + 1] = kept + np.einsum("i,ij->j", extreme(rentals, axis=1), leaving)
        room = initial.sum() - low[period + 1].sum()
        high[period + 1] = np.minimum(high[period + 1], low[period + 1] + room)
        high[period + 1] = np.maximum(high[period + 1], low[period + 1])
    return low, high


def _pieces(day: FluidDay, low: Floats, high: Floats) -> _Pieces:
    """Return the pieces that can be optimal for some stock between `low` and `high`."""
    saturation = day.saturation
    # A zone that the next higher price would empty just as well has no use for this one.
    dominated = np.zeros_like(saturation)
    same_slope = day.slope[..., :-1] == day.slope[..., 1:]
    dominated[..., :-1] = np.where(same_slope, saturation[..., 1:], 0.0)
    starts = np.stack([dominated, saturation], axis=-1)
    ends = np.stack([saturation, np.full_like(saturation, np.inf)], axis=-1)
    low, high = low[..., None, None], high[..., None, None]
    possible = (starts <= high) & (ends > low) & (starts < ends)
    # Without customers, all prices are alike.
    possible[day.customers[..., 0] == 0, :-1] = False
    period, zone, price, is_met = np.nonzero(possible)
    first, last = np.maximum(starts, low)[possible], np.minimum(ends, high)[possible]
    slope, customers = day.slope[period, zone, price], day.customers[period, zone, price]
    rentals = np.where(is_met, customers, slope * first)
    return _Pieces(period, zone, price, first, last, rentals, np.where(is_met, 0.0, slope))
