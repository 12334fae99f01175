"""A budgeted problem as arrays over a graph, and its restriction to an interval of thresholds.

A path's robust use of a quantity is the least over θ ≥ 0 of Γθ + Σ (t + (h − θ)⁺). The path's
own threshold, its ⌈Γ⌉-th largest deviation or 0, attains it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.network.graph import Graph
from robustsp.problems import BudgetedCore


@dataclass(frozen=True)
class Budgets:
    """Row or entry 0 is the cost; the others are the resources that have a limit.

    Every path's use of each quantity starts from `fixed`. A quantity that is certain has Γ = 0
    and no deviations.
    """

    graph: Graph
    nominal: Floats
    deviation: Floats
    gamma: Floats
    capacity: Floats
    fixed: Floats

    @classmethod
    def of(cls, core: BudgetedCore, rows: Ints | None = None) -> Budgets:
        """The problem on all its arcs, or on those of these ascending rows."""
        graph, counted = core.graph, core.sums.counted()
        if rows is not None:
            graph = graph.subgraph(np.sort(graph.arcs_at(rows)))
        nominal = core.sums.nominal.take(graph.rows, axis=1)
        nominal = nominal if len(counted) == len(nominal) else nominal[counted]
        deviation, gamma = np.zeros(nominal.shape), np.zeros(len(counted))
        for quantity, index in enumerate(counted):
            if not (budget := core.sums.gamma[index]):
                continue
            values = core.sums.deviation[index, graph.rows]
            if budget >= graph.size - 1:  # Every arc of every path deviates.
                nominal[quantity] += values
            elif values.any():
                deviation[quantity], gamma[quantity] = values, budget
        capacity = core.sums.capacity[counted]
        return cls(graph, nominal, deviation, gamma, capacity, np.zeros(len(counted)))

    @property
    def resources(self) -> range:
        return range(1, len(self.gamma))

    @property
    def uncertain(self) -> list[int]:
        return [quantity for quantity, gamma in enumerate(self.gamma.tolist()) if gamma]

    def cost_ceiling(self) -> float:
        """A value above the robust cost of every simple path."""
        return 2 * float(self.nominal[0].sum() + self.deviation[0].sum() + self.fixed[0]) or 1.0

    def keep(self, kept: Mask) -> Budgets:
        """The same data on fewer arcs."""
        arcs = np.flatnonzero(kept)
        if len(arcs) == len(kept):
            return self
        nominal, deviation = self.nominal.take(arcs, axis=1), self.deviation.take(arcs, axis=1)
        graph = self.graph.subgraph(arcs)
        return Budgets(graph, nominal, deviation, self.gamma, self.capacity, self.fixed)

    def certain(self) -> Budgets:
        """The nominal problem."""
        return replace(self, deviation=np.zeros_like(self.deviation), gamma=0 * self.gamma)

    def within(self, low: Floats, high: Floats) -> Budgets:
        """The problem in which each θ is confined to [low, high]; it is budgeted again.

        There (h − θ)⁺ = (h − high)⁺ + (min(h, high) − θ)⁺. The first term is nominal, and the
        second is the excess of a smaller deviation over θ − low. No path is better off than in
        the true problem, and one whose own thresholds lie in the intervals is as well off.
        """
        floor, cap = low[:, None], high[:, None]
        nominal = self.nominal + np.maximum(self.deviation - cap, 0.0)
        deviation = np.maximum(np.minimum(self.deviation, cap) - floor, 0.0)
        gamma, fixed = np.where(low < high, self.gamma, 0.0), self.fixed + self.gamma * low
        return Budgets(self.graph, nominal, deviation, gamma, self.capacity, fixed)

    def thresholds_of(self, arcs: Ints) -> Floats:
        """A path's own threshold for each quantity."""
        largest_first = np.sort(self.deviation[:, arcs], axis=1)[:, ::-1]
        ranks = np.minimum(np.ceil(self.gamma).astype(np.intp) - 1, len(arcs))
        return np.c_[largest_first, 0 * self.gamma][np.arange(len(ranks)), ranks]

    def totals(self, arcs: Ints) -> Floats:
        """A path's nominal use of each quantity."""
        return self.nominal.take(arcs, axis=1).sum(axis=1) + self.fixed


def relaxed_weights(
    nominal: Floats, deviation: Floats, low: Floats | float, high: Floats | float
) -> Floats:
    """Weights t + (h − low)·[h > high], whose sum plus Γ·low is at most the robust use.

    That holds for the paths whose own threshold is in [low, high], because fewer than Γ of their
    deviations exceed `high` and the rest of the budget goes to deviations of at least `low`.
    """
    return nominal + (deviation > high) * (deviation - low)


def budget_levels(gamma: float) -> Floats:
    """The budgets 0, 1, … at which a label records its use; the last is Γ itself."""
    return np.minimum(np.arange(math.ceil(gamma) + 1.0), gamma)
