"""The bounds and network reduction of Di Puglia Pugliese, Guerriero and Poss.

Their recursion for robust shortest paths gives only a lower bound, so those are found through
the thresholds instead. Their conditions (15) and (16) take the weakest multiplier; each one is
valid, so the strongest is taken here. With several resources, each has its own multiplier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.budgeted.budgets import Budgets, budget_levels, relaxed_weights
from robustsp.network.graph import Graph
from robustsp.search.lagrangian import maximise
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

_MOST_THRESHOLDS = 128


@dataclass
class Completions:
    """Lower bounds on the way from each node to the target.

    Column i of a table is for the budget that is left after `budget_levels(Γ)[i]`; the
    deterministic tables have one column for all budgets. `least[q]` is the robust use of
    quantity q. Each (r, λ, table) in `lagrangian` is for the nominal cost plus λ times the
    robust use of resource r.
    """

    least: dict[int, Floats] = field(default_factory=dict)
    lagrangian: list[tuple[int, float, Floats]] = field(default_factory=list)
    bound: float = 0.0


def preprocess(data: Budgets, tracker: Tracker, robust: bool) -> tuple[Budgets, Completions]:
    """Their Algorithm 1 until no arc goes: with Γ = 0 and then, if `robust`, with the true Γ.

    The bound in the result is not given to the tracker, since `data` may be one problem of many.
    """
    tracker.counts.update(removed_by_resource=0, removed_by_cost=0)
    bound = 0.0
    for with_deviations in [False, True] if robust and data.uncertain else [False]:
        while True:
            view = data if with_deviations else data.certain()
            tables = _Tables(view, tracker)
            kept = tables.reduce()
            bound = tables.completions.bound = max(bound, tables.completions.bound)
            if kept.all():
                break
            data = data.keep(kept)
    return data, tables.completions


def robust_distances(
    graph: Graph,
    nominal: Floats,
    deviation: Floats,
    budgets: Floats,
    outward: bool,
    tracker: Tracker,
) -> tuple[Floats, Ints | None]:
    """The least robust distance of each node at each budget, and a best path at the largest.

    It is the least over θ of γθ plus a shortest distance. Beyond `_MOST_THRESHOLDS` distinct
    deviations, neighbouring ones share an interval and the distances are lower bounds.
    """
    tracker.checkpoint(8 * 16 * graph.size * len(budgets))
    values = np.unique(np.append(deviation, 0.0))
    table = np.full((graph.size, len(budgets)), np.inf)
    best = None
    shortest = math.inf
    for group in np.array_split(values, min(len(values), _MOST_THRESHOLDS)):
        tracker.checkpoint()
        weights = relaxed_weights(nominal, deviation, group[0], group[-1])
        tree = graph.forward(weights) if outward else graph.backward(weights)
        np.minimum(table, tree.distance[:, None] + budgets * group[0], out=table)
        if (length := tree.length + budgets.max() * group[0]) < shortest:
            best = tree
            shortest = length
    return table, None if best is None else best.path()


class _Tables:
    """One pass of Algorithm 1."""

    def __init__(self, data: Budgets, tracker: Tracker) -> None:
        self.data = data
        self.tracker = tracker
        self.completions = Completions()

    def reduce(self) -> Mask:
        """The arcs that pass the resource rule (14) and, if all do, the cost rule (16)."""
        data = self.data
        tracker = self.tracker
        completions = self.completions
        fits = np.ones(len(data.graph), dtype=bool)
        lightest = {}
        for r in data.resources:
            completions.least[r], lightest[r] = self._to_target(data.nominal[r], r, 1.0)
            use = self._through(data.nominal[r], r, 1.0, completions.least[r])
            fits &= (use + data.fixed[r]) * SAFELY <= data.capacity[r]
        if not fits.all():
            tracker.counts["removed_by_resource"] += int((~fits).sum())
            return fits
        completions.least[0], cheapest = self._to_target(data.nominal[0], 0, 1.0)
        if cheapest is None:
            completions.bound = math.inf
            return ~fits
        completions.bound = completions.least[0][data.graph.source, 0] + data.fixed[0]
        cost = self._through(data.nominal[0], 0, 1.0, completions.least[0]) + data.fixed[0]
        for r, path in lightest.items():
            if path is not None and completions.bound < tracker.cutoff:
                self._solve_dual(r, path)
        for r, multiplier, table in completions.lagrangian:
            use = self._through(
                data.nominal[0] + multiplier * data.nominal[r], r, multiplier, table
            )
            fixed = data.fixed[0] + multiplier * data.fixed[r]
            cost = np.maximum(cost, (use + fixed) * SAFELY - multiplier * data.capacity[r])
        cheap = (cost < tracker.cutoff) & (completions.bound < tracker.cutoff)
        tracker.counts["removed_by_cost"] += int((~cheap).sum())
        return cheap

    def _solve_dual(self, r: int, lightest: Ints) -> None:
        """The hull method, with a robust shortest path at each multiplier."""
        data = self.data
        pair = [0, r]

        def totals(arcs: Ints) -> Floats:
            deviations = np.sort(data.deviation[r, arcs])[::-1]
            extra = deviations @ np.clip(data.gamma[r] - np.arange(len(arcs)), 0, 1)
            return data.totals(arcs)[pair] + [0.0, extra]

        def shortest(multipliers: Floats) -> tuple[float, Floats, None]:
            table, arcs = self._to_target(multipliers @ data.nominal[pair], r, multipliers[1])
            assert arcs is not None
            self.completions.lagrangian.append((r, float(multipliers[1]), table))
            return table[data.graph.source, 0] + multipliers @ data.fixed[pair], totals(arcs), None

        dual = maximise(shortest, data.capacity[pair], [totals(lightest)], self.tracker)
        self.completions.bound = max(self.completions.bound, dual.bound)

    def _to_target(self, nominal: Floats, q: int, scale: float) -> tuple[Floats, Ints | None]:
        data = self.data
        left = data.gamma[q] - budget_levels(data.gamma[q])
        deviation = scale * data.deviation[q]
        table, arcs = robust_distances(data.graph, nominal, deviation, left, False, self.tracker)
        if arcs is not None:
            self.tracker.offer(data.graph.rows[arcs])
        return table, arcs

    def _through(self, nominal: Floats, q: int, scale: float, after: Floats) -> Floats:
        """For each arc a = (v, w), a robust use that every path over it has at least.

        The adversary may spend any γ before the arc and the rest after it. So the use is at least
        the largest over γ of before[v, γ] + nominal[a] + after[w, Γ − γ].
        """
        data = self.data
        graph = self.data.graph
        levels = budget_levels(data.gamma[q])
        deviation = scale * data.deviation[q]
        before, _ = robust_distances(graph, nominal, deviation, levels, True, self.tracker)
        around = np.zeros(len(graph))
        for level in range(len(levels)):
            np.maximum(around, before[graph.tail, level] + after[graph.head, level], out=around)
        return around + nominal
