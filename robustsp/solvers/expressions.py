"""Reading Pyomo expressions as sums of terms, with fixed variables kept as variables.

Pyomo's own reader turns a fixed variable into a constant, which hides it from reduced costs, and
cannot be interrupted. So the linear structure is walked here, and Pyomo gets only what is left.
"""

from __future__ import annotations

import threading
from collections import UserList
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyomo.core as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from robustsp.arrays import Floats
from robustsp.errors import InputError, cause_of
from robustsp.solvers.components import is_disjunct

# Pyomo's expression reader and file writers keep state in module globals.
PYOMO_LOCK = threading.RLock()

TERMS_BETWEEN_CHECKPOINTS = 4096


class Weighted(UserList[Any]):
    """The terms weight·part of a long sum, which are made only if Pyomo asks for them.

    Our own reader takes the weights as an array. Many sums may share one list of linear `parts`.
    """

    def __init__(self, weights: Floats, parts: list[Any]) -> None:
        self.weights = weights
        self.parts = parts

    @cached_property
    def data(self) -> list[Any]:  # type: ignore[override]
        pairs = zip(self.weights.tolist(), self.parts, strict=True)
        return [weight * part for weight, part in pairs]

    def __getitem__(self, place: Any) -> Any:
        return self.data[place]


def weighted_sum(weights: Floats, parts: list[Any]) -> Any:
    total = nodes.SumExpression([0])
    if not parts:
        return total
    # The constructor would copy the terms into a list, and so make them.
    total._args = Weighted(weights, parts)
    total._nargs = len(parts)
    return total


@dataclass(slots=True)
class Terms:
    """constant + Σ factor·variable + Σ factor·one·other, the last over `products`.

    `folded` has the fixed variables that stood inside a nonlinear term, and were read as numbers.
    The `weighted` sums, each with a factor, are added to all that.
    """

    constant: float = 0.0
    factors: list[float] = field(default_factory=list)
    variables: list[Any] = field(default_factory=list)
    products: list[tuple[float, Any, Any]] = field(default_factory=list)
    folded: list[Any] = field(default_factory=list)
    weighted: list[tuple[float, Weighted]] = field(default_factory=list)


class ExpressionReader:
    """`is_idle` says whether a variable counts as 0. `checkpoint` may raise to stop the reading."""

    def __init__(self, is_idle: Callable[[Any], bool], checkpoint: Callable[[], None]) -> None:
        self._is_idle = is_idle
        self._checkpoint = checkpoint
        self._until_checkpoint = 0

    def read(self, owner: Any, expression: Any) -> Terms:
        """The terms of an expression. Errors name its `owner`."""
        terms = Terms()
        pending = [(1.0, expression)]
        try:
            while pending:
                self._count(1)
                self._take(*pending.pop(), terms, pending)
        except _NotQuadratic:
            raise InputError(
                f"{owner.name} is not linear. State it with linear constraints, such as the "
                'pieces of a Piecewise with pw_repn="INC".'
            ) from None
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"{owner.name} cannot be read: {cause_of(error)}") from error
        return terms

    def _take(self, times: float, node: Any, terms: Terms, pending: list[Any]) -> None:
        """Add `times` the node to the terms, or put its parts on the list of pending ones."""
        if type(node) is nodes.LinearExpression:
            self._take_plain_sum(times, node.args, terms)
        elif type(node) is nodes.SumExpression and type(node._args) is Weighted:
            terms.weighted.append((times, node._args))
            self._count(len(node._args.parts))
        elif _is_number(node):
            terms.constant += times * _number(node)
        elif node.is_variable_type():
            terms.factors.append(times)
            terms.variables.append(node)
        elif isinstance(node, nodes.SumExpression):
            pending += [(times, each) for each in node.args]
        elif node.is_named_expression_type():
            if node.expr is None:
                raise ValueError(f"the expression {node.name} is empty.")
            if not _is_left_out(node):
                pending.append((times, node.expr))
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-times, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and any(map(_is_number, node.args)):
            number, other = node.args if _is_number(node.args[0]) else node.args[::-1]
            if (factor := _number(number)) != 0:
                pending.append((times * factor, other))
        elif isinstance(node, nodes.DivisionExpression) and _is_number(node.args[1]):
            pending.append((times / _number(node.args[1]), node.args[0]))
        elif _is_a_squared_variable(node):
            terms.products.append((times, node.args[0], node.args[0]))
        else:
            self._take_nonlinear(times, node, terms)

    def _take_plain_sum(self, times: float, summands: list[Any], terms: Terms) -> None:
        factors = terms.factors
        variables = terms.variables
        for first in range(0, len(summands), TERMS_BETWEEN_CHECKPOINTS):
            some = summands[first : first + TERMS_BETWEEN_CHECKPOINTS]
            for term in some:
                if type(term) is nodes.MonomialTermExpression:
                    factor, variable = term.args
                    is_plain = type(factor) is float or type(factor) is int
                    factors.append(times * (factor if is_plain else _number(factor)))
                    variables.append(variable)
                elif type(term) not in native_numeric_types and term.is_variable_type():
                    factors.append(times)
                    variables.append(term)
                else:
                    terms.constant += times * _number(term)
            self._count(len(some))

    def _take_nonlinear(self, times: float, node: Any, terms: Terms) -> None:
        """Here fixed variables are numbers, which may make the node linear after all."""
        with PYOMO_LOCK:
            inside = list(identify_variables(node))
            if zeros := {id(each): 0 for each in inside if self._is_idle(each)}:
                node = replace_expressions(node, zeros)
            found = generate_standard_repn(node)
        if found.nonlinear_expr is not None:
            raise _NotQuadratic
        terms.folded += [each for each in inside if each.fixed and id(each) not in zeros]
        terms.constant += times * float(found.constant)
        terms.factors += [times * float(factor) for factor in found.linear_coefs]
        terms.variables += found.linear_vars
        for factor, (one, other) in zip(found.quadratic_coefs, found.quadratic_vars, strict=True):
            terms.products.append((times * float(factor), one, other))

    def _count(self, terms: int) -> None:
        """One row can hold a term for every arc, so checkpoints go by the count of terms."""
        self._until_checkpoint -= terms
        if self._until_checkpoint < 0:
            self._until_checkpoint = TERMS_BETWEEN_CHECKPOINTS
            self._checkpoint()


class _NotQuadratic(Exception):
    """An expression is no polynomial of degree 2 or less."""


def _is_left_out(named: Any) -> bool:
    """Whether this is the `value` of a deactivated block of ours, which counts as 0.

    A shared worst case has terms in the loads, and those variables lie outside its block.
    """
    block = named.parent_block() if named.is_component_type() else None
    if not hasattr(block, "_robustsp") or named.local_name != "value":
        return False
    while block is not None and (block.active or is_disjunct(block)):
        block = block.parent_block()
    return block is not None


def _is_number(node: Any) -> bool:
    return type(node) in native_numeric_types or not node.is_potentially_variable()


def _number(node: Any) -> float:
    if type(node) in native_numeric_types:
        return float(node)
    # Pyomo would log an error of its own as well, were it asked by `value`.
    if (number := node(exception=False)) is None:
        raise ValueError(f"{node} has no value.")
    return float(number)


def _is_a_squared_variable(node: Any) -> bool:
    if not isinstance(node, nodes.PowExpression):
        return False
    base, power = node.args
    is_variable = type(base) not in native_numeric_types and base.is_variable_type()
    return is_variable and _is_number(power) and pyo.value(power) == 2
