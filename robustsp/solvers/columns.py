"""A model's variables as the columns of a matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.param import ParamData

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, cause_of
from robustsp.solvers.components import blocks_in, members
from robustsp.solvers.expressions import TERMS_BETWEEN_CHECKPOINTS
from robustsp.tolerances import LIMIT_TOLERANCE, SOLVER_TOLERANCE


class Columns:
    """A column for every variable of a model. If it is `relaxed`, none is an integer.

    A fixed variable has its value as both bounds, unless that lies outside its own bounds. Then
    `lower` is above `upper`, and the model has no solution.

    Attributes
    ----------
    is_idle
        The variables of deactivated blocks. Each counts as 0, whatever its bounds or fixed value.
    """

    def __init__(self, model: pyo.Block, checkpoint: Callable[[], None], relaxed: bool) -> None:
        self.variables: list[Any] = []
        self._column: dict[int, int] = {}
        domains: list[tuple[float, float, float, bool, bool]] = []
        is_integer = _Integrality()
        shared_bounds: dict[Any, Any] = {}
        for variable, is_idle in _variables_in(model):
            if id(variable) in self._column:
                continue
            if len(domains) % TERMS_BETWEEN_CHECKPOINTS == 0:
                checkpoint()
            self._column[id(variable)] = len(domains)
            self.variables.append(variable)
            if is_idle:
                domains.append((0.0, 0.0, math.nan, False, True))
            else:
                domains.append((*_range_of(variable, shared_bounds), is_integer(variable), False))
        lower, upper, fixed_at, integer, idle = np.array(domains, dtype=float).reshape(-1, 5).T
        self.is_idle = idle > 0
        self.integer = (integer > 0) & (not relaxed)
        self.lower, self.upper = _bounds(lower, upper, fixed_at, self.integer)
        for column in map(self._column.__getitem__, is_integer.outside_their_domains):
            self.lower[column], self.upper[column] = 1.0, 0.0

    def __len__(self) -> int:
        return len(self.variables)

    def of(self, variables: Iterable[Any]) -> Ints:
        """The columns of the given variables."""
        return np.array(self.listed(list(variables)), dtype=np.intp)

    def listed(self, variables: list[Any]) -> list[int]:
        try:
            return list(map(self._column.__getitem__, map(id, variables)))
        except KeyError:
            stranger = next(each for each in variables if id(each) not in self._column)
            raise InputError(
                f"the model uses a variable that is not part of it: {stranger.name}."
            ) from None

    def counts_as_zero(self, variable: Any) -> bool:
        return bool(self.is_idle[self.listed([variable])[0]])

    def held_values(self) -> Floats:
        """What the variables hold now, with NaN for those that hold nothing."""
        return np.array([each.value for each in self.variables], dtype=float)

    def load(self, values: Floats, columns: Ints) -> None:
        """Store the values of these columns in the variables, unless those are fixed."""
        for column, value in zip(columns.tolist(), values[columns].tolist(), strict=True):
            if not (variable := self.variables[column]).fixed:
                variable.set_value(value, skip_validation=True)


def _variables_in(model: pyo.Block) -> Iterator[tuple[Any, bool]]:
    """Each variable, and whether its own block is deactivated. A Reference only repeats others."""
    for block, is_active in blocks_in(model):
        for component in block.component_map(pyo.Var).values():
            if not component.is_reference():
                for variable in members(component):
                    yield variable, not is_active
    for block, is_active in blocks_in(model):
        for component in block.component_map(pyo.Var).values():
            if is_active and component.is_reference():
                for variable in members(component):
                    yield variable, False


def _bounds_of(variable: Any, shared: dict[Any, Any]) -> tuple[Any, Any]:
    """A Param that bounds many variables is read once, since that of loads sums all demands."""
    if not isinstance(variable._ub, ParamData):
        return variable.bounds
    key = id(variable._lb), id(variable._ub), id(variable.domain)
    if key not in shared:
        shared[key] = variable.bounds
    return shared[key]


def _range_of(variable: Any, shared: dict[Any, Any]) -> tuple[float, float, float]:
    """The lower bound, the upper bound and the fixed value, which is NaN for a free variable."""
    try:
        lower, upper = _bounds_of(variable, shared)
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError) as error:
        message = f"the bounds of {variable.name} cannot be read: {cause_of(error)}"
        raise InputError(message) from error
    lower = -math.inf if lower is None else lower
    upper = math.inf if upper is None else upper
    if not variable.fixed:
        return lower, upper, math.nan
    if variable.value is None:
        raise InputError(f"{variable.name} is fixed, but has no value.")
    if not math.isfinite(variable.value):
        raise InputError(f"{variable.name} is fixed at {variable.value}, which is no number.")
    return lower, upper, variable.value


class _Integrality:
    """Tells integer variables from continuous ones, and refuses a domain that has gaps."""

    def __init__(self) -> None:
        self._by_domain: dict[int, bool] = {}
        self.outside_their_domains: list[int] = []  # The ids of variables that are fixed there.

    def __call__(self, variable: Any) -> bool:
        domain = variable.domain
        if id(domain) in self._by_domain:
            return self._by_domain[id(domain)]
        if variable.is_integer() or variable.is_continuous():
            return self._by_domain.setdefault(id(domain), variable.is_integer())
        if not variable.fixed:
            raise InputError(
                f"{variable.name} is neither integer nor continuous, for its domain is no "
                "interval. Give each value that it may take a binary variable."
            )
        if variable.value not in domain:
            self.outside_their_domains.append(id(variable))
        return False


def _bounds(lower: Floats, upper: Floats, fixed_at: Floats, integer: Any) -> tuple[Floats, Floats]:
    is_fixed = ~np.isnan(fixed_at)
    # A value that an earlier solve left may be off by that solver's tolerance.
    slack = SOLVER_TOLERANCE * np.maximum(np.abs(fixed_at), 1)
    is_within = (lower - slack <= fixed_at) & (fixed_at <= upper + slack)
    lower = np.where(is_fixed & (is_within | (fixed_at > lower)), fixed_at, lower)
    upper = np.where(is_fixed & (is_within | (fixed_at < upper)), fixed_at, upper)
    slack = np.where(is_fixed, SOLVER_TOLERANCE, LIMIT_TOLERANCE)
    lower = np.where(integer, np.ceil(lower - slack), lower)
    upper = np.where(integer, np.floor(upper + slack), upper)
    return lower + 0.0, upper + 0.0
