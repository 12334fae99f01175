"""Splitting a hard problem into the paths through one node, and those that avoid it.

A bound is weak where a mixture of far-apart paths has less risk than any one of them. A search by
prefixes would meet that choice again for each prefix; a split makes it once.
"""

from __future__ import annotations

import itertools
import math
from heapq import heappop, heappush

import numpy as np

from robustsp.network.graph import Graph
from robustsp.search.games.depth_first import DepthFirst
from robustsp.search.games.mixtures import LagrangianBounds
from robustsp.search.tracker import Tracker
from robustsp.search.tuning import TUNING
from robustsp.search.via import with_stops


def search_in_parts(fan: LagrangianBounds, tracker: Tracker, effort: float = math.inf) -> None:
    """Close the tracker, or give up after about `effort` labels."""
    DepthFirst(fan, tracker).run(TUNING.labels_before_a_split)
    order, start = itertools.count(), tracker.counts["labels"]
    halves = [] if tracker.closed else _halves(fan)
    parts = [
        (tracker.bound, next(order), 1 if len(halves) > 1 else TUNING.most_splits, g)
        for g in halves
    ]
    while parts and parts[0][0] < tracker.cutoff:
        tracker.raise_bound(parts[0][0])
        if (left := effort + start - tracker.counts["labels"]) <= 0:
            return
        bound, _, depth, graph = heappop(parts)
        with tracker.part(tracker.core) as own:
            inner = fan.on(own, graph)
            inner.start(reduces=True)
            if not own.closed:
                labels = (
                    TUNING.labels_of_a_part * TUNING.growth**depth
                    if depth < TUNING.most_splits
                    else left
                )
                DepthFirst(inner, own).run(labels)
        halves = [] if own.closed else _halves(inner)
        for half in halves:
            deeper = depth + 1 if len(halves) > 1 else TUNING.most_splits
            heappush(parts, (max(bound, own.bound), next(order), deeper, half))
    tracker.prove()


def _halves(fan: LagrangianBounds) -> list[Graph]:
    """Split amid the longest stretch on which the best mixture is in doubt, if there is one."""
    graph = fan.graph
    if not fan.mixture:
        return [graph]
    share = np.zeros(len(fan.core.closed))
    for weight, rows in fan.mixture:
        share[rows] += weight
    visits = np.bincount(graph.head, share[graph.rows], graph.size)
    path = graph.head[graph.forward(1.001 - np.minimum(share[graph.rows], 1)).path()[:-1]]
    doubt = np.minimum(visits, 1 - visits)[path]
    if not len(path) or doubt.max() < 0.01:
        return [graph]
    around = np.convolve(doubt, np.ones(2 * TUNING.stretch + 1))[TUNING.stretch : -TUNING.stretch]
    node = int(path[(doubt * around).argmax()])
    halves = graph.subgraph(np.flatnonzero(graph.head != node)), with_stops(graph, [node])
    return [half for half in halves if half.has_route()]
