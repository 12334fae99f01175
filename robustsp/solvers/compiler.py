"""From a Pyomo model to a `Matrix`.

Pyomo's own solver interfaces ignore HiGHS's return status, and so can lose rows, and take
quadratic time to reach SCIP. Its standard-form compiler drops the variables that only later
cuts mention, refuses squares and cannot be interrupted. So the rows are collected here:
plain sums term by term, and anything else through Pyomo's expression reader.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask
from robustsp.collector import collector_paused
from robustsp.errors import InputError, cause_of
from robustsp.solvers.matrix import Cone, Matrix, Rows
from robustsp.tolerances import LIMIT_TOLERANCE, SOLVER_TOLERANCE

# Pyomo's expression reader and file writers keep state in module globals.
PYOMO_LOCK = threading.RLock()

_UNDERSTOOD = {
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block),
    *(pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix),
}
_ITEMS_BETWEEN_CHECKPOINTS = 4096


def check_model(model: Any) -> None:
    if not isinstance(model, pyo.base.BlockData):
        raise InputError(
            f"expected a Pyomo model, as from build_model, not this {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise InputError("the model is abstract; use one from its create_instance.")


def sign_of(model: pyo.ConcreteModel) -> float:
    """−1 for a model that maximises, and else 1."""
    objectives = model.component_data_objects(pyo.Objective, active=True)
    return -1.0 if any(each.sense == pyo.maximize for each in objectives) else 1.0


class CompiledModel:
    """A model's matrix, with a column for every variable. A maximised objective is negated.

    If it is `relaxed`, no column is an integer.
    """

    @collector_paused()
    def __init__(
        self,
        model: pyo.ConcreteModel,
        checkpoint: Callable[[], None] = lambda: None,
        relaxed: bool = False,
    ):
        if foreign := model.collect_ctypes(active=True) - _UNDERSTOOD:
            names = ", ".join(sorted(kind.__name__ for kind in foreign))
            raise InputError(f"the model has {names} components; state them as linear constraints.")
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = ", ".join(each.name for each in objectives[:5])
            advice = f"of {names}, deactivate all but one" if objectives else "add an Objective"
            raise InputError(
                f"the model needs one active objective but has {len(objectives)}; {advice}."
            )
        self.objective = objectives[0]
        self.sign = sign_of(model)
        self.variables = list(model.component_data_objects(pyo.Var))
        self._column = {id(variable): j for j, variable in enumerate(self.variables)}
        lower, upper, integer = self._domains(checkpoint, relaxed)
        self._columns_of: dict[int, Ints] = {}
        self._cones: list[Cone] = []
        rows, squares = self._constraints(model, checkpoint)
        cost, offset = self._objective(objectives[0], checkpoint)
        # A variable of a deactivated block counts only if something active uses it.
        self._idle = np.ones(len(cost), dtype=bool)
        self._idle[self.columns(model.component_data_objects(pyo.Var, active=True))] = False
        self._idle[rows.coefficients.indices] = self._idle[cost != 0] = False
        for y, x in squares:
            self._idle[[y, x]], lower[y] = False, max(lower[y], 0.0)
        lower[self._idle] = upper[self._idle] = 0.0
        self.matrix = Matrix(cost, offset, lower, upper, integer, rows, squares, self._cones)

    def columns(self, variables: Iterable[Any]) -> Ints:
        """The columns of the given variables."""
        return np.array(self._column_list(variables), dtype=np.intp)

    def spread(self, pairs: Iterable[tuple[Any, Any]], values: Floats) -> Floats:
        """Set `values` from pairs of a variable and a number, or an array if it is indexed."""
        for variable, value in pairs:
            if not variable.is_indexed():
                values[self._column[id(variable)]] = value
                continue
            if id(variable) not in self._columns_of:
                self._columns_of[id(variable)] = self.columns(variable.values())
            values[self._columns_of[id(variable)]] = value
        return values

    def costs_of(self, expression: Any) -> tuple[Floats, float]:
        """The coefficients and the constant of another linear expression in these variables."""
        if expression is self.objective.expr:
            return self.sign * self.matrix.cost, self.sign * self.matrix.offset
        reader = _RowReader(self._column_list, lambda: None)
        constant, _ = reader.read(None, expression)
        return reader.matrix(len(self.variables)).toarray()[0], float(constant)

    def load(self, values: Floats) -> None:
        """Store a solution in the model's variables."""
        columns = zip(self.variables, values.tolist(), self._idle.tolist(), strict=False)
        for variable, value, is_idle in columns:
            if not (variable.fixed or is_idle):
                variable.set_value(value, skip_validation=True)

    def _column_list(self, variables: Iterable[Any]) -> list[int]:
        try:
            return list(map(self._column.__getitem__, map(id, variables)))
        except KeyError:
            raise InputError("the model uses a variable that is not part of it.") from None

    def _domains(
        self, checkpoint: Callable[[], None], relaxed: bool
    ) -> tuple[Floats, Floats, Mask]:
        domains: list[tuple[float | None, ...]] = []
        is_integer: dict[int, bool] = {}
        for variable in self.variables:
            if len(domains) % _ITEMS_BETWEEN_CHECKPOINTS == 0:
                checkpoint()
            if (domain := id(variable.domain)) not in is_integer:
                if not (variable.is_integer() or variable.is_continuous()):
                    raise InputError(f"{variable.name} is neither integer nor continuous.")
                is_integer[domain] = variable.is_integer() and not relaxed
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value.")
            value = variable.value if variable.fixed else None
            domains.append((*variable.bounds, value, is_integer[domain]))
        # None becomes NaN.
        lower, upper, value, integer = np.array(domains, dtype=float).reshape(-1, 4).T
        lower, upper, fixed = _or_else(lower, -np.inf), _or_else(upper, np.inf), ~np.isnan(value)
        # A value that an earlier solve left may be off by that solver's tolerance.
        slack = SOLVER_TOLERANCE * np.maximum(np.abs(value), 1)
        is_within = (lower - slack <= value) & (value <= upper + slack)
        lower = np.where(fixed & (is_within | (value > lower)), value, lower)
        upper = np.where(fixed & (is_within | (value < upper)), value, upper)
        slack = np.where(fixed, SOLVER_TOLERANCE, LIMIT_TOLERANCE)
        lower = np.where(integer, np.ceil(lower - slack), lower)
        upper = np.where(integer, np.floor(upper + slack), upper)
        return lower + 0.0, upper + 0.0, integer > 0

    def _constraints(
        self, model: pyo.ConcreteModel, checkpoint: Callable[[], None]
    ) -> tuple[Rows, list[tuple[int, int]]]:
        reader, sides, squares = _RowReader(self._column_list, checkpoint), [], []
        linear = self.constraints = list[Any]()
        self.curved = list[Any]()  # The constraints that are squares or cones.
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = _attempt(constraint, constraint.to_bounded_expression, True)
            constant, nonlinear = reader.read(constraint, body)
            lower = -math.inf if lower is None else lower - constant
            upper = math.inf if upper is None else upper - constant
            if nonlinear is None:
                sides.append((lower, upper))
                linear.append(constraint)
                continue
            self.curved.append(constraint)
            if (cone := self._cone(lower, nonlinear, upper)) is not None:
                self._cones.append(cone)
            else:
                squares.append(self._square(constraint, lower, nonlinear, upper))
        matrix = reader.matrix(len(self.variables))
        lowers, uppers = np.array(sides, dtype=float).reshape(-1, 2).T
        broken = ~(lowers < np.inf) | ~(uppers > -np.inf)
        entries = np.flatnonzero(~np.isfinite(matrix.data))
        broken[matrix.indptr.searchsorted(entries, "right") - 1] = True
        if broken.any():
            raise InputError(f"{linear[broken.argmax()].name} has a NaN or an infinite term.")
        return Rows(matrix, lowers, uppers), squares

    def _cone(self, lower: float, terms: Any, upper: float) -> Cone | None:
        """The cone of a constraint c + Σ w·x² − y² ≤ 0 with c, y ≥ 0, if it is one."""
        if terms.nonlinear_expr is not None or terms.linear_coefs or lower > -math.inf or upper > 0:
            return None
        pairs, weights = terms.quadratic_vars, np.array(terms.quadratic_coefs, dtype=float)
        if any(one is not other for one, other in pairs) or (weights < 0).sum() != 1:
            return None
        top = int(weights.argmin())
        if pairs[top][0].lb is None or pairs[top][0].lb < 0 or not np.isfinite(weights).all():
            return None
        columns = self._column_list([one for one, _ in pairs])
        others, scale = np.delete(np.array(columns, dtype=np.intp), top), -weights[top]
        return Cone(columns[top], others, np.delete(weights, top) / scale, -upper / scale)

    def _square(self, constraint: Any, lower: float, terms: Any, upper: float) -> tuple[int, int]:
        """The columns (y, x) of a constraint x² − y ≤ 0, the only other nonlinear one allowed."""
        if (
            terms.nonlinear_expr is None
            and (list(terms.linear_coefs), list(terms.quadratic_coefs)) == ([-1], [1])
            and (lower, upper) == (-math.inf, 0)
            and terms.quadratic_vars[0][0] is terms.quadratic_vars[0][1]
        ):
            y, x = self._column_list([terms.linear_vars[0], terms.quadratic_vars[0][0]])
            return y, x
        advice = "state it with linear constraints."
        if terms.nonlinear_expr is None:
            advice = (
                "only x**2 <= y and sum(w[i] * u[i]**2) <= y**2, with y >= 0, are understood. For "
                "squares of sums, give each sum a variable u[i] by an equality, and square those."
            )
        raise InputError(f"{constraint.name} is not linear; {advice}")

    def _objective(self, objective: Any, checkpoint: Callable[[], None]) -> tuple[Floats, float]:
        reader = _RowReader(self._column_list, checkpoint)
        constant, nonlinear = reader.read(objective, objective.expr)
        if nonlinear is not None:
            raise InputError(
                f"{objective.name} is not linear. For a square, minimise a variable y under "
                "the constraint x**2 <= y."
            )
        cost = reader.matrix(len(self.variables)).toarray()[0]
        if not (np.isfinite(cost).all() and math.isfinite(constant)):
            raise InputError(f"{objective.name} has a NaN or an infinite term.")
        return self.sign * cost, self.sign * float(constant)


