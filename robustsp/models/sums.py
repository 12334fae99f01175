"""The dualized model of budgeted uncertainty (Bertsimas and Sim), for a cost and for limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.arrays import Ints
from robustsp.models.terms import constraints, products
from robustsp.network.graph import Graph
from robustsp.problems import Core, Sums


class RobustSums:
    """For a quantity with nominal values t, deviations h and budget Γ, the robust use is

        Σ t·x + Γ·threshold + Σ excess,   with threshold, excess ≥ 0 and the `protection` rows

        textbook:   threshold + excess[a] ≥ h[a]·x[a]               for each arc a
        strong:     threshold + excess[v] ≥ Σ (a out of v) h[a]·x[a]  for each node v.

    The second is valid because a simple path leaves a node once, and tighter because a
    fractional flow cannot hide its deviations by splitting. Components are indexed by the
    quantity's name, then by arc row or by position in `network.nodes`.
    """

    def __init__(
        self, core: Core, sums: Sums, graph: Graph, by_node: bool, with_unlimited: bool
    ) -> None:
        self._sums, self._rows = sums, graph.rows
        self._key_of = core.topology.tail if by_node else np.arange(len(core.closed))
        counted = range(len(sums.names)) if with_unlimited else sums.counted()
        self._counted = {sums.names[index]: index for index in counted}
        self._uncertain = {name: i for name, i in self._counted.items() if sums.gamma[i] > 0}

    def add_to(
        self, model: pyo.ConcreteModel, x: list[Any], checkpoint: Callable[[], None]
    ) -> dict[str, list[Any]]:
        """Add a `limit` on each resource, and return the terms of each robust use."""
        sums, rows = self._sums, self._rows
        groups = {name: self._groups(index) for name, index in self._uncertain.items()}
        self._counts = {name: len(keys) for name, keys in groups.items()}
        model.threshold = pyo.Var(list(groups), domain=pyo.NonNegativeReals)
        model.excess = pyo.Var(
            [(name, key) for name in groups for key in groups[name]], domain=pyo.NonNegativeReals
        )
        use = {
            name: products(sums.nominal[index, rows], x) for name, index in self._counted.items()
        }

        def protection() -> Iterator[tuple[tuple[str, int], Any]]:
            for name, index in self._uncertain.items():
                threshold, negated = model.threshold[name], (-sums.deviation[index, rows]).tolist()
                use[name].append(float(sums.gamma[index]) * threshold)
                for key, arcs in groups[name].items():
                    excess = model.excess[name, key]
                    use[name].append(excess)
                    terms = [MonomialTermExpression((negated[arc], x[arc])) for arc in arcs]
                    yield (name, key), LinearExpression([threshold, excess, *terms]) >= 0

        model.protection = constraints(protection(), checkpoint)
        limits = (
            (name, LinearExpression(use[name].copy()) <= float(sums.capacity[index]))
            for name, index in self._counted.items()
            if sums.limit[index] < math.inf and use[name]
        )
        model.limit = constraints(limits, checkpoint)
        return use

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        """The best threshold is the path's ⌈Γ⌉-th largest deviation, or 0."""
        for name, index in self._uncertain.items():
            deviations = self._sums.deviation[index, rows].tolist()
            rank = math.ceil(self._sums.gamma[index])
            threshold = sorted(deviations)[-rank] if rank <= len(rows) else 0.0
            yield model.threshold[name], threshold
            for key, deviation in zip(self._key_of[rows].tolist(), deviations, strict=True):
                if deviation > threshold:
                    yield model.excess[name, key], deviation - threshold

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        size = {"cost": objective}
        for name, index in self._uncertain.items():
            if index > 0:
                everything = self._sums.use_alone()[index, self._rows].sum()
                size[name] = min(self._sums.capacity[index], everything)
            yield model.threshold[name], size[name]
        yield (
            model.excess,
            np.repeat([size[name] for name in self._counts], [*self._counts.values()]),
        )

    def _groups(self, index: int) -> dict[int, list[int]]:
        """The arcs that can deviate, by the protection row which covers them."""
        arcs = np.flatnonzero(self._sums.deviation[index, self._rows])
        groups: dict[int, list[int]] = {}
        for key, arc in zip(self._key_of[self._rows[arcs]].tolist(), arcs.tolist(), strict=True):
            groups.setdefault(key, []).append(arc)
        return groups
