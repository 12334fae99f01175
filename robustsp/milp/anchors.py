"""Keeping detached cycles away from the nodes that a user's rows speak of.

Such a node, an *anchor*, would draw one cycle after another. So it gets a flow of its own from the
source, which stands for all cuts against cycles through it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.milp import subtours
from robustsp.milp.formulation import PathColumns, Paths
from robustsp.milp.judge import Separation
from robustsp.milp.loaded import LoadedPart
from robustsp.solvers import Matrix, Rows


class _Flow(NamedTuple):
    """The columns from `first` on are a flow to `anchor` over these arcs of a path's graph."""

    own: PathColumns
    anchor: int
    arcs: Ints
    first: int


class Anchors(Separation):
    """The anchors of all paths of a formulation.

    Parameters
    ----------
    stops
        For each path, the nodes of its graph that it must visit. They are the first anchors.
    attraction
        For each column, how much the user's rows and objective gain if it rises.
    most
        The most anchors of one path.
    """

    def __init__(
        self, paths: list[PathColumns], stops: list[list[int]], attraction: Floats, most: int
    ) -> None:
        self._most = most
        self._paths = paths
        self._attraction = attraction
        self._nodes = [each[: self._most] for each in stops]
        self._flows: list[_Flow] = []  # Those that the loaded solver has.

    def extended(self, matrix: Matrix) -> Matrix:
        self._flows = []
        for own, nodes in zip(self._paths, self._nodes, strict=True):
            for node in nodes:
                count, rows = self._flow_to(own, node, matrix.upper, len(matrix.cost))
                matrix = matrix.with_columns(count).with_rows(rows)
        return matrix

    def filled(self, start: Floats, width: int) -> Floats:
        values = np.r_[start, np.zeros(width - len(start))]
        for own, anchor, arcs, first in self._flows:
            tree = own.graph.forward(np.where(start[own.x] > 0.5, 1.0, np.inf))
            tree.end = anchor
            if tree.length < np.inf:
                values[first : first + len(arcs)] = np.isin(arcs, tree.path())
        return values

    def cuts(self, solver: LoadedPart, values: Floats, paths: Paths) -> list[Rows]:
        """A cut for each cycle beside a path. A new anchor's flow goes straight to the solver."""
        cuts = []
        for own, path, anchors in zip(self._paths, paths, self._nodes, strict=True):
            graph = own.graph
            is_chosen = values[own.x] > 0.5
            if path is None or is_chosen.sum() == len(path):
                continue
            ends = np.r_[graph.tail, graph.head]
            interest = np.bincount(ends, np.tile(self._attraction[own.x], 2), graph.size)
            for cycle in subtours.detached_cycles(graph, is_chosen, graph.arcs_at(path)):
                node = int(cycle[interest[cycle].argmax()])
                cuts.append(subtours.entry_cut(graph, own.x, cycle, node))
                if interest[node] > 0 and node not in anchors and len(anchors) < self._most:
                    anchors.append(node)
                    count, rows = self._flow_to(own, node, solver.part.upper, solver.adapter.width)
                    solver.adapter.add_columns(count)
                    solver.adapter.add_rows(rows)
        return cuts

    def _flow_to(
        self, own: PathColumns, anchor: int, upper: Floats, first: int
    ) -> tuple[int, list[Rows]]:
        """The number of new columns, from `first` on, and their rows."""
        arcs = np.flatnonzero(upper[own.x] > 0)
        self._flows.append(_Flow(own, anchor, arcs, first))
        return len(arcs), subtours.connection(own.graph, own.x, arcs, first, anchor)
