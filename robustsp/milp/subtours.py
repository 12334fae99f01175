"""Rows that make a unit flow one simple path. `x` has the column of each arc of the graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.blocks import PathBlock
from robustsp.network.graph import Graph
from robustsp.solvers import Matrix, Rows
from robustsp.tolerances import SOLVER_TOLERANCE


def on_simple_paths(matrix: Matrix, blocks: list[PathBlock]) -> tuple[Matrix, Ints]:
    """The matrix with each x held to a path and cycles apart from it, whatever the model says.

    The new rows are some of the old ones, whose positions are returned too; then each block's flow
    balance, with a row a node; then each block's `leave_once`.
    """
    lower, upper, integer = matrix.lower.copy(), matrix.upper.copy(), matrix.integer.copy()
    usable, width = np.zeros(len(lower)), len(lower)
    for block in blocks:
        graph, every = block.graph, block.every
        usable[block.x] = (graph.head != graph.source) & (graph.tail != graph.target)
        lower[every] = np.ceil(np.maximum(lower[every], 0.0) - SOLVER_TOLERANCE)
        upper[every] = np.floor(np.minimum(upper[every], usable[every]) + SOLVER_TOLERANCE)
        integer[every] = True
    balances = [flow_balance(block.graph, block.x) for block in blocks]
    repeated = [fingerprint for rows in balances for fingerprint in _prints(rows, width).tolist()]
    others = np.flatnonzero(~np.isin(_prints(matrix.rows, width), np.array(repeated, np.uint64)))
    once = [leave_once(block.graph, block.x) for block in blocks]
    rows = Rows.stack([matrix.rows.take(others), *balances, *once], width)
    return replace(matrix, lower=lower + 0.0, upper=upper, integer=integer, rows=rows), others


def flow_balance(graph: Graph, x: Ints) -> Rows:
    """A row for each node: net flow out is 1 at the source, −1 at the target and else 0."""
    supply = np.zeros(graph.size)
    supply[graph.source] += 1
    supply[graph.target] -= 1
    return Rows(_matrix(graph.size, [(graph.tail, x, 1.0), (graph.head, x, -1.0)]), supply, supply)


def _prints(rows: Rows, width: int) -> np.ndarray:
    """A hash of each row, which is the same for equal rows."""
    given, keys = rows.coefficients, np.random.default_rng(0).integers(2**63, size=width + 2)
    keys = keys.astype(np.uint64) * np.uint64(2) + np.uint64(1)

    def bits(values: np.ndarray) -> np.ndarray:
        raw = (values + 0.0).view(np.uint64)
        return raw ^ (raw >> np.uint64(48))

    sums = np.r_[np.uint64(0), np.cumsum(bits(given.data) * keys[given.indices], dtype=np.uint64)]
    return np.diff(sums[given.indptr]) + bits(rows.lower) * keys[-1] + bits(rows.upper) * keys[-2]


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
    count, tail, head = np.arange(len(arcs)), graph.tail[arcs], graph.head[arcs]
    flow, visit = first + count, x[arcs[head == anchor]]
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
