"""The two-stage model on its training scenarios, as SMPS files for other solvers.

SMPS needs the same rows and columns in every scenario, so the core has every route that any
scenario asks for, and a scenario only sets right-hand sides.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.studies.programs.mps import mps_lines, mps_number
from fleetsweep.studies.relocation.moves import first_stage
from fleetsweep.studies.relocation.planning import RelocationTask
from fleetsweep.studies.relocation.problem import RelocationProblem

_TITLE = "relocation"


def smps_files(task: RelocationTask) -> dict[str, Iterator[str]]:
    """Return the lines of the core, time and stochastic files, by file extension."""
    if task.model.model != "two-stage" or task.model.foresight:
        raise InputError('only relocation.model = "two-stage" without foresight can be exported.')
    if task.risk.weight > 0:
        raise InputError("SMPS has no risk measures. Add --set risk.weight=0 to export the mean.")
    routes = _Routes.of(task)
    first, first_columns = _named_first_stage(task.problem)
    program, later_columns, later_rows = _with_second_stage(task.problem, routes.listed)
    first_rows = [f"night_{row}" for row in range(first.rows)]
    periods = [
        f"TIME {_TITLE}",
        "PERIODS IMPLICIT",
        f"    {first_columns[0]} {first_rows[0]} NIGHT",
        f"    {later_columns[0]} {later_rows[0]} DAY",
        "ENDATA",
    ]
    return {
        ".cor": mps_lines(program, first_columns + later_columns, first_rows + later_rows, _TITLE),
        ".tim": iter(periods),
        ".sto": _scenario_lines(task, routes),
    }


@dataclass(frozen=True)
class _Routes:
    listed: Ints
    """Rows of (period, origin, destination)."""
    of_cell: Ints

    @classmethod
    def of(cls, task: RelocationTask) -> "_Routes":
        cells = task.problem.demand.cells
        used = np.unique(task.days().requests)
        keys = np.column_stack([cells.period, cells.origin, cells.destination])[used]
        listed, position = np.unique(keys, axis=0, return_inverse=True)
        of_cell = np.zeros(len(cells), np.int64)
        of_cell[used] = position.ravel()
        return cls(listed, of_cell)


def _name(prefix: str, *indices: object) -> str:
    return "_".join(map(str, (prefix, *indices)))


def _named_first_stage(problem: RelocationProblem) -> tuple[LinearProgram, list[str]]:
    first, round_ = first_stage(problem)
    names = {int(c): _name("move", *r) for c, r in zip(round_.moved, round_.routes, strict=True)}
    for prefix, columns in (("stock", round_.stock), ("stay", round_.staying)):
        names |= {int(column): _name(prefix, *place) for place, column in np.ndenumerate(columns)}
    return first, [names[column] for column in range(first.columns)]


def _with_second_stage(
    problem: RelocationProblem, routes: Ints
) -> tuple[LinearProgram, list[str], list[str]]:
    """The whole program with no requests, and the names of the day's columns and rows."""
    first, round_ = first_stage(problem)
    builder = ProgramBuilder()
    builder.include(first)
    period, origin, destination = (column[:, None] for column in routes.T)
    vehicle = np.arange(problem.types)
    places = (problem.periods, *problem.initial.shape)
    idle = builder.columns(places, -problem.parking_cost[:, None])
    profits = problem.trip_profit[vehicle, origin, destination]
    trips = builder.columns(profits.shape, profits)
    balance = builder.rows(places, 0, 0)
    builder.entries(balance, idle)
    builder.entries(balance[period, vehicle, origin], trips)
    builder.entries(balance[0], round_.stock, -1)
    builder.entries(balance[1:], idle[:-1], -1)
    early = routes[:, 0] + 1 < problem.periods
    builder.entries(balance[period[early] + 1, vehicle, destination[early]], trips[early], -1)
    # With substitution, the types up to each one together serve at most their own requests.
    requests = builder.rows(trips.shape, upper=0)
    for back in range(problem.types if problem.substitution else 1):
        builder.entries(requests[:, back:], trips[:, : problem.types - back])
    rides = [(t, kind, a, b) for t, a, b in routes for kind in vehicle]
    columns = [_name("idle", *p) for p in np.ndindex(places)] + [_name("trip", *r) for r in rides]
    rows = [_name("flow", *p) for p in np.ndindex(places)] + [_name("requests", *r) for r in rides]
    return builder.build(), columns, rows


def _scenario_lines(task: RelocationTask, routes: _Routes) -> Iterator[str]:
    problem = task.problem
    yield f"STOCH {_TITLE}"
    yield "SCENARIOS DISCRETE"
    for scenario, (day, probability) in enumerate(
        zip(task.days(), task.probabilities, strict=True)
    ):
        yield f" SC day_{scenario} ROOT {mps_number(probability)} DAY"
        asked, position = np.unique(routes.of_cell[day], return_inverse=True)
        counts = np.zeros((len(asked), problem.types), np.int64)
        np.add.at(counts, (position, problem.demand.cells.vehicle[day]), 1)
        counts = counts.cumsum(axis=1) if problem.substitution else counts
        for (period, *ends), row in zip(
            routes.listed[asked].tolist(), counts.tolist(), strict=True
        ):
            for kind, count in enumerate(row):
                if count:
                    yield f"    RHS {_name('requests', period, kind, *ends)} {count}"
    yield "ENDATA"
