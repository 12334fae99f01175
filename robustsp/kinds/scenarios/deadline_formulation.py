"""The models of the risks that count scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.milp.blueprint import Blueprint, Scope, add_flow
from robustsp.milp.terms import constraints, products
from robustsp.network.graph import Graph
from robustsp.tolerances import OUT_OF_SCALE
from robustsp.uncertainty.risks import Late, Quantile


def build(
    model: pyo.Block, core: ScenarioCore, scope: Scope, formulation: str
) -> tuple[Any, Blueprint]:
    """The binary late[s] excuses scenario s, which has the probability p[s] and the values c[s].

    late:       minimise Σ p·late,  with c[s]·x ≤ deadline + M[s]·late[s]          (`cover`)
    quantile:   minimise quantile,  with c[s]·x ≤ quantile + M[s]·late[s]          (`cover`)
                and Σ p·late ≤ 1 − level                                           (`allowance`)

    A simple path leaves each node once, so M[s] comes from the sum of each node's dearest arc in
    s. A value that makes any path late by itself is cut to a smaller one that still does.
    """
    x = add_flow(model, core, scope)
    graph = scope.graph
    risk = core.risk
    counted = np.flatnonzero(risk.probabilities > 0).tolist()
    model.late = pyo.Var(counted, domain=pyo.Binary)
    chance = LinearExpression(products(risk.probabilities[counted], [*model.late.values()]))
    values = core.values[graph.rows]
    if isinstance(risk, Late):
        blueprint = _LateBlueprint(core, graph)
        values = np.minimum(values, 2 * risk.last_on_time if risk.deadline else 1.0)
        objective = chance
        side = risk.last_on_time
        less = []
    else:
        assert isinstance(risk, Quantile)
        blueprint = _QuantileBlueprint(core, graph)
        values = np.minimum(values, 2 * risk.of(_longest(graph, values)))
        model.quantile = pyo.Var(domain=pyo.NonNegativeReals)
        model.allowance = pyo.Constraint(expr=chance <= risk.allowance)
        objective = LinearExpression([model.quantile])
        side = 0.0
        less = [-1 * model.quantile]
    longest = _longest(graph, values)
    # A solver loses an M that is tiny beside the row's other terms, and finds no late path.
    big_ms = np.where(longest > side, np.maximum(longest - side, longest / OUT_OF_SCALE), 0.0)

    def cover() -> Iterator[tuple[int, Any]]:
        for s in counted:
            scope.checkpoint()
            terms = products(np.append(values[:, s], -big_ms[s]), [*x, model.late[s]])
            if terms:
                yield s, LinearExpression(terms + less) <= side

    model.cover = constraints(cover(), scope.checkpoint)
    blueprint.add_sums(model, x, scope, formulation)
    return objective, blueprint


def _longest(graph: Graph, values: Floats) -> Floats:
    """For each scenario, a total that no simple path exceeds."""
    if not len(graph):
        return np.zeros(values.shape[1])
    return np.maximum.reduceat(values, np.unique(graph.first[graph.tail])).sum(axis=0)


class _LateBlueprint(Blueprint):
    core: ScenarioCore

    def last_on_time(self, rows: Ints) -> float:
        assert isinstance(self.core.risk, Late)
        return self.core.risk.last_on_time

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        totals = self.core.totals(rows)[list(model.late)]
        yield model.late, (totals > self.last_on_time(rows)).astype(float)


class _QuantileBlueprint(_LateBlueprint):
    """Here the path's own quantile is the deadline."""

    def last_on_time(self, rows: Ints) -> float:
        return self.core.objective(rows)

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        yield model.quantile, self.core.objective(rows)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        yield model.quantile, objective
