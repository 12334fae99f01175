"""The dualized model of budgeted uncertainty (Bertsimas and Sim; Lu and Gzara's P-MIP)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.arrays import Ints, Mask
from robustsp.graph import Graph
from robustsp.models.paths import (
    OUT_OF_SCALE,
    Blueprint,
    Scope,
    constraints,
    finish,
    path_model,
    products,
)
from robustsp.problems import BudgetedCore


def build(core: BudgetedCore, scope: Scope, formulation: str) -> pyo.ConcreteModel:
    """Minimise the robust cost under a `limit` on each resource's robust use.

    For a quantity with nominal values t, deviations h and budget Γ, the robust use is

        Σ t·x + Γ·threshold + Σ excess,   with threshold, excess ≥ 0 and the `protection` rows

        textbook:   threshold + excess[a] ≥ h[a]·x[a]               for each arc a
        strong:     threshold + excess[v] ≥ Σ (a out of v) h[a]·x[a]  for each node v.

    The second is valid because a simple path leaves a node once, and tighter because a
    fractional flow cannot hide its deviations by splitting. Components are indexed by the
    quantity's name, then by arc row or by position in `network.nodes`.
    """
    model, x = path_model("budgeted", core, scope)
    blueprint = _BudgetedBlueprint(core, scope.graph, by_node=formulation == "strong")
    rows = scope.graph.rows
    groups = {name: blueprint.groups(index) for name, index in blueprint.uncertain.items()}
    model.threshold = pyo.Var(list(groups), domain=pyo.NonNegativeReals)
    model.excess = pyo.Var(
        [(name, key) for name in groups for key in groups[name]], domain=pyo.NonNegativeReals
    )
    use = {
        name: products(core.sums.nominal[index, rows], x)
        for name, index in blueprint.counted.items()
    }

    def protection() -> Iterator[tuple[tuple[str, int], Any]]:
        for name, index in blueprint.uncertain.items():
            threshold, negated = model.threshold[name], (-core.sums.deviation[index, rows]).tolist()
            use[name].append(float(core.sums.gamma[index]) * threshold)
            for key, arcs in groups[name].items():
                excess = model.excess[name, key]
                use[name].append(excess)
                terms = [MonomialTermExpression((negated[arc], x[arc])) for arc in arcs]
                yield (name, key), LinearExpression([threshold, excess, *terms]) >= 0

    model.protection = constraints(protection(), scope.checkpoint)
    limits = (
        (name, LinearExpression(use[name]) <= float(core.sums.capacity[index]))
        for name, index in blueprint.counted.items()
        if index > 0 and use[name]
    )
    model.limit = constraints(limits, scope.checkpoint)
    return finish(model, LinearExpression(use["cost"]) if use["cost"] else 0.0, blueprint)


class _BudgetedBlueprint(Blueprint):
    core: BudgetedCore

    def __init__(self, core: BudgetedCore, graph: Graph, by_node: bool) -> None:
        super().__init__(core, graph)
        self.by_node = by_node
        self.counted = {core.sums.names[index]: index for index in core.sums.counted()}
        self.uncertain = {name: i for name, i in self.counted.items() if core.sums.gamma[i] > 0}

    def keys(self, rows: Ints) -> list[int]:
        """The index of each arc's excess variable."""
        return (self.core.topology.tail[rows] if self.by_node else rows).tolist()

    def groups(self, index: int) -> dict[int, list[int]]:
        """The arcs that can deviate, by the protection row which covers them."""
        arcs = np.flatnonzero(self.core.sums.deviation[index, self.graph.rows])
        groups: dict[int, list[int]] = {}
        for key, arc in zip(self.keys(self.graph.rows[arcs]), arcs.tolist(), strict=True):
            groups.setdefault(key, []).append(arc)
        return groups

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, float]]:
        """The best threshold is the path's ⌈Γ⌉-th largest deviation, or 0."""
        yield from ((excess, 0.0) for excess in model.excess.values())
        for name, index in self.uncertain.items():
            deviations = self.core.sums.deviation[index, rows].tolist()
            rank = math.ceil(self.core.sums.gamma[index])
            threshold = sorted(deviations)[-rank] if rank <= len(rows) else 0.0
            yield model.threshold[name], threshold
            for key, deviation in zip(self.keys(rows), deviations, strict=True):
                if deviation > threshold:
                    yield model.excess[name, key], deviation - threshold

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, float]]:
        size = {"cost": objective}
        for name, index in self.uncertain.items():
            if index > 0:
                everything = self.core.sums.use_alone()[index, self.graph.rows].sum()
                size[name] = min(self.core.sums.capacity[index], everything)
            yield model.threshold[name], size[name]
        yield from ((excess, size[name]) for (name, _), excess in model.excess.items())

    def hopeless(self) -> Mask:
        alone = self.core.sums.use_alone()[:, self.graph.rows]
        return np.logical_or.reduce(alone > OUT_OF_SCALE * self.core.sums.capacity[:, None])
