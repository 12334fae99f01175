"""Making many Pyomo rows and terms quickly."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import MonomialTermExpression

from robustsp.arrays import Floats

_ROWS_BETWEEN_CHECKPOINTS = 1024


def variables(indices: Iterable[Any], dimension: int, **options: Any) -> pyo.Var:
    """An indexed variable. Transformations need its dimension even if it has no members."""
    return pyo.Var(pyo.Set(initialize=list(indices), dimen=dimension), **options)


def constraints(rows: Iterable[tuple[Any, Any]], checkpoint: Callable[[], None]) -> pyo.Constraint:
    """An indexed constraint from pairs of index and expression."""
    expressions: dict[Any, Any] = {}
    for index, expression in rows:
        if len(expressions) % _ROWS_BETWEEN_CHECKPOINTS == 0:
            checkpoint()
        expressions[index] = expression
    indices = list(expressions) or pyo.Set(initialize=[], dimen=1)
    return pyo.Constraint(indices, rule=_Lookup(expressions).rule)


class _Lookup:
    """A rule that hands each expression over once, and that can be pickled, unlike a lambda."""

    def __init__(self, expressions: dict[Any, Any]) -> None:
        self.expressions = expressions

    def rule(self, model: pyo.ConcreteModel, *index: Any) -> Any:
        return self.expressions.pop(index if len(index) > 1 else index[0])


def products(coefficients: Floats, variables: Sequence[Any]) -> list[Any]:
    """The terms of a weighted sum, without those that are zero."""
    pairs = zip(coefficients.tolist(), variables, strict=True)
    return [MonomialTermExpression(pair) for pair in pairs if pair[0]]
