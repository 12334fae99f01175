"""Many trees of shortest paths from one call to SciPy, and many of their paths from one walk."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from robustsp.arrays import Floats, Ints
from robustsp.network.graph import trees_from
from robustsp.network.paths import Paths
from robustsp.network.topology import Topology


class Forest:
    """A tree for each of the nodes `roots`: out from it, or `backward` into it.

    `weights` are by row of the network and not negative. They are one array for all trees, or have
    a line for each. An infinite weight closes the arc, and no path passes through a zone.

    Attributes
    ----------
    distance
        By tree and by node of `topology.graph`.
    """

    def __init__(
        self, topology: Topology, weights: Floats, roots: Ints, backward: bool = False
    ) -> None:
        self._arcs, self._starts = topology.without_thoroughfare
        self._backward = backward
        self._weights = weights[..., self._arcs.rows]
        self._roots = roots if backward else self._starts[roots]
        structure = self._arcs.incoming if backward else self._arcs.outgoing
        data = self._weights[..., self._arcs.by_head] if backward else self._weights
        search = trees_from if weights.ndim == 1 else _side_by_side
        self.distance, self._neighbour = search(structure, data, self._roots)

    def lengths(self, trees: Ints, ends: Ints) -> Floats:
        """The distance between each of these trees' roots and a node at the path's other end."""
        return self.distance[trees, self._starts[ends] if self._backward else ends]

    def paths(self, trees: Ints, ends: Ints) -> Paths:
        """The paths of those `lengths`, which must be finite and lead to another node."""
        node = self._starts[ends] if self._backward else ends
        walker = np.arange(len(trees))
        steps = []
        while len(walker):
            onward = self._neighbour[trees[walker], node]
            steps.append((walker, node, onward))
            goes_on = onward != self._roots[trees[walker]]
            walker, node = walker[goes_on], onward[goes_on]
        if not steps:
            return Paths.of([])
        walker, node, onward = map(np.concatenate, zip(*steps, strict=True))
        step = np.arange(len(steps)).repeat([len(each[0]) for each in steps])
        tail, head = (node, onward) if self._backward else (onward, node)
        paths = Paths.with_lengths(np.bincount(walker), np.empty(len(walker), dtype=np.intp))
        starts = paths.starts
        places = starts[walker] + step if self._backward else starts[walker + 1] - 1 - step
        paths.rows[places] = self._arcs.rows[self._lightest_arcs(trees[walker], tail, head)]
        return paths

    def _lightest_arcs(self, trees: Ints, tail: Ints, head: Ints) -> Ints:
        """The arc from each tail to its head; of parallel ones, the lightest for that tree."""
        order, keys = self._arcs.by_ends
        wanted = tail.astype(np.int64) * self._arcs.size + head
        places = keys.searchsorted(wanted)
        arcs = order[places]
        rivalled = np.flatnonzero(keys[places + 1] == wanted)
        while len(rivalled):
            places[rivalled] += 1
            rivals = order[places[rivalled]]
            own = (trees[rivalled],) * (self._weights.ndim - 1)
            is_lighter = self._weights[*own, rivals] < self._weights[*own, arcs[rivalled]]
            arcs[rivalled[is_lighter]] = rivals[is_lighter]
            rivalled = rivalled[keys[places[rivalled] + 1] == wanted[rivalled]]
        return arcs


def _side_by_side(structure: csr_array, data: Floats, roots: Ints) -> tuple[Floats, Ints]:
    """One search covers a copy of the graph for each tree, which spares SciPy's fixed cost."""
    count = len(roots)
    size = structure.shape[0]
    copies = np.arange(count, dtype=np.int32)[:, None]
    heads = (structure.indices + size * copies).ravel()
    starts = np.append(structure.indptr[:-1] + structure.nnz * copies, np.int32(len(heads)))
    matrix: Any = csr_array((data.ravel(), heads, starts), (count * size, count * size))
    search: Any = csgraph.dijkstra
    distance, neighbour, _ = search(
        matrix, indices=roots + size * copies[:, 0], return_predecessors=True, min_only=True
    )
    return distance.reshape(count, size), neighbour.reshape(count, size) - size * copies
