"""Lu and Gzara: graph reduction and the modified label-setting algorithm."""

from __future__ import annotations

import math
from collections import defaultdict
from graphlib import TopologicalSorter
from heapq import nlargest
from operator import add, le, mul
from typing import TypeAlias

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets, budget_levels
from robustsp.algorithms.budgeted.dual import SAFELY, maximise
from robustsp.algorithms.budgeted.labels import RobustLabels
from robustsp.algorithms.dominance import Settled
from robustsp.algorithms.frontier import Frontier, Label, arcs_of, has_visited
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats
from robustsp.graph import Tree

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
        unavoidable, known = _least_deviation(data), []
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
    graph, count = data.graph, math.ceil(data.gamma[quantity])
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


def modified_label_setting(data: Budgets, tracker: Tracker) -> None:
    """Their Algorithm 2, with labels taken in order of robust cost.

    A label holds its nominal sums C and its largest deviations Φ, which give its robust use Λ.
    With Ξ the Γ largest deviations of Φ ∪ Δ, it dominates any label whose Λ is at least C + Ξ.
    That rule lets cycles through, so a label that closes one is refused.
    """
    graph, uncertain, labels = data.graph, data.uncertain, RobustLabels(data)
    reachable = {quantity: reachable_deviations(data, quantity, tracker) for quantity in uncertain}
    fractions = {q: np.diff(budget_levels(data.gamma[q])).tolist() for q in uncertain}
    settled = Settled()
    capacity, counts = data.capacity.tolist(), tracker.counts
    counts.update(dominated=0, fathomed_by_resource=0, fathomed_by_cost=0)

    def with_deviations(sums: list[float], largest: dict[int, Largest]) -> list[float]:
        use = sums.copy()
        for quantity, pairs in largest.items():
            use[quantity] += sum(map(mul, (pair[0] for pair in pairs), fractions[quantity]))
        return use

    def expand(label: Label) -> list[tuple[float, Label]]:
        node, _, before, sums, largest, robust = label
        if settled.dominates(node, robust) or has_visited(before, node):
            counts["dominated"] += 1
            return []
        ahead = {q: sorted({*largest[q], *reachable[q][node]}, reverse=True) for q in uncertain}
        settled.add(node, with_deviations(sums, ahead))
        children = []
        for arc, head, nominal, deviating in labels.steps(node):
            new_sums, new_largest = list(map(add, sums, nominal)), largest.copy()
            for q, deviation in deviating:
                pairs = sorted([*largest[q], (deviation, arc)], reverse=True)
                new_largest[q] = pairs[: len(fractions[q])]
            use = with_deviations(new_sums, new_largest)
            child = head, arc, label, new_sums, new_largest, use
            if use[0] >= tracker.cutoff:
                counts["fathomed_by_cost"] += 1
            elif not all(map(le, use, capacity)):
                counts["fathomed_by_resource"] += 1
            elif head == graph.target:
                tracker.offer(graph.rows[arcs_of(child)])
            else:
                children.append((use[0], child))
        return children

    frontier: Frontier[Label] = Frontier(tracker, "labels", labels.label_bytes + 300)
    zeros = data.fixed.tolist()
    frontier.push(0.0, (graph.source, -1, None, zeros, {q: [] for q in uncertain}, zeros))
    frontier.explore(expand)
