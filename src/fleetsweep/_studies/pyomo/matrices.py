"""Turns one scenario's Pyomo model into arrays."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from fleetsweep._core.errors import InputError, suggestion
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._studies.programs.source import INFINITE_BOUND, LARGEST_COEFFICIENT

_UNDERSTOOD = (
    *(pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective),
    *(pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var),
)


@dataclass(frozen=True)
class Matrices:
    program: LinearProgram
    minimises: bool
    variables: list[Any]
    constraints: list[Any]
    column_of: dict[int, int]
    """By the variable's `id`."""


def to_matrices(model: Any, first_stage: list[Any]) -> Matrices:
    """Every variable gets a column, so that scenarios built alike are laid out alike."""
    _refuse_other_components(model)
    declared = (each for var in model.component_objects(pyo.Var) for each in var.values())
    variables = list({id(each): each for each in (*first_stage, *declared)}.values())
    column_of = {id(each): column for column, each in enumerate(variables)}
    objective = _only_objective(model)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    columns: list[int] = []
    values: list[float] = []
    starts, limits = [0], []
    for owner, (lower, body, upper) in _bounded(objective, constraints):
        terms = _linear_terms(owner, body)
        try:
            columns += [column_of[id(each)] for each in terms.linear_vars]
        except KeyError:
            raise InputError(
                f"'{owner.name}' uses a variable from outside the model or from a deactivated "
                "block. Create every variable inside the function, on the model."
            ) from None
        values += terms.linear_coefs
        starts.append(len(columns))
        low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
        limits.append((low - terms.constant, high - terms.constant))
    entries = np.array(values, float), np.array(columns, np.int32), np.array(starts, np.int32)
    rows = sparse.csr_array(entries, shape=(len(limits), len(variables)))
    row_limits = np.array(limits, float)
    _check_numbers(rows, row_limits, [objective, *constraints])
    minimises = objective.sense == pyo.minimize
    program = _program(variables, len(first_stage), rows, row_limits, -1 if minimises else 1)
    return Matrices(program, minimises, variables, constraints, column_of)


def variables_in(model: Any, given: Any, where: str) -> list[Any]:
    """The single variables in names, variables, indexed variables, slices and lists of those."""
    if isinstance(given, str):
        given = _named(model, given, where)
    if getattr(given, "__class__", None).__name__ == "IndexedComponent_slice":
        given = list(given)
    if getattr(given, "ctype", None) is pyo.Var:
        return list(given.values()) if given.is_indexed() else [given]
    if hasattr(given, "ctype") or not isinstance(given, Iterable) or isinstance(given, dict):
        name = getattr(given, "name", None) or repr(given)[:40]
        raise InputError(
            f"{where}: '{name}' is not a variable. Give Pyomo variables or their names."
        )
    found = (each for item in given for each in variables_in(model, item, where))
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
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if kind not in _UNDERSTOOD and hasattr(kind, "deactivate"):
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


def _bounded(objective: Any, constraints: list[Any]) -> Iterator[tuple[Any, tuple[Any, Any, Any]]]:
    """The objective goes first, as a row whose limits give away its constant."""
    yield objective, (0.0, objective.expr, 0.0)
    for constraint in constraints:
        try:
            yield constraint, constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise InputError(f"'{constraint.name}' has a bad limit: {error}") from None


def _linear_terms(owner: Any, body: Any) -> Any:
    try:
        terms = generate_standard_repn(body, quadratic=False)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"'{owner.name}' cannot be evaluated: {error}") from None
    if terms.nonlinear_expr is not None:
        raise InputError(
            f"'{owner.name}' is not linear: it holds {str(terms.nonlinear_expr)[:80]}. "
            "Only linear and mixed-integer linear models are supported."
        )
    return terms


def _check_numbers(rows: sparse.csr_array, limits: Any, owners: list[Any]) -> None:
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
    lower, upper, integer = _domains(variables)
    rows.eliminate_zeros()
    # An integer that nothing uses would only call in the slower algorithms.
    is_used = np.bincount(rows.indices, minlength=len(variables)) > 0
    is_used[:first_count] = True
    matrix = rows[1:]
    matrix.sort_indices()
    return LinearProgram(
        sign * rows[:1].toarray()[0],
        lower,
        upper,
        (integer > 0) & is_used,
        matrix,
        *_with_infinities(limits[1:]).T.copy(),
        -sign * float(limits[0, 0]),
    )


def _domains(variables: list[Any]) -> Any:
    """Rows of lower bounds, upper bounds and whether the variable is an integer."""
    steps: dict[int, Any] = {}
    table = []
    for variable in variables:
        domain = variable.domain
        if (step := steps.get(id(domain))) is None:
            step = steps[id(domain)] = _step(variable)
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        table.append(
            (-math.inf if lower is None else lower, math.inf if upper is None else upper, step)
        )
    domains = np.array(table, float).T.copy()
    for column in np.flatnonzero(~((domains[0] < INFINITE_BOUND) & (domains[1] > -INFINITE_BOUND))):
        raise InputError(f"'{variables[column].name}' has a bound that no number meets. Check it.")
    return _with_infinities(domains)


def _step(variable: Any) -> int:
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(
            f"'{variable.name}' has a domain with gaps. Use a range of reals or of integers."
        )
    return int(variable.is_integer())


def _with_infinities(limits: Any) -> Any:
    return np.where(np.abs(limits) < INFINITE_BOUND, limits, np.copysign(np.inf, limits))
