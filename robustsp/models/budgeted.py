"""The model of budgeted uncertainty: in its textbook form, Lu and Gzara's P-MIP."""

from __future__ import annotations

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.models.paths import Blueprint, Scope, finish, path_model
from robustsp.problems import BudgetedCore


def build(core: BudgetedCore, scope: Scope, formulation: str) -> pyo.ConcreteModel:
    """Minimise the robust cost under a `limit` on each resource's robust use; see `RobustSums`."""
    model, x = path_model("budgeted", core, scope)
    blueprint = Blueprint(core, scope.graph)
    cost = blueprint.add_sums(model, x, scope, formulation)
    return finish(model, LinearExpression(cost) if cost else 0.0, blueprint)
