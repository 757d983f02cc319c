"""Turns one scenario's Pyomo model into arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from scipy import sparse

from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.solvers.linear import LinearProgram
from fleetsweep.studies.programs.source import INFINITE_BOUND, LARGEST_COEFFICIENT
from fleetsweep.studies.pyomo.rows import RowCollector

_SUPPORTED = (
    *(pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective),
    *(pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var),
)


@dataclass(frozen=True)
class Matrices:
    """A scenario's program, with the Pyomo components behind its columns and rows."""

    program: LinearProgram
    minimises: bool
    variables: list[Any]
    constraints: list[Any]
    column_of: dict[int, int]
    """Each variable's column, by the variable's `id`."""


def to_matrices(model: Any, first_stage: list[Any]) -> Matrices:
    """Return a linear Pyomo model as arrays, with the first-stage variables first.

    Every variable gets a column, even if unused, so that scenarios built alike are laid out alike.
    """
    _refuse_other_components(model)
    declared = (each for var in model.component_objects(pyo.Var) for each in var.values())
    variables = list({id(each): each for each in (*first_stage, *declared)}.values())
    column_of = {id(each): column for column, each in enumerate(variables)}
    objective = _only_objective(model)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    collected = RowCollector(column_of)
    # The objective is row 0. Its limits are 0 less its constant, like any other row's.
    limits = [(0.0 - collected.add(objective, objective.expr),) * 2]
    limits += [_add_constraint(collected, each) for each in constraints]
    rows = collected.matrix()
    row_limits = np.array(limits, float)
    _check_numbers(rows, row_limits, [objective, *constraints])
    minimises = objective.sense == pyo.minimize
    program = _program(variables, len(first_stage), rows, row_limits, -1 if minimises else 1)
    return Matrices(program, minimises, variables, constraints, column_of)


def variables_in(model: Any, given: Any, where: str) -> list[Any]:
    """Return the single variables in a name, variable, indexed variable, slice or list of those.

    `where` names the setting or the return value in any error.
    """
    if isinstance(given, str):
        given = _named(model, given, where)
    if isinstance(given, IndexedComponent_slice):
        given = list(given)
    if getattr(given, "ctype", None) is pyo.Var:
        return list(given.values()) if given.is_indexed() else [given]
    if hasattr(given, "ctype") or not isinstance(given, Iterable) or isinstance(given, dict):
        name = getattr(given, "name", None) or repr(given)[:40]
        raise InputError(
            f"{where}: '{name}' is not a variable. Give Pyomo variables or their names."
        )
    found = list(given)
    if not all(isinstance(item, VarData) for item in found):
        found = [each for item in found for each in variables_in(model, item, where)]
    return list({id(each): each for each in found}.values())


def _named(model: Any, name: str, where: str) -> Any:
    try:
        found = model.find_component(name)
    except (OSError, TypeError, ValueError):
        # Pyomo's parser of names raises OSError.
        found = None
    if found is None:
        hint = suggestion(name, (each.name for each in model.component_objects(pyo.Var)))
        raise InputError(f"{where}: the model has no variable '{name}'. {hint}")
    return found


def _refuse_other_components(model: Any) -> None:
    """Raise an `InputError` for an active component, such as a disjunction, that is not linear."""
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if kind not in _SUPPORTED and hasattr(kind, "deactivate"):
            for component in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"'{component.name}' is of type {kind.__name__}, which is not supported. "
                    "Transform it into linear constraints before returning the model."
                )


def _only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives. It needs exactly one."
        )
    return objectives[0]


def _add_constraint(collected: RowCollector, constraint: Any) -> tuple[float, float]:
    """Add a constraint's row, and return its limits with the row's constant moved into them."""
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:
        raise InputError(f"'{constraint.name}' has a bad limit: {error}") from None
    constant = collected.add(constraint, body)
    low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
    return low - constant, high - constant


def _check_numbers(rows: sparse.csr_array, limits: Any, owners: list[Any]) -> None:
    """Raise an `InputError` that names the first row with a number that no solver accepts."""
    is_bad = ~((limits[:, 0] < INFINITE_BOUND) & (limits[:, 1] > -INFINITE_BOUND))
    bad_entries = np.flatnonzero(~(np.abs(rows.data) < LARGEST_COEFFICIENT))
    is_bad[np.searchsorted(rows.indptr, bad_entries, side="right") - 1] = True
    if is_bad.any():
        raise InputError(
            f"'{owners[int(is_bad.argmax())].name}' holds a number that is NaN, infinite or "
            f"beyond {LARGEST_COEFFICIENT:g}. Check the data behind it."
        )


def _program(
    variables: list[Any], first_count: int, rows: sparse.csr_array, limits: Any, sign: int
) -> LinearProgram:
    """Return the program whose objective is `sign` times row 0, under the other rows."""
    lower, upper, integer = _domains(variables)
    # An integer that nothing uses would only call in the slower algorithms.
    is_used = np.bincount(rows.indices, minlength=len(variables)) > 0
    is_used[:first_count] = True
    return LinearProgram(
        sign * rows[:1].toarray()[0],
        lower,
        upper,
        (integer > 0) & is_used,
        rows[1:],
        _with_infinities(limits[1:, 0]),
        _with_infinities(limits[1:, 1]),
        -sign * float(limits[0, 0]),
    )


def _domains(variables: list[Any]) -> Any:
    """Return three rows: the lower bounds, the upper bounds, and 1 for each integer variable."""
    kinds = [id(variable.domain) for variable in variables]
    examples = dict(zip(kinds, variables, strict=True))
    integrality = {kind: _integrality(variable) for kind, variable in examples.items()}
    bounds = [(each.value, each.value) if each.fixed else each.bounds for each in variables]
    domains = np.array(
        [
            [-math.inf if lower is None else lower for lower, _ in bounds],
            [math.inf if upper is None else upper for _, upper in bounds],
            [integrality[kind] for kind in kinds],
        ],
        float,
    )
    for column in np.flatnonzero(~((domains[0] < INFINITE_BOUND) & (domains[1] > -INFINITE_BOUND))):
        raise InputError(f"'{variables[column].name}' has a bound that no number meets. Check it.")
    return _with_infinities(domains)


def _integrality(variable: Any) -> int:
    """Return 1 for an integer variable and 0 for a continuous one, and refuse any other."""
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(
            f"'{variable.name}' has a domain with gaps. Use a range of reals or of integers."
        )
    return int(variable.is_integer())


def _with_infinities(limits: Any) -> Any:
    return np.where(np.abs(limits) < INFINITE_BOUND, limits, np.copysign(np.inf, limits))
