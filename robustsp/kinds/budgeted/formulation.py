"""The model of budgeted uncertainty: in its textbook form, Lu and Gzara's P-MIP."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.milp.blueprint import Blueprint, Scope, add_flow


def build(
    model: pyo.Block, core: BudgetedCore, scope: Scope, formulation: str
) -> tuple[Any, Blueprint]:
    """Minimise the robust cost under a `limit` on each resource's robust use; see `RobustSums`."""
    x = add_flow(model, core, scope)
    blueprint = Blueprint(core, scope.graph)
    cost = blueprint.add_sums(model, x, scope, formulation)
    return LinearExpression(cost) if cost else 0.0, blueprint
