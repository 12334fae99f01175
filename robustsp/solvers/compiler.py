"""From a Pyomo model to a `Matrix`.

Pyomo's own solver interfaces ignore HiGHS's return status, and so can lose rows, and take
quadratic time to reach SCIP. Its standard-form compiler drops the variables that only later
cuts mention, refuses squares and cannot be interrupted. So each row goes through Pyomo's
expression reader and is collected here.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, collector_paused
from robustsp.errors import InputError
from robustsp.solvers.matrix import Matrix, Rows

# Pyomo's expression reader and file writers keep state in module globals.
PYOMO_LOCK = threading.RLock()

_UNDERSTOOD = {
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block),
    *(pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix),
}
_ROWS_BETWEEN_CHECKPOINTS = 2048


class CompiledModel:
    """A model's matrix, with a column for every variable. A maximised objective is negated."""

    def __init__(self, model: pyo.ConcreteModel, checkpoint: Callable[[], None] = lambda: None):
        if foreign := model.collect_ctypes(active=True) - _UNDERSTOOD:
            names = ", ".join(sorted(kind.__name__ for kind in foreign))
            raise InputError(f"the model has {names} components; state them as linear constraints.")
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"the model needs one active objective but has {len(objectives)}; "
                "deactivate the ones that should not count."
            )
        self.sign = 1.0 if objectives[0].sense == pyo.minimize else -1.0
        with collector_paused():
            self.variables = list(model.component_data_objects(pyo.Var))
            self._column = {id(variable): j for j, variable in enumerate(self.variables)}
            lower, upper, integer = self._domains()
            rows, squares = self._constraints(model, checkpoint)
            cost, offset = self._objective(objectives[0])
        self.matrix = Matrix(cost, offset, lower, upper, integer, rows, squares)

    def columns(self, variables: Iterable[Any]) -> Ints:
        """The columns of the given variables."""
        return np.array(self._column_list(variables), dtype=np.intp)

    def load(self, values: Floats) -> None:
        """Store a solution in the model's variables."""
        for variable, value in zip(self.variables, values.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def _column_list(self, variables: Iterable[Any]) -> list[int]:
        try:
            return list(map(self._column.__getitem__, map(id, variables)))
        except KeyError:
            raise InputError("the model uses a variable that is not part of it.") from None

    def _domains(self) -> tuple[Floats, Floats, Any]:
        bounds = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
        lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T  # None becomes NaN.
        is_integer: dict[int, bool] = {}
        for variable in self.variables:
            if id(variable.domain) not in is_integer:
                if not (variable.is_integer() or variable.is_continuous()):
                    raise InputError(f"{variable.name} is neither integer nor continuous.")
                is_integer[id(variable.domain)] = variable.is_integer()
        integer = np.array([is_integer[id(v.domain)] for v in self.variables], dtype=bool)
        return _or_else(lower, -np.inf), _or_else(upper, np.inf), integer

    def _constraints(
        self, model: pyo.ConcreteModel, checkpoint: Callable[[], None]
    ) -> tuple[Rows, list[tuple[int, int]]]:
        values: list[float] = []
        columns: list[int] = []
        starts, sides, linear, squares = [0], [], [], []
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        for first in range(0, len(constraints), _ROWS_BETWEEN_CHECKPOINTS):
            checkpoint()
            with PYOMO_LOCK:
                for constraint in constraints[first : first + _ROWS_BETWEEN_CHECKPOINTS]:
                    lower, terms, upper = _read(constraint)
                    if terms.quadratic_vars or terms.nonlinear_expr is not None:
                        squares.append(self._square(constraint, lower, terms, upper))
                        continue
                    values += terms.linear_coefs
                    columns += self._column_list(terms.linear_vars)
                    starts.append(len(values))
                    sides.append((lower, upper))
                    linear.append(constraint)
        shape = len(sides), len(self.variables)
        matrix = csr_array((np.array(values, dtype=float), columns, starts), shape=shape)
        lowers, uppers = np.array(sides, dtype=float).reshape(-1, 2).T
        broken = ~(lowers < np.inf) | ~(uppers > -np.inf)
        broken[np.searchsorted(starts, np.flatnonzero(~np.isfinite(matrix.data)), "right") - 1] = 1
        if broken.any():
            raise InputError(f"{linear[broken.argmax()].name} has a NaN or an infinite term.")
        return Rows(matrix, lowers, uppers), squares

    def _square(self, constraint: Any, lower: float, terms: Any, upper: float) -> tuple[int, int]:
        """The columns (y, x) of a constraint x² − y ≤ 0, the only nonlinear one allowed."""
        if (
            terms.nonlinear_expr is None
            and (list(terms.linear_coefs), list(terms.quadratic_coefs)) == ([-1], [1])
            and (lower, upper) == (-math.inf, 0)
            and terms.quadratic_vars[0][0] is terms.quadratic_vars[0][1]
        ):
            y, x = self._column_list([terms.linear_vars[0], terms.quadratic_vars[0][0]])
            return y, x
        raise InputError(f"{constraint.name} is not linear; state it with linear constraints.")

    def _objective(self, objective: Any) -> tuple[Floats, float]:
        with PYOMO_LOCK:
            terms = generate_standard_repn(objective.expr, quadratic=False)
        if not terms.is_linear():
            raise InputError(
                f"{objective.name} is not linear. For a square, minimise a variable y under "
                "the constraint x**2 <= y."
            )
        cost = np.zeros(len(self.variables))
        cost[self.columns(terms.linear_vars)] = terms.linear_coefs
        if not (np.isfinite(cost).all() and math.isfinite(terms.constant)):
            raise InputError(f"{objective.name} has a NaN or an infinite term.")
        return self.sign * cost, self.sign * float(terms.constant)


def _read(constraint: Any) -> tuple[float, Any, float]:
    """A constraint's sides, with its constant moved into them, and its terms."""
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body)
    except (TypeError, ValueError) as error:
        raise InputError(f"{constraint.name} cannot be read: {error}") from error
    return (
        -math.inf if lower is None else lower - terms.constant,
        terms,
        math.inf if upper is None else upper - terms.constant,
    )


def _or_else(values: Floats, default: float) -> Floats:
    return np.where(np.isnan(values), default, values)
