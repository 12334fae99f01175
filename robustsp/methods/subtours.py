"""Rows that make a unit flow one simple path. `x` has the column of each arc of the graph."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Ints, Mask
from robustsp.graph import Graph
from robustsp.solvers import Rows


def leave_once(graph: Graph, x: Ints) -> Rows:
    """At most one arc leaves each node, so that a cycle cannot touch the path."""
    matrix = _matrix(graph.size, [(graph.tail, x, 1.0)])
    matrix = matrix[np.diff(graph.first) > 1]
    return Rows(matrix, np.full(matrix.shape[0], -np.inf), np.ones(matrix.shape[0]))


def detached_cycles(graph: Graph, chosen: Mask, path: Ints) -> list[Ints]:
    """The nodes of each cycle that the chosen arcs form beside the path."""
    beside = np.setdiff1d(np.flatnonzero(chosen), path)
    following = dict(zip(graph.tail[beside].tolist(), graph.head[beside].tolist(), strict=True))
    cycles = []
    while following:
        nodes = [next(iter(following))]
        while (node := following.pop(nodes[-1], None)) in following:
            nodes.append(node)
        cycles.append(np.array(nodes))
    return cycles


def entry_cut(graph: Graph, x: Ints, nodes: Ints, anchor: int) -> Rows:
    """A path that visits `anchor` enters this set of nodes from outside."""
    inside = np.isin(np.arange(graph.size), nodes)
    weights = (~inside[graph.tail] & inside[graph.head]).astype(float) - (graph.head == anchor)
    return Rows.single(x[weights != 0], weights[weights != 0], lower=0.0)


def connection(graph: Graph, x: Ints, flow: Ints, anchor: int) -> list[Rows]:
    """All entry cuts of one anchor at once: a second flow, within x, reaches it from the source."""
    arcs, visit = np.arange(len(x)), x[graph.head == anchor]
    within = _matrix(len(x), [(arcs, flow, 1.0), (arcs, x, -1.0)])
    terms = [(graph.tail, flow, 1.0), (graph.head, flow, -1.0)]
    terms += [
        (np.full(len(visit), graph.source), visit, -1.0),
        (np.full(len(visit), anchor), visit, 1.0),
    ]
    zeros = np.zeros(graph.size)
    return [
        Rows(within, np.full(len(x), -np.inf), np.zeros(len(x))),
        Rows(_matrix(graph.size, terms), zeros, zeros),
    ]


def _matrix(height: int, terms: list[tuple[Ints, Ints, float]]) -> csr_array:
    rows, columns = (np.concatenate([term[side] for term in terms]) for side in (0, 1))
    values = np.concatenate([np.full(len(term[0]), term[2]) for term in terms])
    return csr_array((values, (rows, columns)), shape=(height, columns.max(initial=0) + 1))
