"""Shortest paths. Only this module and `forest.py` call `scipy.sparse.csgraph`.

The sparse matrices are assembled directly from index arrays. SciPy then keeps parallel arcs
apart and reads a stored zero as an arc of length zero; going through a coordinate or dense
matrix would add up the former and drop the latter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from robustsp.arrays import Floats, Ints, Mask, group_starts, order_by, ranges
from robustsp.tolerances import REACH, ROUNDING

_ARCS_OF_ALL_COPIES = 2_000


class Adjacency:
    """Arcs sorted by tail, with the sparse structure for searches in both directions.

    It holds no weights and no end points, so all queries and threads can share one.
    """

    def __init__(self, size: int, tail: Ints, head: Ints, rows: Ints) -> None:
        self.size = size
        self.tail = tail
        self.head = head
        self.rows = rows
        self.first = group_starts(tail, size)

    @classmethod
    def from_arcs(cls, size: int, tail: Ints, head: Ints) -> Adjacency:
        """Sort arcs by tail, leaving out loops, which no simple path uses."""
        loops = tail == head
        has_loops = np.count_nonzero(loops)
        if not has_loops and not np.count_nonzero(tail[1:] < tail[:-1]):
            return cls(size, tail, head, np.arange(len(tail)))
        rows = order_by(tail, size)
        if has_loops:
            rows = rows[~loops[rows]]
        return cls(size, tail[rows], head[rows], rows)

    @cached_property
    def by_head(self) -> Ints:
        """The arcs in order of their heads."""
        return order_by(self.head, self.size)

    @cached_property
    def by_ends(self) -> tuple[Ints, Ints]:
        """The arcs in order of their keys tail·size + head; and those keys, and then size²."""
        keys = self.tail.astype(np.int64) * self.size + self.head
        order = keys.argsort(kind="stable")
        return order, np.append(keys[order], self.size**2)

    @cached_property
    def arc_of_row(self) -> NDArray[np.int32]:
        """The inverse of `rows`, with −1 for other rows and as its last entry."""
        arcs = np.full(self.rows.max(initial=0) + 2, -1, dtype=np.int32)
        arcs[self.rows] = np.arange(len(self.rows))
        return arcs

    @cached_property
    def outgoing(self) -> csr_array:
        return self._structure(self.head, self.first)

    @cached_property
    def incoming(self) -> csr_array:
        return self._structure(self.tail[self.by_head], group_starts(self.head, self.size))

    def _structure(self, ends: Ints, first: Ints) -> csr_array:
        parts = np.ones(len(ends)), ends.astype(np.int32), first.astype(np.int32)
        return csr_array(parts, shape=(self.size, self.size))


class Graph:
    """A directed multigraph with a source and a target.

    Nodes are `range(size)` and arcs are `range(len(graph))`, sorted by tail: the arcs out of
    `v` are `first[v] .. first[v + 1] - 1`. Arc `a` is row `rows[a]` of the network. Weights
    have one non-negative value an arc, and an infinite weight closes the arc.
    """

    def __init__(self, adjacency: Adjacency, source: int, target: int) -> None:
        self._adjacency = adjacency
        self.size = adjacency.size
        self.first = adjacency.first
        self.rows = adjacency.rows
        self.tail, self.head = adjacency.tail, adjacency.head
        self.source, self.target = source, target

    def __len__(self) -> int:
        return len(self.rows)

    def subgraph(self, arcs: Ints) -> Graph:
        """The graph of the given arcs, which must be ascending, with nodes numbered afresh."""
        tail, head = self.tail[arcs], self.head[arcs]
        used = np.zeros(self.size, dtype=bool)
        used[tail] = used[head] = used[self.source] = used[self.target] = True
        number = used.cumsum() - 1
        adjacency = Adjacency(int(number[-1]) + 1, number[tail], number[head], self.rows[arcs])
        return Graph(adjacency, int(number[self.source]), int(number[self.target]))

    def leaving(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For each arc out of these nodes, the place of its node among them, and the arc."""
        starts = self.first.take(nodes)
        counts = self.first.take(nodes + 1) - starts
        return np.arange(len(nodes)).repeat(counts), ranges(starts, counts)

    def arcs_at(self, rows: Ints) -> Ints:
        """The arc of each of these rows of the network, or −1 where this graph lacks it."""
        return self._adjacency.arc_of_row.take(rows, mode="clip").astype(np.intp)

    def mask_of(self, rows: Ints) -> Mask:
        """Which arcs are among the given rows of the network."""
        return np.isin(self.rows, rows)

    def forward(self, weights: Floats, start: int | None = None, limit: float = math.inf) -> Tree:
        """Shortest paths from the source, or from `start`; infinite beyond `limit`."""
        root = self.source if start is None else start
        found = trees_from(self._adjacency.outgoing, weights, root, limit)
        return Tree(self, weights, *found, root, self.target, outward=True)

    def backward(self, weights: Floats, limit: float = math.inf, end: int | None = None) -> Tree:
        """Shortest paths to the target, or to `end`; infinite beyond `limit`."""
        adjacency = self._adjacency
        root = self.target if end is None else end
        found = trees_from(adjacency.incoming, weights[adjacency.by_head], root, limit)
        return Tree(self, weights, *found, root, self.source, outward=False)

    def lengths(self, weights: Floats, checkpoint: Callable[[], None] = lambda: None) -> Floats:
        """The distance from source to target under each column of weights.

        One search covers many copies of a small graph, which spares SciPy's fixed cost.
        """

        @cache
        def side_by_side(count: int) -> csr_array:
            shifts = self.size * np.arange(count)[:, None]
            tail, head = (shifts + self.tail).ravel(), (shifts + self.head).ravel()
            return Adjacency(count * self.size, tail, head, tail).outgoing

        step = max(_ARCS_OF_ALL_COPIES // max(len(self), self.size), 1)
        found = []
        first = self.forward(weights[:, 0])
        known = first.path() if first.length < math.inf else None
        for start in range(0, weights.shape[1], step):
            checkpoint()
            some = weights[:, start : start + step].T
            limit = math.inf if known is None else some[:, known].sum(axis=1).max() * REACH
            shifts = self.size * np.arange(len(some))
            copies = side_by_side(len(some))
            copies.data = some.astype(np.float64, order="C").ravel()
            search: Any = csgraph.dijkstra
            distance = search(copies, indices=shifts + self.source, min_only=True, limit=limit)
            found.append(distance[shifts + self.target])
        return np.concatenate(found)

    def has_route(self, backward: bool = False) -> bool:
        """Whether the target can be reached from the source.

        Each direction builds a structure of its own, so ask in the one that the next search takes.
        """
        structure = self._adjacency.incoming if backward else self._adjacency.outgoing
        root, end = (self.target, self.source) if backward else (self.source, self.target)
        return end in csgraph.breadth_first_order(structure, root, True, False)

    def on_routes(self) -> Mask:
        """The arcs on some walk from source to target that passes through neither."""
        weights = np.where((self.head == self.source) | (self.tail == self.target), np.inf, 0.0)
        return self.forward(weights).through() < np.inf

    def components(self) -> Ints:
        """The number of each node's strongly connected component."""
        # Unlike its Dijkstra, SciPy's component search can loop forever on repeated entries.
        matrix = self._adjacency.outgoing.copy()
        matrix.sum_duplicates()
        return csgraph.connected_components(matrix, connection="strong")[1].astype(np.intp)

    def thin_cuts(self, capacities: Floats, needs: dict[int, float]) -> Iterator[tuple[Ints, int]]:
        """Each node that cannot get the flow it `needs` from the source, after its side of the cut.

        Capacities are at most 1, and are rounded to millionths.
        """
        whole = (capacities * 1e6).astype(np.int32)
        used = np.flatnonzero(whole)
        ends = self.tail[used].astype(np.int32), self.head[used].astype(np.int32)
        matrix = csr_array((whole[used], ends), (self.size, self.size))
        for node, need in needs.items():
            found = csgraph.maximum_flow(matrix, self.source, node)
            if found.flow_value < need * 1e6:
                room: Any = (matrix - found.flow > 0).T
                yield csgraph.breadth_first_order(room, node, True, False), node

    def is_acyclic(self) -> bool:
        if len(self) and self.tail[0] in self.head[self.leaving(self.head[:1])[1]]:
            return False  # A two-way street spares the search.
        return bool(self.components().max() + 1 == self.size)

    def depths(self) -> Ints | None:
        """Each node's longest hop count from a node with no arc into it; None with a cycle."""
        if not self.is_acyclic():
            return None
        first = self.first.tolist()
        heads = self.head.tolist()
        waiting = np.bincount(self.head, minlength=self.size).tolist()
        depth = [0] * self.size
        ready = [node for node, count in enumerate(waiting) if not count]
        for node in ready:
            for head in heads[first[node] : first[node + 1]]:
                waiting[head] -= 1
                if not waiting[head]:  # Nodes come in order of depth, so this tail is deepest.
                    depth[head] = depth[node] + 1
                    ready.append(head)
        return np.array(depth)

    def without_cycles(self, walk: Ints) -> Ints:
        """A simple path from source to target over the arcs of a walk between them."""
        if len({self.source, *self.head[walk].tolist()}) > len(walk):
            return walk
        return self.forward(np.where(np.bincount(walk, minlength=len(self)), 1.0, np.inf)).path()

    def arcs_along(self, nodes: Ints, weights: Floats) -> Ints:
        """The lightest arc between each node and the next."""
        starts = self.first[nodes[:-1]]
        counts = self.first[nodes[:-1] + 1] - starts
        arcs = ranges(starts, counts)
        joins = self.head[arcs] == nodes[1:].repeat(counts)
        arcs = arcs[joins]
        if len(arcs) > len(starts):
            step = np.arange(len(starts)).repeat(counts)[joins]
            arcs = arcs[np.lexsort((weights[arcs], step))][group_starts(step, len(starts))[:-1]]
        return arcs


@dataclass(slots=True)
class Tree:
    """Shortest paths between `root` and every node; `end` is the graph's other end point."""

    graph: Graph
    weights: Floats
    distance: Floats
    neighbour: Ints
    root: int
    end: int
    outward: bool

    @property
    def length(self) -> float:
        """The distance between the end points; infinite if there is no route."""
        return float(self.distance[self.end])

    def path(self) -> Ints:
        """The arcs of the shortest path, in order of travel. `length` must be finite."""
        nodes = [self.end]
        node = self.end
        step = self.neighbour.item
        while (node := step(node)) >= 0:
            nodes.append(node)
        if self.outward:
            nodes.reverse()
        return self.graph.arcs_along(np.array(nodes), self.weights)

    def sums(self, values: Floats) -> Floats:
        """For each node, the sum of other arc values along its path in this outward tree."""
        graph = self.graph
        on_tree = self.neighbour[graph.head] == graph.tail
        on_tree &= self.distance[graph.tail] + self.weights <= self.distance[graph.head]
        return graph.forward(np.where(on_tree, values, np.inf), self.root).distance

    def sums_to_the_root(self, values: Floats) -> Floats:
        """For rows of other arc values, their sums from each node along this inward tree."""
        graph = self.graph
        on_tree = self.neighbour[graph.tail] == graph.head
        arcs = np.flatnonzero(
            on_tree & (self.distance[graph.head] + self.weights <= self.distance[graph.tail])
        )
        sums = np.tile(np.where(self.distance < np.inf, 0.0, np.inf), (len(values), 1))
        sums[:, graph.tail[arcs]] = values[:, arcs]
        ahead = np.where(self.neighbour < 0, self.root, self.neighbour)
        while (ahead != self.root).any():  # Each round doubles the stretch that is summed.
            sums = sums + sums.take(ahead, axis=1)
            ahead = ahead.take(ahead)
        return sums

    def through(self, limit: float = math.inf) -> Floats:
        """For each arc, the shortest walk from source to target that uses it.

        Values above `limit` may be given as infinite. The search from the other end runs on
        each arc's excess over this tree, and so visits only the nodes of walks within the limit.
        """
        graph = self.graph
        length = self.length
        if not length <= limit or length == math.inf:
            return np.full(len(graph), np.inf)
        near, far = (graph.tail, graph.head) if self.outward else (graph.head, graph.tail)
        reach = self.distance[near] + self.weights
        # The cap keeps inf − inf away; the margin makes every rounding error an underestimate.
        excess = reach - np.minimum(self.distance, min(limit, 1e300))[far] * (1 + ROUNDING / 2)
        np.maximum(excess, 0.0, out=excess)
        search = graph.backward if self.outward else graph.forward
        return length + excess + search(excess, limit=limit - length).distance[far]


def parts_joined_by(count: int, tail: Ints, head: Ints, connection: Any = "weak") -> Ints:
    """For each of `count` nodes, the number of its weak or strong component under these arcs."""
    arcs = csr_array((np.ones(len(tail)), (tail, head)), (count, count))
    return csgraph.connected_components(arcs, connection=connection)[1].astype(np.intp)


def reached_from(root: int, count: int, tail: Ints, head: Ints) -> Mask:
    """Which of `count` nodes these arcs lead to from the root."""
    arcs = csr_array((np.ones(len(tail)), (tail, head)), (count, count))
    return np.bincount(csgraph.breadth_first_order(arcs, root, True, False), minlength=count) > 0


def trees_from(
    structure: csr_array, weights: Floats, roots: int | Ints, limit: float = math.inf
) -> tuple[Floats, Ints]:
    """The distances and the predecessors from one root, or with a line for each of many."""
    # A shallow copy skips SciPy's checks and is private to us. `copy.copy` is far slower.
    matrix: Any = object.__new__(csr_array)
    vars(matrix).update(vars(structure))
    matrix.data = np.ascontiguousarray(weights, dtype=np.float64)
    search: Any = csgraph.dijkstra
    return search(matrix, indices=roots, return_predecessors=True, limit=max(limit, 0.0))
