"""Collects linear Pyomo expressions as the rows of a sparse matrix."""

from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, NegationExpression
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from fleetsweep.core.errors import InputError

_NUMBERS = (float, int)


class RowCollector:
    """Builds a sparse matrix from linear expressions, one row at a time.

    Plain sums, which are most of any model, are read directly, without Pyomo's slower walker.
    """

    def __init__(self, column_of: dict[int, int]) -> None:
        """`column_of` gives each variable's column, by the variable's `id`."""
        self._column_of = column_of
        self._columns: list[int] = []
        self._values: list[float] = []
        self._starts = [0]

    def add(self, owner: Any, expression: Any) -> float:
        """Add a row and return its constant. `owner` is the constraint or objective, for errors."""
        try:
            constant = self._collect(owner, expression, 1.0)
        except KeyError:
            raise InputError(
                f"'{owner.name}' uses a variable from outside the model. "
                "Create every variable inside the function, on the model."
            ) from None
        self._starts.append(len(self._columns))
        return constant

    def matrix(self) -> sparse.csr_array:
        columns, starts = np.array(self._columns, np.int32), np.array(self._starts, np.int32)
        shape = len(starts) - 1, len(self._column_of)
        matrix = sparse.csr_array((np.array(self._values, float), columns, starts), shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _collect(self, owner: Any, expression: Any, sign: float) -> float:
        """Add the terms of `sign * expression` to the current row, and return its constant."""
        kind = type(expression)
        if kind is NegationExpression:
            return self._collect(owner, expression.args[0], -sign)
        if kind is SumExpression and len(expression.args) <= 2:
            return sum(self._collect(owner, part, sign) for part in expression.args)
        if kind is not LinearExpression:
            return self._collect_any(owner, expression, sign)
        before = len(self._columns)
        constant, column_of = 0.0, self._column_of
        add_column, add_value = self._columns.append, self._values.append
        for term in expression.args:
            factor, variable = term.args if type(term) is MonomialTermExpression else (1, term)
            if type(term) in _NUMBERS:
                constant += term
            elif type(factor) in _NUMBERS and isinstance(variable, VarData) and not variable.fixed:
                add_column(column_of[id(variable)])
                add_value(sign * factor)
            else:
                del self._columns[before:], self._values[before:]
                return self._collect_any(owner, expression, sign)
        return sign * constant

    def _collect_any(self, owner: Any, expression: Any, sign: float) -> float:
        """Do as `_collect` does for any expression, through Pyomo's standard representation."""
        try:
            terms = generate_standard_repn(expression, quadratic=False)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"'{owner.name}' cannot be evaluated: {error}") from None
        if terms.nonlinear_expr is not None:
            raise InputError(
                f"'{owner.name}' is not linear: it holds {str(terms.nonlinear_expr)[:80]}. "
                "Only linear and mixed-integer linear models are supported."
            )
        self._columns += [self._column_of[id(each)] for each in terms.linear_vars]
        self._values += [sign * factor for factor in terms.linear_coefs]
        return sign * float(terms.constant)
