"""What the reduced costs mean for one commodity: a weight on each worst case, and tolls on arcs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.commodities import Commodity
from robustsp.problems import Core


@dataclass(frozen=True)
class Tolls:
    """A unit on path p adds scale·(Σ weights[i]·(worst case i of p) + Σ by_row over p).

    Worst case 0 is the commodity's objective, and each other one its use of that resource. The
    weights are above 0, and tolls may have any sign. The scale keeps both near the problem's own
    numbers, whatever the model's units are.
    """

    scale: float
    weights: dict[int, float]
    by_row: Floats

    @classmethod
    def of(cls, commodity: Commodity, costs: Floats, rows: Ints, on_rows: Floats) -> Tolls:
        """From the reduced cost of each column, and those of its own arcs' columns `on_rows`."""
        core = commodity.core
        fleet = commodity.fleet
        by_row = (
            np.zeros(len(core.closed)) if fleet is None else commodity.weight * costs[fleet.load]
        )
        by_row[rows] += on_rows
        totals: dict[int, float] = {}
        for each in commodity.measures:
            weight = each.factor * float(costs[each.column])
            if each.weights is not None and (each.index != 0 or weight < 0):
                by_row += weight * np.where(core.closed, 0.0, each.weights)
            elif each.index is not None:
                totals[each.index] = totals.get(each.index, 0.0) + weight
        # The weight of a worst case is below 0 only by rounding, or else the bound is void.
        weights = {index: weight for index, weight in totals.items() if weight > 0}
        scale = weights.get(0) or max([np.abs(by_row).max(initial=0.0), *weights.values()]) or 1.0
        return cls(scale, {index: each / scale for index, each in weights.items()}, by_row / scale)

    @property
    def charges_only_the_objective(self) -> bool:
        return not self.by_row.any() and self.weights.keys() <= {0}

    def plus(self, by_row: Floats) -> Tolls:
        """With these further amounts, which are in the model's units."""
        return replace(self, by_row=self.by_row + by_row / self.scale)

    def cost(self, core: Core, path: Ints) -> float:
        total = float(self.by_row[path].sum())
        for index, weight in self.weights.items():
            total += weight * (core.worst_use(index, path) if index else core.objective(path))
        return self.scale * total


def without_gains(core: Core, weights: Floats) -> tuple[Floats, float]:
    """Weights w' ≥ 0 by row and a constant c, with Σ w ≥ c + Σ w' over every simple path.

    A path enters each node at most once. So with g[v] ≤ 0 the least weight of an arc into v, or 0,
    w' = w − g[head] and c = Σ g will do. The same holds for tails, and the better of the two
    counts.
    """
    if weights.min(initial=0.0) >= 0:
        return weights, 0.0
    weights = np.where(core.closed, np.maximum(weights, 0.0), weights)
    choices = []
    for ends in (core.topology.head, core.topology.tail):
        gains = np.zeros(len(core.topology.nodes))
        np.minimum.at(gains, ends, weights)
        choices.append((float(gains.sum()), weights - gains[ends]))
    constant, shifted = max(choices, key=lambda each: each[0])
    return shifted, constant
