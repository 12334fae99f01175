"""What a model's duals mean for one trip: a weight on each worst case, and a toll on each arc."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.path_model import Trip
from robustsp.network.graph import Tree
from robustsp.problems import Core


@dataclass(frozen=True)
class Tolls:
    """A path p adds scale·(Σ weights[i]·(worst case i of p) + Σ by_row over p) to the objective.

    Worst case 0 is the trip's objective, and each other one its use of that resource. The weights
    are above 0, and tolls may have any sign. Trips that differ only in size have the same tolls,
    and so can share a tree of shortest paths.
    """

    scale: float
    weights: dict[int, float]
    by_row: Floats

    @classmethod
    def of(cls, trip: Trip, costs: Floats) -> Tolls:
        """From the reduced cost of each column."""
        scale = scale_of(trip, costs)
        if trip.fleet is None:
            by_row = np.zeros(len(trip.core.closed))
        else:
            by_row = costs[trip.fleet.load] * (trip.demand / scale)
        by_row[trip.rows] += costs[trip.x] / scale
        weights = {}
        for each in trip.measures:
            weight = float(costs[each.column]) / scale
            if weight > 0 and each.index is not None and (each.weights is None or not each.index):
                weights[each.index] = weight
            elif weight and each.weights is not None:
                by_row += weight * np.where(trip.core.closed, 0.0, each.weights)
        return cls(scale, weights, by_row)

    def plus(self, rows: Ints, amounts: Floats) -> Tolls:
        """With these further amounts, in the objective's units, on distinct rows."""
        by_row = self.by_row.copy()
        by_row[rows] += amounts / self.scale
        return replace(self, by_row=by_row)


def scale_of(trip: Trip, costs: Floats) -> float:
    """The reduced cost of the trip's value, or else its demand."""
    first = trip.measures[0] if trip.measures else None
    on_value = float(costs[first.column]) if first and first.index == 0 else 0.0
    return on_value if on_value > 0 else trip.demand or 1.0


def without_gains(core: Core, weights: Floats) -> tuple[Floats, float]:
    """Weights w' ≥ 0 by row and a constant c, with Σ w ≥ c + Σ w' over every simple path.

    A path enters each node at most once. So with g[v] ≤ 0 the least weight of an arc into v, or 0,
    w' = w − g[head] and c = Σ g will do. The same holds for tails, and the better of the two
    counts.
    """
    if weights.min(initial=0.0) >= 0:
        return weights, 0.0
    weights, choices = np.where(core.closed, np.maximum(weights, 0.0), weights), []
    for ends in (core.topology.head, core.topology.tail):
        gains = np.zeros(len(core.topology.nodes))
        np.minimum.at(gains, ends, weights)
        choices.append((float(gains.sum()), weights - gains[ends]))
    constant, shifted = max(choices, key=lambda each: each[0])
    return shifted, constant


class SharedTrees:
    """Trees of shortest paths from one source at a time, under one set of duals.

    Trips with the same key have the same weights. Those without one share nothing.
    """

    def __init__(self) -> None:
        self._source: int | None = None
        self._trees: dict[Hashable, tuple[Tree, float]] = {}

    def known(self, core: Core, key: Hashable) -> tuple[Tree, float] | None:
        """The tree, and the constant that goes with its weights."""
        return self._trees.get(key) if core.source == self._source else None

    def grown(
        self, core: Core, key: Hashable, weights: Floats, constant: float
    ) -> tuple[Tree, float]:
        graph = core.topology.graph(core.source, core.target)
        tree = graph.forward(np.where(core.closed, np.inf, weights).take(graph.rows))
        if key is not None:
            if core.source != self._source:
                self._source, self._trees = core.source, {}
            self._trees[key] = tree, constant
        return tree, constant
