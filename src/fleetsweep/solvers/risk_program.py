"""Puts a risk-adjusted objective on a program that holds all its scenarios."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.solvers.linear import LinearProgram, ProgramBuilder
from fleetsweep.solvers.risk import PROBABILITY_SLACK, value_at_risk


@dataclass(frozen=True)
class ScenarioValues:
    """Scenario s is worth `terms[s] @ x`, which at an optimum is from `lowest` to `highest`."""

    terms: sparse.csr_array
    probabilities: Floats
    lowest: Floats
    highest: Floats


def with_objective(
    program: LinearProgram, values: ScenarioValues, risk: RiskSettings
) -> LinearProgram:
    """Return the program with a risk-adjusted objective in place of its own.

    CVaR takes the linear form of Rockafellar and Uryasev (2000). Value-at-risk takes a binary
    column and a big-M term for each scenario. The program's own columns keep their numbers.
    """
    probabilities = values.probabilities
    mean = replace(program, profit=(1 - risk.weight) * (values.terms.T @ probabilities), offset=0.0)
    if risk.weight == 0:
        return mean
    builder = ProgramBuilder()
    builder.include(mean)
    count = len(probabilities)
    ceiling = value_at_risk(values.highest, probabilities, risk.alpha)
    level = builder.columns(1, risk.weight, -np.inf, ceiling)
    reached = builder.rows(count, upper=0)
    terms = values.terms.tocoo()
    builder.entries(reached, level)
    builder.entries(reached[terms.row], terms.col, -terms.data)
    if risk.measure == "cvar":
        shortfalls = builder.columns(count, -risk.weight / (1 - risk.alpha) * probabilities)
        builder.entries(reached, shortfalls, -1)
    else:
        can_exclude = probabilities <= 1 - risk.alpha + PROBABILITY_SLACK
        excluded = builder.columns(count, upper=can_exclude, integer=True)
        builder.entries(reached, excluded, -np.maximum(ceiling - values.lowest, 0))
        add_tail_budget(builder, excluded, probabilities, risk.alpha)
    return builder.build()


def add_tail_budget(
    builder: ProgramBuilder, excluded: Ints, probabilities: Floats, alpha: float
) -> None:
    """Add the row that limits the scenarios below the value-at-risk to probability `1 - alpha`."""
    # Scaled up, so that the solver's tolerance cannot let one more scenario through.
    scale = 1e3 * len(probabilities)
    budget = builder.rows(1, upper=scale * (1 - alpha + PROBABILITY_SLACK))
    builder.entries(budget, excluded, scale * probabilities)