class _RowReader:
    """Collects linear expressions as the rows of a matrix.

    One row can hold a term for every arc, so `checkpoint` is called by the count of terms.
    """

    def __init__(
        self, columns_of: Callable[[Iterable[Any]], list[int]], checkpoint: Callable[[], None]
    ) -> None:
        self._columns_of, self._checkpoint = columns_of, checkpoint
        self._values: list[float] = []
        self._columns: list[int] = []
        self._starts = [0]
        self._until_checkpoint = 0

    def read(self, owner: Any, expression: Any) -> tuple[float, Any]:
        """An expression's constant, and Pyomo's reading of it if it is not linear and so no row."""
        if type(expression) is LinearExpression:
            terms, constant = expression.args, 0.0
            for first in range(0, len(terms), _ITEMS_BETWEEN_CHECKPOINTS):
                some = terms[first : first + _ITEMS_BETWEEN_CHECKPOINTS]
                factors, variables, rest = _attempt(owner, _split_terms, some)
                self._add(factors, variables)
                constant += rest
        else:
            with PYOMO_LOCK:
                found = _attempt(owner, generate_standard_repn, expression)
            if not found.is_linear():
                return found.constant, found
            constant = found.constant
            self._add(found.linear_coefs, found.linear_vars)
        self._starts.append(len(self._values))
        return constant, None

    def matrix(self, width: int) -> csr_array:
        parts = np.array(self._values, dtype=float), self._columns, self._starts
        matrix = csr_array(parts, shape=(len(self._starts) - 1, width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _add(self, factors: Sequence[float], variables: Sequence[Any]) -> None:
        self._values += factors
        self._columns += self._columns_of(variables)
        self._until_checkpoint -= len(factors) + 1
        if self._until_checkpoint < 0:
            self._until_checkpoint = _ITEMS_BETWEEN_CHECKPOINTS
            self._checkpoint()


def _split_terms(terms: list[Any]) -> tuple[list[float], list[Any], float]:
    """The factors and variables in the terms of a plain sum, and the total of the rest."""
    factors, variables, constant = [], [], 0.0
    for term in terms:
        if type(term) is MonomialTermExpression:
            factor, variable = term.args
            if type(factor) not in native_numeric_types:
                factor = pyo.value(factor)
        elif type(term) not in native_numeric_types and term.is_variable_type():
            factor, variable = 1.0, term
        else:
            constant += pyo.value(term)
            continue
        factors.append(factor)
        variables.append(variable)
    return factors, variables, constant


def _attempt(component: Any, read: Callable[[Any], Any], argument: Any) -> Any:
    """`read(argument)`, with Pyomo's complaints turned into an error that names the component."""
    try:
        return read(argument)
    except (TypeError, ValueError) as error:
        raise InputError(f"{component.name} cannot be read: {cause_of(error)}") from error


def _or_else(values: Floats, default: float) -> Floats:
    return np.where(np.isnan(values), default, values)
