"""Keeping detached cycles away from the nodes that a user's rows speak of.

Such a node, an *anchor*, would draw one cycle after another. So it gets a flow of its own from the
source, which stands for all cuts against cycles through it.
"""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.milp import subtours
from robustsp.milp.additions import BlockAdditions
from robustsp.solvers import Adapter, Matrix, Rows


class Anchors:
    """Those of one block, with the flows that the loaded solver has for them."""

    def __init__(self, additions: BlockAdditions, most: int) -> None:
        self._block, self._additions, self._most = additions.block, additions, most
        self.nodes = additions.stops[0][:most]
        self._flows: list[tuple[int, Ints, int]] = []  # An anchor, its arcs, its first column.

    def connected(self, matrix: Matrix, nodes: list[int]) -> Matrix:
        """The matrix with a flow to each of these nodes."""
        self._flows = []
        for node in nodes:
            count, rows = self._flow_to(node, matrix.upper, len(matrix.cost))
            matrix = matrix.with_columns(count).with_rows(rows)
        return matrix

    def fill(self, path: Ints, start: Floats) -> None:
        """Give the flows their values for a path."""
        for anchor, arcs, first in self._flows:
            visit = np.flatnonzero(self._block.graph.head[path] == anchor)
            way_there = path[: visit[0] + 1] if len(visit) else path[:0]
            start[first : first + len(arcs)] = np.isin(arcs, way_there)

    def against_cycles(
        self, values: Floats, path: Ints, upper: Floats, solver: Adapter
    ) -> list[Rows]:
        """A cut for each cycle beside the path. A new anchor's flow goes straight to the solver."""
        graph, x, cuts = self._block.graph, self._block.x, []
        for nodes in subtours.detached_cycles(graph, values[x] > 0.5, path):
            interest = self._additions.interest
            anchor = int(nodes[interest[nodes].argmax()])
            cuts.append(subtours.entry_cut(graph, x, nodes, anchor))
            if interest[anchor] > 0 and anchor not in self.nodes and len(self.nodes) < self._most:
                self.nodes.append(anchor)
                count, rows = self._flow_to(anchor, upper, solver.width)
                solver.add_columns(count)
                solver.add_rows(rows)
        return cuts

    def _flow_to(self, anchor: int, upper: Floats, first: int) -> tuple[int, list[Rows]]:
        """The number of new columns, from `first` on, and their rows."""
        arcs = np.flatnonzero(upper[self._block.x] > 0)
        self._flows.append((anchor, arcs, first))
        return len(arcs), subtours.connection(self._block.graph, self._block.x, arcs, first, anchor)
