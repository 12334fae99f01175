"""Paths that a model may leave out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import is_potentially_variable

from robustsp.errors import InputError
from robustsp.milp.terms import constraints


def check_binary(variable: Any, role: str) -> None:
    if not isinstance(variable, VarData):
        kind = type(variable).__name__
        advice = "; take its binary_indicator_var" if "AutoLinkedBoolean" in kind else ""
        raise InputError(f"{role} must be one binary variable, not this {kind}{advice}.")
    lower, upper = variable.bounds
    if not (variable.is_integer() and None not in (lower, upper) and lower >= 0 and upper <= 1):
        raise InputError(f"{role} must be a binary variable, which {variable.name} is not.")


def make_optional(block: pyo.Block, used: Any) -> None:
    """Multiply every constant in a path's rows and bounds by the binary `used`.

    A row a·v ≤ b becomes a·v ≤ b·used, and a bound v ≤ u becomes a row v ≤ u·used in `if_used`.
    At used = 1 nothing has changed. At used = 0 no arc is taken, and all variables may be 0.
    Squares and cones have no constants, and hold at 0 as they are.
    """
    for row in block.component_data_objects(pyo.Constraint):
        lower, body, upper = row.to_bounded_expression(True)
        if not is_potentially_variable(body):  # The builder found that there is no path.
            row.set_value(used <= 0)
        elif lower == upper != 0:
            row.set_value(body - upper * used == 0)
        elif upper:
            row.set_value(body - upper * used <= 0)
        elif lower:
            row.set_value(body - lower * used >= 0)

    def bounds() -> Iterator[Any]:
        for variable in list(block.component_data_objects(pyo.Var)):
            lower, upper = variable.bounds
            if lower:
                yield variable - lower * used >= 0
                variable.setlb(min(lower, 0))
            if upper:
                yield variable - upper * used <= 0
                variable.setub(max(upper, 0))

    block.if_used = constraints(enumerate(bounds()), lambda: None)
