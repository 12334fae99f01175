"""Lu and Gzara: graph reduction and the modified label-setting algorithm."""

from __future__ import annotations

import math
from collections import defaultdict
from graphlib import TopologicalSorter
from heapq import nlargest
from operator import add, le, mul
from typing import NamedTuple, TypeAlias

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.budgets import Budgets, budget_levels
from robustsp.kinds.budgeted.papers.label_setting import BY_COST, BY_RESOURCE
from robustsp.kinds.budgeted.robust_labels import RobustLabels, Step
from robustsp.network.graph import Tree
from robustsp.search.dominance import Settled
from robustsp.search.lagrangian import maximise
from robustsp.search.partial_paths import Label, has_visited
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

# Pairs of deviation and arc, largest first.
Largest: TypeAlias = list[tuple[float, int]]


def reduce_graph(data: Budgets, tracker: Tracker) -> Budgets:
    """Their Algorithm 5: remove arcs by resource and by Lagrangian cost until none goes.

    Both rules work on the nominal problem, with the constant H of `_least_deviation` added to
    each quantity.
    """
    tracker.discard_from(data.cost_ceiling())
    tracker.counts.update(removed_by_resource=0, removed_by_cost=0)
    while True:
        before = len(data.graph)
        unavoidable = _least_deviation(data)
        known = []
        for resource in data.resources:
            tracker.checkpoint()
            tree = data.graph.backward(data.nominal[resource])
            if tree.length < math.inf:
                tracker.offer(data.graph.rows[tree.path()])
                known.append(data.totals(tree.path()) + unavoidable)
            fits = (tree.through() + unavoidable[resource]) * SAFELY <= data.capacity[resource]
            tracker.counts["removed_by_resource"] += int((~fits).sum())
            data = data.keep(fits)
        data = _reduce_by_cost(data, unavoidable, known, tracker)
        if len(data.graph) in (0, before):
            return data


def _least_deviation(data: Budgets) -> Floats:
    """H: the sum of the min(l, Γ) smallest deviations, where no path has fewer than l arcs."""
    hops = min(data.graph.backward(np.ones(len(data.graph))).length, len(data.graph))
    fractions = np.clip(np.minimum(data.gamma, hops)[:, None] - np.arange(int(hops)), 0, 1)
    return (np.sort(data.deviation, axis=1)[:, : int(hops)] * fractions).sum(axis=1)


def _reduce_by_cost(
    data: Budgets, unavoidable: Floats, known: list[Floats], tracker: Tracker
) -> Budgets:
    def shortest(multipliers: Floats) -> tuple[float, Floats, Tree]:
        tree = data.graph.backward(multipliers @ data.nominal)
        if tree.length == math.inf:
            return math.inf, unavoidable, tree
        arcs = tree.path()
        tracker.offer(data.graph.rows[arcs])
        return tree.length + float(multipliers @ unavoidable), data.totals(arcs) + unavoidable, tree

    dual = maximise(shortest, data.capacity, known, tracker)
    tracker.raise_bound(dual.bound)
    kept = np.zeros(len(data.graph), dtype=bool)
    if dual.bound < tracker.cutoff:
        tree = dual.witness
        kept = (tree.through() - tree.length) * SAFELY + dual.bound < tracker.cutoff
    tracker.counts["removed_by_cost"] += int((~kept).sum())
    return data.keep(kept)


def reachable_deviations(data: Budgets, quantity: int, tracker: Tracker) -> list[Largest]:
    """Δ: for each node, the ⌈Γ⌉ arcs of largest deviation that can be reached from it.

    They are the same throughout a strongly connected component, so one pass over the
    condensation replaces their label-correcting Algorithm 7.
    """
    graph = data.graph
    count = math.ceil(data.gamma[quantity])
    component = graph.components()
    own: defaultdict[int, Largest] = defaultdict(list)
    successors: dict[int, set[int]] = {each: set() for each in component.tolist()}
    arcs = component[graph.tail], component[graph.head], data.deviation[quantity]
    for arc, (start, end, deviation) in enumerate(zip(*(c.tolist() for c in arcs), strict=True)):
        own[start].append((deviation, arc))
        if end != start:
            successors[start].add(end)
    largest: dict[int, Largest] = {}
    for each in TopologicalSorter(successors).static_order():
        tracker.checkpoint()
        beyond = (largest[successor] for successor in successors[each])
        largest[each] = nlargest(count, set(own[each]).union(*beyond))
    return [largest[each] for each in component.tolist()]


class _LabelState(NamedTuple):
    nominal: list[float]  # Their C.
    largest: dict[int, Largest]  # Their Φ.
    robust: list[float]  # Their Λ.


class ModifiedRules:
    """Their Algorithm 2, as rules for `settle_by_cost`.

    With Ξ the Γ largest deviations of Φ ∪ Δ, a label dominates any whose Λ is at least C + Ξ.
    That rule lets cycles through, so a label that closes one is refused.
    """

    def __init__(self, data: Budgets, tracker: Tracker) -> None:
        self.labels = RobustLabels(data)
        self._settled = Settled()
        self.label_bytes: float = self.labels.label_bytes + 300
        self._reachable = {q: reachable_deviations(data, q, tracker) for q in data.uncertain}
        self._fractions = {
            q: np.diff(budget_levels(data.gamma[q])).tolist() for q in data.uncertain
        }
        self._fixed = data.fixed.tolist()
        self._capacity = data.capacity.tolist()

    def start(self) -> _LabelState:
        return _LabelState(self._fixed, {quantity: [] for quantity in self._fractions}, self._fixed)

    def settle(self, label: Label[_LabelState]) -> bool:
        node = label.node
        sums = label.state
        if self._settled.dominates(node, sums.robust) or has_visited(label.before, node):
            return False
        ahead = {
            quantity: sorted({*largest, *self._reachable[quantity][node]}, reverse=True)
            for quantity, largest in sums.largest.items()
        }
        self._settled.add(node, self._with_deviations(sums.nominal, ahead))
        return True

    def extend(
        self, sums: _LabelState, step: Step, cutoff: float
    ) -> tuple[_LabelState, float, str | None]:
        arc, _, values, deviating = step
        nominal = list(map(add, sums.nominal, values))
        largest = sums.largest.copy()
        for quantity, deviation in deviating:
            pairs = sorted([*largest[quantity], (deviation, arc)], reverse=True)
            largest[quantity] = pairs[: len(self._fractions[quantity])]
        use = self._with_deviations(nominal, largest)
        fits = all(map(le, use, self._capacity))
        fate = BY_COST if use[0] >= cutoff else None if fits else BY_RESOURCE
        return _LabelState(nominal, largest, use), use[0], fate

    def _with_deviations(self, nominal: list[float], largest: dict[int, Largest]) -> list[float]:
        use = nominal.copy()
        for quantity, pairs in largest.items():
            deviations = (deviation for deviation, _ in pairs)
            use[quantity] += sum(map(mul, deviations, self._fractions[quantity]))
        return use
