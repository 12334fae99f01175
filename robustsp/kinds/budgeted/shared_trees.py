"""The arcs that a query can need, from shortest paths that it shares with the queries before it.

An arc stays if, for the cost and for each resource, the lightest path over it is within the limit.
The limit of the cost is that of the best path known.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.network.graph import Tree
from robustsp.tolerances import REACH


def rows_between_shared_trees(core: BudgetedCore, shared: dict[int, list[Tree]]) -> Ints | None:
    """`shared` keeps the trees to the last target, since the next query may have that too."""
    graph = core.topology.graph(core.source, core.target)
    sums = core.sums
    counted = sums.counted()
    if core.target not in shared:
        weights = np.where(core.closed, np.inf, sums.nominal[counted]).take(graph.rows, 1)
        shared.clear()
        shared[core.target] = [graph.backward(each) for each in weights]
    trees = [replace(tree, graph=graph, end=graph.source) for tree in shared[core.target]]
    lengths = np.array([tree.length for tree in trees])
    if lengths[0] == math.inf:
        return None
    paths = [graph.rows[tree.path()] for tree in trees]
    limits = sums.capacity[counted]
    limits[0] = min(map(core.score, paths))
    is_settled = limits[0] <= lengths[0] or (lengths > limits * REACH).any()
    if is_settled:
        return np.concatenate(paths)
    # The tightest bound goes first, on the whole graph, and leaves little for the others.
    order = np.argsort(limits / np.maximum(lengths, 1e-100))
    for number, index in enumerate(order[limits[order] < np.inf]):
        tree = graph.backward(sums.nominal[counted[index], graph.rows]) if number else trees[index]
        limit = limits[index] * REACH
        graph = graph.subgraph(np.flatnonzero(tree.through(limit) <= limit))
    return np.concatenate([graph.rows, *paths])
