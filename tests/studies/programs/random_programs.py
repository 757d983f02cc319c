"""Small random two-stage programs, and their optima by a plain dense extensive form."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from fleetsweep.core.settings import RiskSettings, SolveSettings
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.solvers.general import solve_general
from fleetsweep.solvers.linear import LinearProgram
from fleetsweep.studies.programs.problem import sampled_problem
from fleetsweep.studies.programs.source import (
    ModelOutline,
    Scenario,
    ScenarioLabels,
    ScenarioSource,
)

FIRST, SECOND, ROWS = 4, 4, 3


@dataclass
class Listed(ScenarioSource):
    programs: list
    probabilities: np.ndarray
    first: int = FIRST

    def __post_init__(self):
        self.outline = ModelOutline(
            tuple(f"x{n}" for n in range(self.first)), (), False, self.probabilities
        )

    def scenario(self, stream, index):
        return Scenario(self.programs[index], np.empty(0, int))

    def labels(self, stream, index):
        program = self.programs[index]
        columns = [f"c{n}" for n in range(program.columns)]
        return ScenarioLabels(None, columns, [f"r{n}" for n in range(program.rows)])

    def average(self):
        return None

    def problem(self, solver="highs"):
        return sampled_problem(self, 0, 0, solver, InProcess())

    def solve(self, risk=None, workers=None, **settings):
        settings = SolveSettings(**{"gap": 1e-7, "time_limit": 30.0} | settings)
        context = Context(workers or InProcess())
        return solve_general(
            self.problem(settings.solver), risk or RiskSettings(), settings, context
        )


def program(profit, matrix, row_lower, row_upper, lower=0.0, upper=np.inf, integer=False, offset=0):
    columns, rows = len(profit), len(matrix)
    return LinearProgram(
        np.array(profit, float),
        *(np.full(columns, each, float) for each in (lower, upper)),
        np.full(columns, integer, bool),
        sparse.csr_array(np.array(matrix, float)),
        *(np.full(rows, each, float) for each in (row_lower, row_upper)),
        float(offset),
    )


def random_source(seed, first="continuous", second="continuous", scenarios=6, scale=1.0):
    """Some plans are infeasible in some scenarios, and every part of the data can be random."""
    rng = np.random.default_rng(seed)
    integer = np.append(
        {"continuous": [False] * FIRST, "mixed": [True, True, False, False]}.get(
            first, [True] * FIRST
        ),
        [second == "integer"] * (SECOND - 1) + [False],
    )
    inside = rng.integers(0, 2 if first == "binary" else 4, FIRST)
    lower = np.append([0, 0, 0, 0 if first == "binary" else -3], np.zeros(SECOND))
    upper = np.append([1] * FIRST if first == "binary" else [np.inf, 6, np.inf, 5], [4, 4, 4, 9])
    budget = np.append(rng.uniform(0.5, 2, FIRST), np.zeros(SECOND))
    profit = rng.normal(0, 3, FIRST + SECOND)
    matrix = rng.normal(0, 2, (ROWS, FIRST + SECOND)) * (rng.random((ROWS, FIRST + SECOND)) < 0.7)
    programs = []
    for _ in range(scenarios):
        own = np.vstack([budget, matrix * rng.uniform(0.5, 1.5, matrix.shape)])
        levels = own @ np.append(inside, rng.integers(0, 4, SECOND))
        high = levels + np.append(3 + rng.random() * (seed % 3 == 0), rng.uniform(0, 4, ROWS))
        low = np.append(np.full(ROWS, -np.inf), levels[-1] - rng.uniform(0, 3))
        noise = rng.normal(0, 1, FIRST + SECOND) * np.append([seed % 2] * FIRST, np.ones(SECOND))
        tighter = upper - np.eye(len(upper))[1] * rng.integers(0, 3) * (first != "binary")
        programs.append(
            program(scale * (profit + noise), own, low, high, lower, tighter, integer, rng.normal())
        )
    return Listed(programs, rng.dirichlet(np.full(scenarios, 3)))


def optimum(source, risk=None, plan=None):
    """Value-at-risk by trying every set of scenarios that may fall below it."""
    risk = risk or RiskSettings()
    if risk.weight == 0 or risk.measure == "cvar":
        return _extensive(source, risk, plan, ())
    count = len(source.programs)
    sets = (each for size in range(count) for each in combinations(range(count), size))
    allowed = [
        each for each in sets if source.probabilities[list(each)].sum() <= 1 - risk.alpha + 1e-9
    ]
    return max(_extensive(source, risk, plan, excluded) for excluded in allowed)


def _extensive(source, risk, plan, excluded):
    """Each scenario has its own copy of every column, and the first stages are set equal."""
    programs, probabilities, first = source.programs, source.probabilities, source.first
    count, width = len(programs), programs[0].columns
    total = count * width + 1 + count
    level, shortfalls = count * width, np.arange(count * width + 1, total)
    values = np.zeros((count, total))
    rows = []
    for number, each in enumerate(programs):
        own = np.eye(total)[number * width : (number + 1) * width]
        values[number] = each.profit @ own
        rows.append(LinearConstraint(each.matrix @ own, each.row_lower, each.row_upper))
        rows.append(LinearConstraint(own[:first] - np.eye(total)[:first], 0, 0))
        if risk.weight and number not in excluded:
            reach = values[number] - np.eye(total)[level] + np.eye(total)[shortfalls[number]]
            rows.append(LinearConstraint(reach, -each.offset, np.inf))
    if plan is not None:
        rows.append(LinearConstraint(np.eye(total)[:first], plan - 1e-7, plan + 1e-7))
    profit = (1 - risk.weight) * probabilities @ values
    profit[level], profit[shortfalls] = risk.weight, -risk.weight * probabilities / (1 - risk.alpha)
    most_short = np.inf if risk.measure == "cvar" else 0
    found = milp(
        -profit,
        constraints=rows,
        integrality=np.concatenate([*(each.integer for each in programs), np.zeros(count + 1)]),
        bounds=Bounds(
            np.concatenate([*(each.lower for each in programs), [-np.inf], np.zeros(count)]),
            np.concatenate([*(each.upper for each in programs), [np.inf], [most_short] * count]),
        ),
        options={"mip_rel_gap": 1e-9},
    )
    offset = (1 - risk.weight) * probabilities @ [each.offset for each in programs]
    return offset - found.fun if found.success else -np.inf
