"""The part of a large network that a query can need, found without touching the rest.

A feasible path gives a length L such that every better path has length ≤ L; see `Core.reach`. A
resource's limit is such an L too. So an arc a = (v, w) matters only if

    distance(source, v) + length(a) + distance(w, target) ≤ L.
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.network.graph import Graph, Tree
from robustsp.network.topology import Topology
from robustsp.problems import Core
from robustsp.search.tracker import Tracker
from robustsp.search.tuning import SearchTuning
from robustsp.tolerances import CLEARLY_MORE, REACH

_Core = TypeVar("_Core", bound=Core)


def rows_nearby(tracker: Tracker) -> Ints | None:
    """Rows that hold an optimal path, with repeats; or None if those are not soon found."""
    core = tracker.core
    tuning = tracker.tuning[SearchTuning]
    if _is_like_a_city(core.topology, tuning) and (lengths := core.least_lengths()) is not None:
        return _within_a_ball(core, lengths, tuning)
    return None


def confined_to(core: _Core, rows: Ints | None) -> _Core:
    """The problem on the rows that were found nearby, if any were."""
    if rows is None:
        return core
    rows = np.sort(rows)
    is_first = np.r_[True, rows[1:] != rows[:-1]]
    return core.on_rows(rows[is_first])


def _is_like_a_city(topology: Topology, tuning: SearchTuning) -> bool:
    """Large and sparse, with more queries than one, or with zones to take out for each."""
    is_sparse = len(topology) <= tuning.most_arcs_a_node * len(topology.nodes)
    is_worth_it = topology.has_been_searched or bool(topology.zones)
    return len(topology) >= tuning.arcs_of_a_large_network and is_sparse and is_worth_it


def _within_a_ball(core: Core, lengths: Floats, tuning: SearchTuning) -> Ints | None:
    graph = core.topology.graph(core.source, core.target)
    weights = lengths.take(graph.rows)
    ball = _ball_with_the_target(core, graph, weights, _usual(lengths), tuning)
    if ball is None:
        return None
    tree, radius = ball
    path = graph.rows[tree.path()]
    if core.closed[path].any():
        return None
    reach = core.reach(path)
    if reach <= tree.length * CLEARLY_MORE:
        return path
    if reach == math.inf:
        # The path breaks a limit, so the limit that it breaks most bounds the ball instead.
        sums = core.sums
        limited = [] if sums is None else sums.counted()[1:]
        if sums is None or not limited:
            return None
        index = max(limited, key=(sums.robust_use(path) / sums.capacity).__getitem__)
        reach = sums.capacity[index]
        tree = graph.forward(sums.nominal[index].take(graph.rows), limit=reach * REACH)
    elif reach * REACH > radius:
        tree = graph.forward(weights, limit=reach * REACH)
    is_within = tree.through(reach * REACH) <= reach * REACH
    return np.concatenate([graph.rows[is_within], path])


def _usual(lengths: Floats) -> float:
    """The mean length of a sample of the arcs, with its longest tenth cut down."""
    sample = lengths[:: len(lengths) // 256 + 1]
    return float(np.minimum(sample, np.sort(sample)[len(sample) * 9 // 10]).mean())


def _ball_with_the_target(
    core: Core, graph: Graph, weights: Floats, usual: float, tuning: SearchTuning
) -> tuple[Tree, float] | None:
    """Widen a search from the source until it holds the target. Return it with its radius."""
    radius = tuning.first_radius_in_arcs * usual
    reached = 0
    while (tree := graph.forward(weights, limit=radius)).length == math.inf:
        before = reached
        reached = int(np.count_nonzero(tree.distance < np.inf))
        is_far = reached == before or reached > tuning.share_of_a_small_ball * graph.size
        # With zones, even the whole search is cheaper than making a graph without them.
        if radius == math.inf or (is_far and not core.topology.zones):
            return None
        radius = math.inf if is_far else tuning.widening * radius
    return tree, radius
