"""Move a vehicle whenever it is worth more elsewhere than here plus the cost of the move."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.studies.relocation.moves import add_move_round
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.simulator import OvernightRule

_LEAST_GAIN = 1e-9


@dataclass(frozen=True)
class ValueRule:
    problem: RelocationProblem
    worth: Floats
    """[period, type, slot]: what the k-th vehicle in a zone adds to the rest of the day's profit.

    It falls with k. Vehicles beyond a zone's last slot are worth the same as that one.
    """
    zone_slots: Ints
    """Zone z's slots are `zone_slots[z]:zone_slots[z + 1]`."""
    tonight: Ints

    @classmethod
    def of(cls, problem: RelocationProblem, state: Arrays) -> "ValueRule":
        return cls(problem, state["worth"], state["zone_slots"], state["tonight"])

    @property
    def periods(self) -> tuple[int, ...]:
        return self.problem.move_before

    def moves(self, period: int, stock: Ints, seen: Callable[[], DailyRequests]) -> Ints:
        if period == 0:
            return OvernightRule(self.tonight).moves(period, stock, seen)
        budget = int(min(self.problem.limits.max_moves, stock[0].sum()))
        return _greedy_moves(
            self.worth[period], self.zone_slots, self.problem.move_cost, stock, budget
        )


class TonightModel:
    """Tonight's best moves for given values, exactly and within the zones' limits."""

    def __init__(self, problem: RelocationProblem, zone_slots: Ints) -> None:
        builder = ProgramBuilder()
        self._round = add_move_round(builder, problem, period=0, integer=True)
        room = np.ones(zone_slots[-1])
        room[zone_slots[1:] - 1] = np.inf
        self._slots = builder.columns((problem.types, len(room)), upper=room)
        filled = builder.rows(problem.initial.shape, 0, 0)
        zone = np.repeat(np.arange(problem.zones), np.diff(zone_slots))
        builder.entries(filled[:, zone], self._slots)
        builder.entries(filled, self._round.stock, -1)
        self._model = load_model(builder.build(), "highs")

    def moves(self, worth: Floats) -> Ints:
        self._model.set_profit(self._slots.ravel(), worth[0].ravel())
        return self._round.best(self._model)


@compiled
def marginal_value(worth: Floats, zone_slots: Ints, zone: int, rank: int) -> float:
    """Return the value of the vehicle that is number `rank` in its zone, counting from 1."""
    value: float = worth[min(zone_slots[zone] + max(rank, 1), zone_slots[zone + 1]) - 1]
    return value


@compiled
def _greedy_moves(
    worth: Floats, zone_slots: Ints, move_cost: Floats, stocks: Ints, budget: int
) -> Ints:
    """Move one vehicle at a time, always by the move that gains most, while any move gains."""
    types, zones = stocks.shape[1:]
    moves = [(0, 0, 0, 0, 0)]  # Numba cannot make an array of an empty list.
    one_more = np.empty((types, zones))
    for day in range(len(stocks)):
        stock, movable = stocks[day].copy(), stocks[day] > 0
        for vehicle in range(types):
            for zone in range(zones):
                rank = stock[vehicle, zone] + 1
                one_more[vehicle, zone] = marginal_value(worth[vehicle], zone_slots, zone, rank)
        # Lazy evaluation: gains only fall, so an origin's last known gain bounds its present one.
        caps = np.where(movable, np.inf, -np.inf).ravel()
        made = 0
        while made < budget:
            place = int(caps.argmax())
            if caps[place] <= _LEAST_GAIN:
                break
            vehicle, origin = divmod(place, zones)
            destination, gain = _best_destination(one_more[vehicle], move_cost[vehicle], origin)
            gain -= marginal_value(worth[vehicle], zone_slots, origin, stock[vehicle, origin])
            if gain < caps[place]:
                caps[place] = gain
                continue
            moves.append((day, vehicle, origin, destination, 1))
            made += 1
            stock[vehicle, origin] -= 1
            stock[vehicle, destination] += 1
            rank = stock[vehicle, destination] + 1
            one_more[vehicle, destination] = marginal_value(
                worth[vehicle], zone_slots, destination, rank
            )
            # A zone sends or receives, never both.
            one_more[vehicle, origin] = caps[vehicle * zones + destination] = -np.inf
            if stock[vehicle, origin] == 0:
                caps[place] = -np.inf
    return np.array(moves, np.int64)[1:]


@compiled
def _best_destination(one_more: Floats, move_cost: Floats, origin: int) -> tuple[int, float]:
    best, gain = origin, -np.inf
    for zone in range(len(one_more)):
        if zone != origin and one_more[zone] - move_cost[origin, zone] > gain:
            best, gain = zone, one_more[zone] - move_cost[origin, zone]
    return best, gain
