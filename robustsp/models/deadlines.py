"""The models of the risks that count scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints
from robustsp.models.paths import Blueprint, Scope, add_flow
from robustsp.models.terms import constraints, products
from robustsp.network.graph import Graph
from robustsp.problems import ScenarioCore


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
    x, graph, risk = add_flow(model, core, scope), scope.graph, core.risk
    values, is_late = core.values[graph.rows], risk.name == "late"
    highest = risk.last_on_time if is_late else risk.of(_longest(graph, values))
    values = np.minimum(values, 2 * highest if risk.deadline else 1.0)
    side = risk.last_on_time if is_late else 0.0
    big_ms = np.maximum(_longest(graph, values) - side, 0.0)
    counted = np.flatnonzero(risk.probabilities > 0).tolist()
    model.late = pyo.Var(counted, domain=pyo.Binary)
    value = chance = LinearExpression(products(risk.probabilities[counted], [*model.late.values()]))
    if not is_late:
        model.quantile = pyo.Var(domain=pyo.NonNegativeReals)
        model.allowance = pyo.Constraint(expr=chance <= risk.allowance)
        value = LinearExpression([model.quantile])

    def cover() -> Iterator[tuple[int, Any]]:
        for s in counted:
            scope.checkpoint()
            terms = products(np.append(values[:, s], -big_ms[s]), [*x, model.late[s]])
            if terms:
                yield (
                    s,
                    LinearExpression(terms + ([] if is_late else [-1 * model.quantile])) <= side,
                )

    model.cover = constraints(cover(), scope.checkpoint)
    blueprint = _DeadlineBlueprint(core, graph)
    blueprint.add_sums(model, x, scope, formulation)
    return value, blueprint


def _longest(graph: Graph, values: Floats) -> Floats:
    """For each scenario, a total that no simple path exceeds."""
    if not len(graph):
        return np.zeros(values.shape[1])
    return np.maximum.reduceat(values, np.unique(graph.first[graph.tail])).sum(axis=0)


class _DeadlineBlueprint(Blueprint):
    core: ScenarioCore
    has_big_ms = True

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        last = self.core.risk.last_on_time
        if "quantile" in self.components:
            yield model.quantile, (last := self.core.objective(rows))
        yield model.late, (self.core.totals(rows)[list(model.late)] > last).astype(float)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        if "quantile" in self.components:
            yield model.quantile, objective
