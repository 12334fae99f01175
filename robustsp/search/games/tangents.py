"""A search for any weighted sum of a path's worst cases and tolls, which knows only their tangents.

A tangent is a sum over the arcs, plus a constant, that no path's objective is below. So is any
mixture of tangents. The adversary of this game picks such a mixture.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.search.games.mixtures import LagrangianBounds, flow_of
from robustsp.search.tracker import Tracker


@dataclass(frozen=True, eq=False)
class WeightedCore(Core):
    """Minimise Σ weights[i]·(worst case i) + Σ tolls, over the paths of `base` through `stops`.

    Worst case 0 is the objective of `base`, and each other one its use of that resource. No weight
    and no toll is negative.
    """

    kind = "weighted"
    base: Core
    weights: Mapping[int, float]
    tolls: Floats
    stops: tuple[int, ...] = ()

    @classmethod
    def of(cls, base: Core, weights: Mapping[int, float], tolls: Floats, stops: list[int]) -> Self:
        own = base.network, base.source, base.target, base.closed, base.sums
        return base.on_same_graph(cls(*own, base, weights, tolls, tuple(stops)))

    def objective(self, rows: Ints) -> float:
        base = self.base
        total = float(self.tolls[rows].sum())
        for index, weight in self.weights.items():
            total += weight * (base.worst_use(index, rows) if index else base.objective(rows))
        return total

    def fits(self, rows: Ints) -> bool:
        return set(self.stops) <= set(self.topology.head[rows].tolist()) and super().fits(rows)

    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        weights = self.tolls.copy()
        constant = 0.0
        for index, weight in self.weights.items():
            if index:
                assert self.sums is not None
                own = self.sums.use_in_worst_scenario(index, rows, flow)
                offset = 0.0
            else:
                own, offset = self.base.tangent(rows, flow)
            weights += weight * np.where(self.closed, 0.0, own)
            constant += weight * offset
        return np.where(self.closed, 0.0, weights), constant

    @property
    def objective_unit(self) -> float:
        return 0.0

    def assess(self, rows: Ints) -> tuple[float, Any]:
        return self.objective(rows), {}

    def with_tolls(self, tolls: Floats) -> Self:
        return replace(self, tolls=self.tolls + tolls)

    @property
    def title(self) -> str:
        return self.base.title

    def own_numbers(self) -> list[Floats]:
        return [*self.base.own_numbers(), self.tolls]

    def typical_costs(self) -> Floats:
        return self.base.typical_costs()

    def arc_sizes(self) -> Floats:
        return self.tolls

    def columns(self) -> dict[str, Floats]:
        return {"toll": self.tolls}


class TangentBounds(LagrangianBounds):
    """Here q is a tangent: a weight for each row of the network, and then the constant."""

    def __init__(
        self, core: Core, tracker: Tracker, graph: Graph | None = None, first: Floats | None = None
    ) -> None:
        super().__init__(core, tracker, graph)
        self._first = first

    def first(self) -> Floats:
        if self._first is None:
            self._first = np.append(*self.core.tangent(np.empty(0, dtype=np.intp), np.empty(0)))
        return self._first

    def linear(self, q: Floats) -> tuple[Floats, Floats, float]:
        return q, q[self.graph.rows], float(q[-1])

    def outcome(self, arcs: Ints) -> Ints:
        return self.graph.rows[arcs]

    def payoffs(self, outcome: Ints, choices: list[Floats] | None) -> Floats:
        assert choices is not None
        return np.array([q[outcome].sum() + q[-1] for q in choices])

    def reply(self, outcomes: list[Ints], shares: Floats) -> tuple[Floats, float, Floats]:
        rows, flow = flow_of(outcomes, shares)
        q = np.append(*self.core.tangent(rows, np.minimum(flow, 1.0)))
        payoffs = np.array([q[each].sum() + q[-1] for each in outcomes])
        return q, float(shares @ payoffs), payoffs

    def ceiling(self) -> float:
        return math.inf

    def on(self, tracker: Tracker, graph: Graph) -> TangentBounds:
        return TangentBounds(self.core, tracker, graph, self.first())
