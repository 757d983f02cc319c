"""The perfect-information bound (the paper's section 5.2): a day with all its requests known.

Vehicles and staff flow through a time-expanded network, and a relocation carries one of each. Any
request may be refused. There are periods x zones² possible orders, so column generation adds only
those that pay.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.settings import SolveSettings
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.solvers.two_stage import Deadline, is_within_gap
from fleetsweep.studies.staff.problem import RELOCATION, TRANSIT, TRIP, StaffProblem
from fleetsweep.studies.staff.simulator import DayTotals

_ORDER_COST = 1e-6
"""What an order costs, in hours, so that staff make no idle journeys."""
_VEHICLES, _STAFF = range(2)


@dataclass(frozen=True)
class ForesightSolution:
    bound: float
    """A proven upper bound on the day's trip hours."""
    journeys: Ints
    """Rows of kind, period, origin and destination."""
    flows: Floats
    """How many make each journey in the best solution found. They may be fractions."""


def evaluate_foresight(
    problem: StaffProblem, days: DailyRequests, solve: SolveSettings
) -> DayTotals:
    """Solve each day's relaxation, and report its bound as the day's trip hours."""
    tally = DayTotals.empty(problem, len(days))
    for day, requests in enumerate(days):
        found = solve_day_relaxation(problem, requests, solve)
        kind, period, origin, _ = found.journeys.T
        hours = problem.hours(_minutes(problem, found.journeys), period)
        tally.journeys[:, day] = np.bincount(kind, found.flows, 3)
        tally.hours[:, day] = np.bincount(kind, found.flows * hours, 3)
        tally.hours[TRIP, day] = found.bound
        cells = problem.demand.cells
        np.add.at(tally.lost, (cells.period[requests], cells.origin[requests]), 1)
        np.subtract.at(tally.lost, (period, origin), found.flows * (kind == TRIP))
    return tally


def solve_day_relaxation(
    problem: StaffProblem, requests: Ints, solve: SolveSettings
) -> ForesightSolution:
    """Solve the linear relaxation by column generation, to within `solve.gap`.

    Every round gives a valid Lagrangian bound, so `solve.time_limit` can only loosen the result.
    """
    deadline = Deadline(solve.time_limit)
    cells, periods = problem.demand.cells, problem.periods
    asked, counts = np.unique(requests, return_counts=True)
    parts = (cells.period, cells.origin, cells.destination)
    journeys = np.column_stack([np.full(len(asked), TRIP), *(part[asked] for part in parts)])
    program = day_program(problem, journeys, counts)
    model, bound = load_model(program, solve.solver), np.inf
    known: set[tuple[int, ...]] = set()
    while True:
        solution = model.relax()
        flows = solution.require("The day with foresight")[program.rows :].clip(0)
        prices = model.row_prices().reshape(2, periods, problem.zones)
        earnings, choices = _best_shifts(problem, prices[_VEHICLES])
        unearned = (problem.staff * (earnings[0] - prices[_STAFF, 0])).sum()
        bound = min(bound, solution.objective + max(unearned, 0.0))
        new = [
            order for order in _orders_of(problem, choices, journeys, flows) if order not in known
        ]
        is_close = is_within_gap(solution.objective, bound, solve.gap)
        if is_close or not new or deadline.passed:
            return ForesightSolution(
                bound + _ORDER_COST * problem.staff.sum() * periods, journeys, flows
            )
        known.update(new)
        added = _with_journeys(problem, _balances(problem), np.array(new), np.inf).build()
        model.add_columns(added.matrix.tocsc(), added.profit, added.upper)
        journeys = np.vstack([journeys, new])


def day_program(problem: StaffProblem, journeys: Ints, limits: Floats | Ints) -> LinearProgram:
    """Build the day's program from these journeys, each with an upper limit on its flow.

    The first columns, one for each row, are for waiting. The journeys' columns follow.
    """
    builder = _balances(problem)
    nodes = builder.columns((2, problem.periods, problem.zones))
    builder.entries(nodes, nodes)
    builder.entries(nodes[:, 1:], nodes[:, :-1], -1)
    return _with_journeys(problem, builder, journeys, limits).build()


