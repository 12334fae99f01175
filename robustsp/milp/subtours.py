"""Rows that make a unit flow one simple path. `x` has the column of each arc of the graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.formulation import PathColumns
from robustsp.network.graph import Graph
from robustsp.solvers import Matrix, Rows


def on_simple_paths(matrix: Matrix, paths: list[PathColumns]) -> Matrix:
    """The matrix with rows that make each x one path, and cycles that do not touch that path."""
    upper = matrix.upper.copy()
    rows: list[Rows] = []
    for own in paths:
        graph = own.graph
        upper[own.x[(graph.head == graph.source) | (graph.tail == graph.target)]] = 0.0
        rows += [flow_balance(graph, own.x, own.used), leave_once(graph, own.x, own.used)]
    return replace(matrix, upper=upper).with_rows(rows)


def flow_balance(graph: Graph, x: Ints, used: int | None) -> Rows:
    """A row for each node: net flow out is 1 at the source, −1 at the target and else 0.

    For an optional path, the column `used` takes the place of that 1.
    """
    terms = [(graph.tail, x, 1.0), (graph.head, x, -1.0)]
    supply = np.zeros(graph.size)
    for node, sign in [(graph.source, 1.0), (graph.target, -1.0)]:
        if used is None:
            supply[node] += sign
        else:
            terms.append((np.array([node]), np.array([used]), -sign))
    return Rows(_matrix(graph.size, terms), supply, supply)


def leave_once(graph: Graph, x: Ints, used: int | None = None) -> Rows:
    """At most one arc leaves each node, and none if the path is not `used`."""
    terms = [(graph.tail, x, 1.0)]
    if used is not None:
        terms.append((np.arange(graph.size), np.full(graph.size, used), -1.0))
    matrix = _matrix(graph.size, terms)[np.diff(graph.first) > (used is None)]
    count = matrix.shape[0]
    return Rows(matrix, np.full(count, -np.inf), np.full(count, float(used is None)))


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


def unreached(graph: Graph, flow: Floats, margin: float) -> list[tuple[Ints, int]]:
    """The nodes and the anchor of entry cuts that a fractional flow breaks by over `margin`."""
    visits = np.bincount(graph.head, flow, graph.size)
    anchors = np.argsort(-visits, kind="stable")[: np.count_nonzero(visits > margin)].tolist()
    found: dict[bytes, tuple[Ints, int]] = {}
    for nodes, anchor in graph.thin_cuts(flow, {v: visits[v] - margin for v in anchors}):
        found.setdefault(np.sort(nodes).tobytes(), (nodes, anchor))
    return list(found.values())


def connection(graph: Graph, x: Ints, arcs: Ints, first: int, anchor: int) -> list[Rows]:
    """All entry cuts of one anchor at once: a second flow, within x, reaches it from the source.

    It has a column for each of `arcs`, which must hold the path, from column `first` on.
    """
    count = np.arange(len(arcs))
    tail = graph.tail[arcs]
    head = graph.head[arcs]
    flow = first + count
    visit = x[arcs[head == anchor]]
    within = _matrix(len(arcs), [(count, flow, 1.0), (count, x[arcs], -1.0)])
    terms = [(tail, flow, 1.0), (head, flow, -1.0)]
    terms += [
        (np.full(len(visit), graph.source), visit, -1.0),
        (np.full(len(visit), anchor), visit, 1.0),
    ]
    balance = _matrix(graph.size, terms)
    balance = balance[np.diff(balance.indptr) > 0]
    zeros = np.zeros(balance.shape[0])
    return [
        Rows(within, np.full(len(arcs), -np.inf), np.zeros(len(arcs))),
        Rows(balance, zeros, zeros),
    ]


def _matrix(height: int, terms: list[tuple[Ints, Ints, float]]) -> csr_array:
    rows, columns = (np.concatenate([term[side] for term in terms]) for side in (0, 1))
    values = np.concatenate([np.full(len(term[0]), term[2]) for term in terms])
    return csr_array((values, (rows, columns)), shape=(height, columns.max(initial=0) + 1))
