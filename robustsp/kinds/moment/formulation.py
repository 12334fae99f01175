"""The second-moment model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Ints
from robustsp.kinds.moment.problem import MomentCore
from robustsp.milp.blueprint import Blueprint, Scope, add_flow
from robustsp.milp.terms import products


def build(
    model: pyo.Block, core: MomentCore, scope: Scope, formulation: str
) -> tuple[Any, Blueprint]:
    """Minimise square + Σ v·x, where mean = Σ μ·x (`mean_sum`) and mean² ≤ square (`square_law`).

    Each λ gives a valid row square ≥ 2λ·mean − λ² in `tangents`. The textbook form has none.
    The strong form has one for each of the scope's, or else a few from the least mean upward. The
    form `"tangents"` has those and no `square_law`, which makes it a linear relaxation.
    """
    x = add_flow(model, core, scope)
    graph = scope.graph
    means = core.mean[graph.rows]
    model.mean = pyo.Var(domain=pyo.NonNegativeReals)
    model.square = pyo.Var(domain=pyo.NonNegativeReals)
    total = LinearExpression([*products(means, x), -1 * model.mean])
    model.mean_sum = pyo.Constraint(expr=total == 0)
    if formulation != "tangents":
        model.square_law = pyo.Constraint(expr=model.mean**2 - model.square <= 0)
    model.tangents = pyo.ConstraintList()
    if formulation != "textbook":
        least = graph.forward(means).length
        for slope in scope.tangents or [least * factor for factor in (1, 1.02, 1.1, 1.3, 2)]:
            if 0 < slope < math.inf:
                model.tangents.add(model.square - 2 * slope * model.mean >= -(slope**2))
    terms = [model.square, *products(core.variance[graph.rows], x)]
    blueprint = _MomentBlueprint(core, graph)
    blueprint.add_sums(model, x, scope, formulation)
    return LinearExpression(terms), blueprint


class _MomentBlueprint(Blueprint):
    core: MomentCore

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        mean = math.fsum(self.core.mean[rows])
        yield model.mean, mean
        yield model.square, mean * mean

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        yield model.mean, math.sqrt(objective)
        yield model.square, objective

    def squares(self, model: pyo.ConcreteModel) -> list[tuple[Any, Any]]:
        return [(model.square, model.mean)]
