"""The part of a large network that a query can need, found without touching the rest.

A feasible path gives a length L such that every better path has length ≤ L; see `Core.reach`. A
resource's limit is such an L too. So an arc a = (v, w) matters only if

    distance(source, v) + length(a) + distance(w, target) ≤ L.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.network.graph import Graph, Tree
from robustsp.network.topology import Topology
from robustsp.problems import Core
from robustsp.search.tuning import TUNING
from robustsp.tolerances import CLEARLY_MORE, REACH

_Core = TypeVar("_Core", bound=Core)


def nearby(core: _Core) -> _Core:
    """A problem with the same optimum on fewer arcs, or this one if that is not soon found."""
    size, rows = len(core.closed), None
    if core.has_own_graph or core.source == core.target:
        return core
    if (
        isinstance(core, BudgetedCore)
        and core.shared is not None
        and size >= TUNING.arcs_worth_sharing
    ):
        rows = _between_shared_trees(core, core.shared)
    elif _is_like_a_city(core.topology) and (lengths := core.least_lengths()) is not None:
        rows = _within_a_ball(core, lengths)
    if rows is None:
        return core
    rows = np.sort(rows)
    return core.on_rows(rows[np.r_[True, rows[1:] != rows[:-1]]])


def _is_like_a_city(topology: Topology) -> bool:
    """Large and sparse, with more queries than one, or with zones to take out for each."""
    is_sparse = len(topology) <= TUNING.most_arcs_a_node * len(topology.nodes)
    is_worth_it = topology.has_been_searched or bool(topology.zones)
    return len(topology) >= TUNING.arcs_of_a_large_network and is_sparse and is_worth_it


def _within_a_ball(core: Core, lengths: Floats) -> Ints | None:
    graph, sums = core.topology.graph(core.source, core.target), core.sums
    weights, sample = lengths.take(graph.rows), lengths[:: len(lengths) // 256 + 1]
    usual = float(np.minimum(sample, np.sort(sample)[len(sample) * 9 // 10]).mean())
    radius, reached = TUNING.first_radius_in_arcs * usual, 0
    while (tree := graph.forward(weights, limit=radius)).length == math.inf:
        before, reached = reached, int(np.count_nonzero(tree.distance < np.inf))
        is_far = reached == before or reached > TUNING.share_of_a_small_ball * graph.size
        # With zones, even the whole search is cheaper than making a graph without them.
        if radius == math.inf or (is_far and not core.topology.zones):
            return None
        radius = math.inf if is_far else TUNING.widening * radius
    if core.closed[path := graph.rows[tree.path()]].any():
        return None
    if (reach := core.reach(path)) <= tree.length * CLEARLY_MORE:
        return path
    if reach < math.inf:
        tree = tree if reach * REACH <= radius else graph.forward(weights, limit=reach * REACH)
    elif sums is None or len(limited := sums.counted()[1:]) == 0:
        return None
    else:
        index = max(limited, key=(sums.robust_use(path) / sums.capacity).__getitem__)
        reach = sums.capacity[index]
        tree = graph.forward(sums.nominal[index].take(graph.rows), limit=reach * REACH)
    return np.concatenate([graph.rows[tree.arcs_within(reach * REACH)], path])


def _between_shared_trees(core: BudgetedCore, shared: dict[int, list[Tree]]) -> Ints | None:
    """The shortest paths to the last target are kept, since the next query may have it too."""
    graph, sums = core.topology.graph(core.source, core.target), core.sums
    if (kept := shared.get(core.target)) is None:
        weights = np.where(core.closed, np.inf, sums.nominal[sums.counted()]).take(graph.rows, 1)
        shared.clear()
        kept = shared[core.target] = [graph.backward(each) for each in weights]
    trees = [replace(tree, graph=graph, end=graph.source) for tree in kept]
    if trees[0].length == math.inf:
        return None
    paths = [graph.rows[tree.path()] for tree in trees]
    limits = sums.capacity[sums.counted()]
    limits[0] = min(map(core.score, paths))
    if limits[0] <= trees[0].length or any(
        t.length > w * REACH for t, w in zip(trees, limits, strict=True)
    ):
        return np.concatenate(paths)
    # The tightest bound goes first, on the whole graph, and leaves little for the others.
    order = np.argsort(
        [limit / (tree.length or 1e-100) for tree, limit in zip(trees, limits, strict=True)]
    )
    part: Graph = graph
    for number, index in enumerate(order[limits[order] < np.inf]):
        tree = (
            part.backward(sums.nominal[sums.counted()[index], part.rows])
            if number
            else trees[index]
        )
        limit = limits[index] * REACH
        part = part.subgraph(np.flatnonzero(tree.through(limit) <= limit))
    return np.concatenate([part.rows, *paths])
