"""A budgeted problem as arrays over a graph, and its restriction to an interval of thresholds.

A path's robust use of a quantity is the least over θ ≥ 0 of Γθ + Σ (t + (h − θ)⁺). The path's
own threshold, its ⌈Γ⌉-th largest deviation or 0, attains it.

A weighted budget is the same with w·(h − θ)⁺, where h is the deviation for each unit of weight.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.network.graph import Graph
from robustsp.uncertainty.sums import Sums
from robustsp.uncertainty.worst_cases import Polytope


@dataclass(frozen=True)
class Budgets:
    """Row or entry 0 is the cost; the others are the resources that have a limit.

    Every path's use of each quantity starts from `fixed`. A quantity that is certain has Γ = 0
    and no deviations. `weight` is None unless some quantity is `weighted`.
    """

    graph: Graph
    nominal: Floats
    deviation: Floats
    gamma: Floats
    capacity: Floats
    fixed: Floats
    weight: Floats | None = None
    weighted: tuple[int, ...] = ()

    @staticmethod
    def can_hold(sums: Sums) -> bool:
        """Whether each set that counts is one budget over all arcs."""
        sets = (own for index, own in sums.sets.items() if index in sums.counted())
        return all(
            isinstance(own, Polytope) and sum(len(b.limit) for b in own.budgets) == 1
            for own in sets
        )

    @classmethod
    def of(cls, core: BudgetedCore, rows: Ints | None = None) -> Budgets:
        """The problem on all its arcs, or on those of these ascending rows."""
        graph = core.graph
        counted = core.sums.counted()
        if rows is not None:
            graph = graph.subgraph(np.sort(graph.arcs_at(rows)))
        nominal = core.sums.nominal.take(graph.rows, axis=1)
        nominal = nominal if len(counted) == len(nominal) else nominal[counted]
        deviation = np.zeros(nominal.shape)
        gamma = np.zeros(len(counted))
        weight = np.ones(nominal.shape) if core.sums.sets else None
        weighted = []
        for quantity, index in enumerate(counted):
            if (own := core.sums.sets.get(index)) is not None:
                assert isinstance(own, Polytope) and weight is not None
                parts = _by_unit_of_weight(own, graph.rows)
                certain, deviation[quantity], weight[quantity], gamma[quantity] = parts
                nominal[quantity] += certain
                if gamma[quantity]:
                    weighted.append(quantity)
            if not (budget := core.sums.gamma[index]):
                continue
            values = core.sums.deviation[index, graph.rows]
            if budget >= graph.size - 1:  # Every arc of every path deviates.
                nominal[quantity] += values
            elif values.any():
                deviation[quantity] = values
                gamma[quantity] = budget
        capacity = core.sums.capacity[counted]
        data = cls(graph, nominal, deviation, gamma, capacity, np.zeros(len(counted)))
        return replace(data, weight=weight, weighted=tuple(weighted)) if weighted else data

    @property
    def resources(self) -> range:
        return range(1, len(self.gamma))

    @property
    def uncertain(self) -> list[int]:
        return [quantity for quantity, gamma in enumerate(self.gamma.tolist()) if gamma]

    def cost_ceiling(self) -> float:
        """A value above the robust cost of every simple path."""
        most = self.nominal[0] + weighed(self.deviation, self.weight)[0]
        return 2 * float(most.sum() + self.fixed[0]) or 1.0

    def keep(self, kept: Mask) -> Budgets:
        """The same data on fewer arcs."""
        arcs = np.flatnonzero(kept)
        if len(arcs) == len(kept):
            return self
        nominal, deviation = self.nominal.take(arcs, axis=1), self.deviation.take(arcs, axis=1)
        weight = None if self.weight is None else self.weight.take(arcs, axis=1)
        same = self.gamma, self.capacity, self.fixed
        return Budgets(self.graph.subgraph(arcs), nominal, deviation, *same, weight, self.weighted)

    def certain(self) -> Budgets:
        """The nominal problem."""
        return replace(self, deviation=np.zeros_like(self.deviation), gamma=0 * self.gamma)

    def within(self, low: Floats, high: Floats) -> Budgets:
        """The problem in which each θ is confined to [low, high]; it is budgeted again.

        There (h − θ)⁺ = (h − high)⁺ + (min(h, high) − θ)⁺. The first term is nominal, and the
        second is the excess of a smaller deviation over θ − low. The least over fewer θ is
        no smaller, so use here ≥ true use for every path, with equality if the path's own
        thresholds lie in the intervals.

        The interval of a weighted quantity must be one value, so that the result has no weights.
        """
        floor, cap = low[:, None], high[:, None]
        nominal = self.nominal + weighed(np.maximum(self.deviation - cap, 0.0), self.weight)
        deviation = np.maximum(np.minimum(self.deviation, cap) - floor, 0.0)
        gamma = np.where(low < high, self.gamma, 0.0)
        fixed = self.fixed + self.gamma * low
        return Budgets(self.graph, nominal, deviation, gamma, self.capacity, fixed)

    def thresholds_of(self, arcs: Ints) -> Floats:
        """A path's own threshold for each quantity."""
        weights = (
            np.ones((len(self.gamma), len(arcs))) if self.weight is None else self.weight[:, arcs]
        )
        return np.array(list(map(own_threshold, self.deviation[:, arcs], weights, self.gamma)))

    def totals(self, arcs: Ints) -> Floats:
        """A path's nominal use of each quantity."""
        return self.nominal.take(arcs, axis=1).sum(axis=1) + self.fixed


def _by_unit_of_weight(own: Polytope, rows: Ints) -> tuple[Floats, Floats, Floats, float]:
    """The extras that are certain; the other deviations for each unit of weight; weights; and Γ.

    The unit is near the mean weight, so that Γ is about a number of arcs.
    """
    deviation = own.deviation[rows]
    weight = own.budgets[0].weight[rows]
    [limit] = own.budgets[0].limit
    is_free = (weight == 0) | (limit >= weight.sum())
    competes = ~is_free & (deviation > 0)
    if not (competes.any() and limit):
        return deviation * is_free, 0 * weight, weight, 0.0
    unit = 2.0 ** round(math.log2(weight[competes].mean()))
    ratios = np.divide(deviation, weight / unit, out=np.zeros(len(rows)), where=competes)
    return deviation * is_free, ratios, weight / unit, limit / unit


def weighed(values: Floats, weight: Floats | None) -> Floats:
    return values if weight is None else values * weight


def own_threshold(deviation: Floats, weight: Floats, gamma: float) -> float:
    """The deviation of the arc at which a path's budget runs out, largest first; or 0."""
    order = np.argsort(-deviation)
    last = int(weight[order].cumsum().searchsorted(gamma))
    return float(deviation[order[last]]) if gamma and last < len(order) else 0.0


def relaxed_weights(
    nominal: Floats,
    deviation: Floats,
    low: Floats | float,
    high: Floats | float,
    weight: Floats | None = None,
) -> Floats:
    """Weights t + (h − low)·[h > high], whose sum plus Γ·low is at most the robust use.

    That holds for the paths whose own threshold is in [low, high], because fewer than Γ of their
    deviations exceed `high` and the rest of the budget goes to deviations of at least `low`.
    """
    return nominal + weighed((deviation > high) * (deviation - low), weight)


def budget_levels(gamma: float) -> Floats:
    """The budgets 0, 1, … at which a label records its use; the last is Γ itself."""
    return np.minimum(np.arange(math.ceil(gamma) + 1.0), gamma)
