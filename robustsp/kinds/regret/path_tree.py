"""The branch and bound of Montemanni, Gambardella and Donati, and ranking by upper cost.

Both walk one tree. A node holds the paths that start with a prefix and avoid a set of arcs, and
its own path P is the shortest of them at upper costs. It branches on the first arc of P beyond
the prefix: one child forbids the arc, and the other appends it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Ints, Mask
from robustsp.kinds.regret.sides import Sides
from robustsp.search.frontier import Frontier
from robustsp.search.tracker import Tracker


@dataclass(frozen=True, slots=True)
class _Node:
    path: Ints
    fixed: int  # The length of the prefix.
    forbidden: tuple[int, ...]


def branch_and_bound(sides: Sides, tracker: Tracker) -> None:
    """Take nodes in order of their bound: each path of a node has a regret ≥ u(P) − SP.

    SP is the length of the shortest route when the arcs that the node's paths cannot use are at
    lower costs, and all others at upper costs.

    Rules R1 and R2 count among the former every other arc out of a tail, or into a head, of the
    prefix.
    """

    def bounded(node: _Node) -> tuple[float, _Node]:
        costs = np.where(
            _excluded(sides, node.path[: node.fixed], node.forbidden), sides.lower, sides.upper
        )
        return sides.upper[node.path].sum() - sides.graph.forward(costs).length, node

    def expand(node: _Node) -> list[tuple[float, _Node]]:
        children = []
        if (detour := _avoiding_next_arc(sides, node)) is not None:
            sides.judge(detour.path, tracker)
            children.append(detour)
        if node.fixed + 1 < len(node.path):
            children.append(_Node(node.path, node.fixed + 1, node.forbidden))
        return [pair for pair in map(bounded, children) if pair[0] < tracker.cutoff]

    frontier: Frontier[_Node] = Frontier(tracker, "nodes", 0)
    if (root := _root(sides, frontier)) is not None:
        sides.judge(root.path, tracker)
        frontier.push(0.0, root)
    frontier.explore(expand)


def rank_by_upper_cost(sides: Sides, tracker: Tracker) -> None:
    """Evaluate paths in order of upper cost u, until the bound reaches the incumbent's regret.

    No scenario's shortest path is longer than the least u. So P, and each path after it, has a
    regret ≥ u(P) − the least u of any path.
    """
    least = sides.graph.forward(sides.highest()).length

    def expand(node: _Node) -> list[tuple[float, _Node]]:
        tracker.counts["paths"] += 1
        sides.judge(node.path, tracker)
        children = []
        for fixed in range(node.fixed, len(node.path)):
            tracker.checkpoint()
            forbidden = node.forbidden if fixed == node.fixed else ()
            detour = _avoiding_next_arc(sides, _Node(node.path, fixed, forbidden))
            if detour is not None:
                children.append((sides.upper[detour.path].sum() - least, detour))
        return [pair for pair in children if pair[0] < tracker.cutoff]

    frontier: Frontier[_Node] = Frontier(tracker, "nodes", 0)
    if (root := _root(sides, frontier)) is not None:
        frontier.push(0.0, root)
    frontier.explore(expand)


def _root(sides: Sides, frontier: Frontier[_Node]) -> _Node | None:
    tree = sides.graph.forward(sides.for_path(sides.upper))
    if tree.length == math.inf:
        return None
    path = tree.path()
    frontier.item_bytes = 500 + 2 * path.nbytes
    return _Node(path, 0, ())


def _excluded(sides: Sides, prefix: Ints, forbidden: tuple[int, ...]) -> Mask:
    graph = sides.graph
    left, entered = np.zeros((2, graph.size), dtype=bool)
    left[graph.tail[prefix]] = entered[graph.head[prefix]] = True
    excluded = left[graph.tail] | entered[graph.head] | ~sides.candidate
    excluded[prefix] = False
    excluded[list(forbidden)] = True
    return excluded


def _avoiding_next_arc(sides: Sides, node: _Node) -> _Node | None:
    """The child that forbids the first free arc, or None if it has no path."""
    graph = sides.graph
    prefix = node.path[: node.fixed]
    arc = int(node.path[node.fixed])
    forbidden = (*node.forbidden, arc)
    closed = _excluded(sides, prefix, forbidden)
    closed[prefix] = True  # With rule R1, this keeps the completion off the whole prefix.
    rest = graph.forward(np.where(closed, np.inf, sides.upper), start=int(graph.tail[arc]))
    if rest.length == math.inf:
        return None
    return _Node(np.concatenate([prefix, rest.path()]), node.fixed, forbidden)
