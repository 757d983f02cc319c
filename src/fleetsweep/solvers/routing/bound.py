"""An upper bound on the value of any routes, from a linear relaxation.

It relaxes the integer program of Raviv, Tzur and Forma (2013): the vans are pooled, they may drive
an arc a fraction of a time, and nothing forbids a loop that misses the depot. Two things keep it
small and strong. Any load is a mixture of an empty van and vans full of one type, so each arc has a
column for each of those and no row. And a station chooses among whole changes of its stock, each of
which needs a whole number of visits. Long arcs enter by column generation.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.routing.problem import MAX_STOPS, RoutingProblem, stock_value
from fleetsweep.solvers.two_stage import Deadline

_FIRST_NEIGHBOURS = 6
_NEW_ARCS_PER_STATION = 3
_LEAST_REDUCED_PROFIT = 1e-7


class _Rows(NamedTuple):
    vans: Ints
    """By station and the depot, vans in equal vans out."""
    vehicles: Ints
    """By station and type, what vans bring less what they carry off is the change of stock."""
    visits: Ints
    """By station and type, the arrivals are at least those that the change needs."""
    fleet: int
    time: int


def upper_bound(problem: RoutingProblem, solver: str, deadline: Deadline) -> float:
    """Return a value that `plan_value` cannot exceed. It is looser if the deadline passes."""
    if problem.vans == 0:
        return 0.0
    builder = ProgramBuilder()
    shape = problem.stock.shape
    rows = _Rows(
        builder.rows(shape[0], 0, 0),
        builder.rows(shape, 0, 0),
        builder.rows(shape, lower=0),
        int(builder.rows(1, upper=problem.vans)[0]),
        int(builder.rows(1, upper=0)[0]),
    )
    # With no vans to pay or wait for, each station would simply have its best stock.
    bound = _add_changes(builder, problem, rows)
    program = builder.build()
    model = load_model(program, solver)
    wanted = _first_arcs(problem)
    present = np.zeros_like(wanted)
    while wanted.any() and not deadline.passed:
        matrix, profit = _arc_columns(problem, rows, program.rows, *np.nonzero(wanted))
        model.add_columns(matrix, profit, np.full(len(profit), np.inf))
        present |= wanted
        solution = model.relax(deadline.left)
        if solution.outcome != "optimal":
            break
        reduced = _reduced_profits(problem, rows, model.row_prices())
        # No plan drives more arcs than this, so the missing columns can add no more.
        missed = max(float(reduced.max()), 0.0) * problem.vans * (MAX_STOPS + 1)
        bound = min(bound, solution.objective + missed)
        reduced[present] = -np.inf
        wanted = _largest_by_origin(reduced, _NEW_ARCS_PER_STATION)
        wanted &= reduced > _LEAST_REDUCED_PROFIT
    return max(bound, 0.0)


def _add_changes(builder: ProgramBuilder, problem: RoutingProblem, rows: _Rows) -> float:
    """Add a column for each change of a station's stock, and return the sum of the best ones."""
    stock, room, levels = problem.stock, problem.room[:, None], problem.marginal.shape[2]
    listed = np.minimum(room, np.maximum(levels - stock, 0))
    counts = (stock + listed + 1).ravel()
    owner = np.repeat(np.arange(stock.size), counts)
    station, kind = np.unravel_index(owner, stock.shape)
    level = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    change = level - stock[station, kind]
    totals = np.concatenate([np.zeros((*stock.shape, 1)), problem.marginal.cumsum(axis=2)], axis=2)
    last = problem.marginal[..., -1]
    value = totals[station, kind, np.minimum(level, levels)]
    value += np.maximum(level - levels, 0) * last[station, kind]
    value -= stock_value(problem.marginal, stock)[station, kind]
    minutes = problem.handling * np.abs(change)
    profit = value - problem.minute_cost * minutes

    chosen = builder.columns(len(owner), profit)
    builder.entries(builder.rows(stock.size, 1, 1)[owner], chosen)
    builder.entries(rows.vehicles[station, kind], chosen, -change)
    builder.entries(rows.visits[station, kind], chosen, -np.ceil(np.abs(change) / problem.capacity))
    builder.entries(rows.time, chosen, minutes)
    # Past the listed levels, every further vehicle is worth the same.
    each, most = (
        last - problem.minute_cost * problem.handling,
        np.minimum(room - listed, stock.sum()),
    )
    further = builder.columns(stock.shape, each, upper=most)
    builder.entries(rows.vehicles, further, -1)
    builder.entries(rows.time, further, problem.handling)
    best = np.maximum.reduceat(profit, counts.cumsum() - counts)
    return float(best.sum() + (np.maximum(each, 0) * most).sum())


def _first_arcs(problem: RoutingProblem) -> Bools:
    """Return the arcs to near stations and the depot's, by cargo, origin and destination.

    Cargo 0 is an empty van, and cargo n + 1 a van full of type n.
    """
    nearness = _allowed(problem, -problem.minutes[None])
    first = _largest_by_origin(nearness, _FIRST_NEIGHBOURS)
    first[0, -1] = first[0, :, -1] = True
    return np.asarray(first & np.isfinite(nearness))


def _allowed(problem: RoutingProblem, values: Floats) -> Floats:
    """Return the values by cargo and arc, with minus infinity where no van may drive."""
    size, types = problem.stock.shape
    values = np.array(np.broadcast_to(values, (types + 1, size, size)))
    values[1:, -1] = values[1:, :, -1] = -np.inf
    values[:, np.arange(size), np.arange(size)] = -np.inf
    return values


def _largest_by_origin(values: Floats, count: int) -> Bools:
    count = min(count, values.shape[2])
    largest = np.zeros(values.shape, bool)
    np.put_along_axis(largest, np.argpartition(values, -count, axis=2)[..., -count:], True, axis=2)
    return largest


def _arc_columns(
    problem: RoutingProblem, rows: _Rows, height: int, cargo: Ints, origin: Ints, destination: Ints
) -> tuple[sparse.csc_array, Floats]:
    minutes, is_first = problem.minutes[origin, destination], origin == problem.depot
    load = problem.capacity * (cargo > 0)
    entries: list[tuple[Any, Any]] = [
        (rows.vans[origin], -1),
        (rows.vans[destination], 1),
        (rows.vehicles[origin, cargo - 1], -load),
        (rows.vehicles[destination, cargo - 1], load),
        *((visits[destination], 1) for visits in rows.visits.T),
        (rows.fleet, is_first),
        (rows.time, minutes - problem.shift * is_first),
    ]
    row, value = (
        np.concatenate([np.broadcast_to(entry[part], len(cargo)) for entry in entries])
        for part in range(2)
    )
    column = np.tile(np.arange(len(cargo)), len(entries))
    matrix = sparse.csc_array((value.astype(float), (row, column)), shape=(height, len(cargo)))
    matrix.eliminate_zeros()
    return matrix, -problem.minute_cost * minutes


def _reduced_profits(problem: RoutingProblem, rows: _Rows, prices: Floats) -> Floats:
    """Return the reduced profit of every column that `_arc_columns` could make."""
    vans, visits = prices[rows.vans], prices[rows.visits].sum(axis=1)
    empty = -(problem.minute_cost + prices[rows.time]) * problem.minutes
    empty += vans[:, None] - vans - visits
    empty[-1] += problem.shift * prices[rows.time] - prices[rows.fleet]
    vehicles = problem.capacity * np.vstack([np.zeros(len(vans)), prices[rows.vehicles].T])
    return _allowed(problem, empty + vehicles[:, :, None] - vehicles[:, None])
