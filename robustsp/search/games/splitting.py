"""Splitting a hard problem into the paths through one node, and those that avoid it.

A bound is weak where a mixture of far-apart paths has less risk than any one of them. A search by
prefixes would meet that choice again for each prefix; a split makes it once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustsp.network.graph import Graph
from robustsp.search.frontier import Frontier, GiveUp
from robustsp.search.games.depth_first import DepthFirst
from robustsp.search.games.mixtures import LagrangianBounds
from robustsp.search.tracker import Tracker
from robustsp.search.via import with_stops


class _Part(NamedTuple):
    """The routes of `graph`, which are left after `depth` splits. None is below `bound`."""

    graph: Graph
    bound: float
    depth: int


def search_in_parts(game: LagrangianBounds, tracker: Tracker, effort: float = math.inf) -> None:
    """Close the tracker, or give up after about `effort` labels."""
    tuning = game.tuning
    DepthFirst(game, tracker).run(tuning.labels_before_a_split)
    if tracker.closed:
        return
    last_label = tracker.counts["labels"] + effort

    def split(inner: LagrangianBounds, bound: float, depth: int) -> list[tuple[float, _Part]]:
        halves = _halves(inner)
        deeper = depth + 1 if len(halves) > 1 else tuning.most_splits
        return [(bound, _Part(half, bound, deeper)) for half in halves]

    def expand(part: _Part) -> list[tuple[float, _Part]]:
        labels = last_label - tracker.counts["labels"]
        if labels <= 0:
            raise GiveUp
        if part.depth < tuning.most_splits:
            labels = tuning.labels_of_a_part * tuning.growth**part.depth
        with tracker.part(tracker.core) as own:
            inner = game.on(own, part.graph)
            inner.start(reduces=True)
            if not own.closed:
                DepthFirst(inner, own).run(labels)
        return [] if own.closed else split(inner, max(part.bound, own.bound), part.depth)

    frontier: Frontier[_Part] = Frontier(tracker, "parts", item_bytes=0)
    for bound, part in split(game, tracker.bound, depth=0):
        frontier.push(bound, part)
    frontier.explore(expand)


def _halves(game: LagrangianBounds) -> list[Graph]:
    """The paths that avoid one node, and those that visit it; or else the graph as it is.

    The best mixture is *in doubt* at a node if only some of its paths visit that. The node is taken
    from the mixture's main path, in the middle of the stretch with the most doubt.
    """
    graph = game.graph
    if not game.mixture:
        return [graph]
    share = np.zeros(len(game.core.closed))
    for weight, rows in game.mixture:
        share[rows] += weight
    visits = np.bincount(graph.head, share[graph.rows], graph.size)
    main_path = graph.forward(1.001 - np.minimum(share[graph.rows], 1)).path()
    nodes = graph.head[main_path[:-1]]
    doubt = np.minimum(visits, 1 - visits)[nodes]
    if not len(nodes) or doubt.max() < 0.01:
        return [graph]
    stretch = game.tuning.stretch
    doubt_around = np.convolve(doubt, np.ones(2 * stretch + 1))[stretch:-stretch]
    node = int(nodes[(doubt * doubt_around).argmax()])
    halves = graph.subgraph(np.flatnonzero(graph.head != node)), with_stops(graph, [node])
    return [half for half in halves if half.has_route()]
