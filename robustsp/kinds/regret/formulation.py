"""Karaşan, Pınar and Yaman's model of minmax regret."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.arrays import Floats, Ints
from robustsp.kinds.regret.problem import RegretCore
from robustsp.milp.blueprint import Blueprint, Scope, add_flow, node_numbers
from robustsp.milp.terms import constraints, products
from robustsp.network.graph import Graph
from robustsp.tolerances import OUT_OF_SCALE


def build(
    model: pyo.Block, core: RegretCore, scope: Scope, formulation: str
) -> tuple[Any, Blueprint]:
    """Minimise Σ u·x − distance[target], where for each arc a = (i, j) the `rival` row says

        distance[j] ≤ distance[i] + l[a] + (u[a] − l[a])·x[a],   and distance[source] = 0.

    The distances are those of the scenario that the path induces. The strong form bounds them
    by the distances L at lower and U at upper costs, which lets it cut the coefficient of x[a]
    to U[j] − L[i] − l[a] and drop the rows in which that is not positive.
    """
    x = add_flow(model, core, scope)
    rivals = core.rival_graph if scope.rivals is None else scope.rivals
    blueprint = _RegretBlueprint(core, scope.graph, rivals)
    lower, upper = blueprint.scenario(np.empty(0, np.intp)), blueprint.scenario(scope.graph.rows)
    width = upper - lower
    distance = add_distances(model, core, rivals)
    if formulation == "strong":
        least, most = blueprint.distances(lower), blueprint.distances(upper)
        for node, variable in distance.items():
            if node != rivals.source:
                variable.bounds = float(least[node]), float(most[node])
        room = most[rivals.head] - least[rivals.tail] - lower
        needed = room > 0
        width = np.clip(room, 0, width)
    else:
        # No rival uses an arc that is longer than a whole route, and solvers choke on 1e16.
        needed = lower <= OUT_OF_SCALE * blueprint.ceiling

    def rival_rows() -> Iterator[tuple[int, Any]]:
        columns = rivals.rows, rivals.tail, rivals.head, lower, width
        for row, tail, head, low, wide in zip(*(c[needed].tolist() for c in columns), strict=True):
            terms = [distance[head], MonomialTermExpression((-1, distance[tail]))]
            if wide:
                terms.append(MonomialTermExpression((-wide, model.x[row])))
            yield row, LinearExpression(terms) <= low

    model.rival = constraints(rival_rows(), scope.checkpoint)
    blueprint.add_sums(model, x, scope, formulation)
    terms = [*products(core.upper[scope.graph.rows], x), -1 * distance[rivals.target]]
    return LinearExpression(terms), blueprint


def add_distances(model: pyo.ConcreteModel, core: RegretCore, graph: Graph) -> dict[int, Any]:
    """Add `distance`, by position in `network.nodes`; return it by the graph's node."""
    numbers = {n: each for n, each in enumerate(node_numbers(core, graph).tolist()) if each >= 0}
    model.distance = pyo.Var(list(numbers.values()), domain=pyo.NonNegativeReals)
    model.distance[core.source].setub(0)
    return {node: model.distance[number] for node, number in numbers.items()}


class _RegretBlueprint(Blueprint):
    core: RegretCore

    def __init__(self, core: RegretCore, graph: Graph, rivals: Graph) -> None:
        super().__init__(core, graph)
        self.rivals = rivals
        # No rival is longer, so capping every distance here leaves that of the target alone.
        longest = rivals.forward(self.scenario(graph.rows)).length
        self.ceiling = longest if longest < np.inf else 0.0

    def scenario(self, raised: Ints) -> Floats:
        """The rivals' costs when the given rows are at their upper costs."""
        rows = self.rivals.rows
        at_upper = self.rivals.mask_of(raised)
        return np.where(at_upper, self.core.upper[rows], self.core.lower[rows])

    def distances(self, costs: Floats) -> Floats:
        return np.minimum(self.rivals.forward(costs).distance, self.ceiling)

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        has_variable = node_numbers(self.core, self.rivals) >= 0
        yield model.distance, self.distances(self.scenario(rows))[has_variable]

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        yield model.distance, np.full(len(model.distance), objective)
