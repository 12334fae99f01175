"""Splitting a hard problem into the paths through one node, and those that avoid it.

A bound is weak where a mixture of far-apart paths has less risk than any one of them. A search by
prefixes would meet that choice again for each prefix; a split makes it once.
"""

from __future__ import annotations

import itertools
import math
from heapq import heappop, heappush

import numpy as np

from robustsp.algorithms.scenarios.fan import Fan
from robustsp.algorithms.scenarios.search import DepthFirst
from robustsp.algorithms.tracker import Tracker
from robustsp.algorithms.via import with_stops
from robustsp.graph import Graph

# These affect only speed. Each split deeper gives a part's own search more labels.
LABELS_BEFORE_A_SPLIT, LABELS_OF_A_PART, GROWTH, MOST_SPLITS, STRETCH = 40_000, 10_000, 1.4, 12, 15


def search_in_parts(fan: Fan, tracker: Tracker, effort: float = math.inf) -> None:
    """Close the tracker, or give up after about `effort` labels."""
    DepthFirst(fan, tracker).run(LABELS_BEFORE_A_SPLIT)
    order, start = itertools.count(), tracker.counts["labels"]
    halves = [] if tracker.closed else _halves(fan)
    parts = [(tracker.bound, next(order), 1 if len(halves) > 1 else MOST_SPLITS, g) for g in halves]
    while parts and parts[0][0] < tracker.cutoff:
        tracker.raise_bound(parts[0][0])
        if (left := effort + start - tracker.counts["labels"]) <= 0:
            return
        bound, _, depth, graph = heappop(parts)
        with tracker.part(fan.core) as own:
            inner = Fan(fan.core, own, graph)
            inner.start(reduces=True)
            if not own.closed:
                labels = LABELS_OF_A_PART * GROWTH**depth if depth < MOST_SPLITS else left
                DepthFirst(inner, own).run(labels)
        halves = [] if own.closed else _halves(inner)
        for half in halves:
            deeper = depth + 1 if len(halves) > 1 else MOST_SPLITS
            heappush(parts, (max(bound, own.bound), next(order), deeper, half))
    tracker.prove()


def _halves(fan: Fan) -> list[Graph]:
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
    around = np.convolve(doubt, np.ones(2 * STRETCH + 1))[STRETCH:-STRETCH]
    node = int(path[(doubt * around).argmax()])
    halves = graph.subgraph(np.flatnonzero(graph.head != node)), with_stops(graph, [node])
    return [half for half in halves if half.has_route()]