def _balances(problem: StaffProblem) -> ProgramBuilder:
    """Start a program with the flow conservation rows of vehicles and staff, by period and zone."""
    supply = np.zeros((2, problem.periods, problem.zones))
    supply[:, 0] = problem.vehicles, problem.staff
    builder = ProgramBuilder()
    builder.rows(supply.shape, supply, supply)
    return builder


def _with_journeys(
    problem: StaffProblem, builder: ProgramBuilder, journeys: Ints, limits: Floats | Ints | float
) -> ProgramBuilder:
    kind, period, origin, destination = journeys.T
    minutes = _minutes(problem, journeys)
    profit = np.where(kind == TRIP, problem.hours(minutes, period), -_ORDER_COST)
    columns = builder.columns(len(journeys), profit, upper=limits, integer=True)
    nodes = np.arange(2 * problem.periods * problem.zones).reshape(2, problem.periods, -1)
    arrival = period + problem.steps(minutes)
    for carried, own in ((_VEHICLES, kind != TRANSIT), (_STAFF, kind != TRIP)):
        builder.entries(nodes[carried, period[own], origin[own]], columns[own])
        back = own & (arrival < problem.periods)
        builder.entries(nodes[carried, arrival[back], destination[back]], columns[back], -1)
    return builder


def _minutes(problem: StaffProblem, journeys: Ints) -> Floats:
    kind, period, origin, destination = journeys.T
    return np.asarray(problem.usual_minutes[kind, origin, destination] * problem.pace[kind, period])


def _best_shifts(problem: StaffProblem, prices: Floats) -> tuple[Floats, Ints]:
    """Solve the pricing problem, a longest path for one staff member, by backward induction.

    Args:
        problem: The travel times.
        prices: The dual value of a vehicle, by period and zone.

    Returns:
        What the staff member can earn from each period and zone on, and the first choice on that
        path: its kind, destination and period of arrival. The kind `TRIP` stands for waiting.
    """
    periods, zones = prices.shape
    everywhere, kinds = np.arange(zones), np.array([RELOCATION, TRANSIT])
    prices, earnings = np.vstack([prices, np.zeros(zones)]), np.zeros((periods + 1, zones))
    choices = np.empty((periods, zones, 3), np.int64)
    for period in reversed(range(periods)):
        arrival = np.minimum(period + problem.steps(problem.minutes(period)[kinds]), periods)
        options = earnings[arrival, everywhere] - _ORDER_COST
        options[0] += prices[arrival[0], everywhere] - prices[period, :, None]
        options[:, everywhere, everywhere] = -np.inf
        kind, target = np.divmod(np.hstack(list(options)).argmax(axis=1), zones)
        best = options[kind, everywhere, target]
        leaving = np.column_stack([kinds[kind], target, arrival[kind, everywhere, target]])
        waiting = np.column_stack([np.full(zones, TRIP), everywhere, np.full(zones, period + 1)])
        choices[period] = np.where((best > earnings[period + 1])[:, None], leaving, waiting)
        earnings[period] = np.maximum(best, earnings[period + 1])
    return earnings, choices


def _orders_of(
    problem: StaffProblem, choices: Ints, journeys: Ints, flows: Floats
) -> list[tuple[int, ...]]:
    """Return the orders on the best paths from wherever the current solution has staff."""
    reached = np.zeros((problem.periods + 1, problem.zones), bool)
    reached[0] = problem.staff > 0
    _, period, origin, _ = journeys[(journeys[:, 0] != TRIP) & (flows > 0)].T
    reached[period, origin] = True
    orders: list[tuple[int, ...]] = []
    for now in range(problem.periods):
        for zone in np.flatnonzero(reached[now]).tolist():
            kind, target, arrival = choices[now, zone].tolist()
            reached[arrival, target] = True
            if kind != TRIP:
                orders.append((kind, now, zone, target))
    return orders
