"""Branch and bound with the double-oracle bound, and both reductions, at every node."""

from __future__ import annotations

import math

import numpy as np

from robustsp.algorithms.frontier import Frontier
from robustsp.algorithms.regret.double_oracle import Play, play
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Mask

_ROUNDS_AT_A_NODE = 12


def branch_with_oracle(root: Play, tracker: Tracker, budget: float = math.inf) -> None:
    """Search from a game at the root, for at most `budget` nodes."""

    def expand(state: Play) -> list[tuple[float, Play]]:
        children = (
            play(state.sides.narrowed(part), state.paths, state.rivals, tracker, _ROUNDS_AT_A_NODE)
            for part in _split(state, tracker)
        )
        return [(child.bound, child) for child in children if child.bound < tracker.cutoff]

    node_bytes = 80 * len(root.sides.graph) + 4 * len(tracker.problem._closed) + 4000
    frontier: Frontier[Play] = Frontier(tracker, "nodes", node_bytes)
    frontier.push(root.bound, root)
    frontier.explore(expand, budget)


def _split(state: Play, tracker: Tracker) -> list[Mask]:
    """Two sets of candidates that between them hold every path: without an arc, and with it.

    The second drops the other arcs out of its tail and into its head, which no path that takes
    the arc can use. The arc is one at which the paths' mixture forks evenly with much at stake.
    """
    sides = state.sides
    graph, candidate = sides.graph, sides.candidate
    can_fork = candidate & (np.bincount(graph.tail, candidate, graph.size)[graph.tail] > 1)
    if not can_fork.any():
        only = graph.forward(sides.for_path(sides.upper))
        if only.length < math.inf:
            sides.judge(only.path(), tracker)
        return []
    flow = np.where(candidate, state.flow, 0.0)
    others = np.bincount(graph.tail, flow, graph.size)[graph.tail] - flow
    score = np.minimum(flow, others) * _stakes(state, flow) / tracker.objective + 1e-9 * flow
    arc = int(np.where(can_fork, score, -1.0).argmax())
    without = candidate.copy()
    competing = (graph.tail == graph.tail[arc]) | (graph.head == graph.head[arc])
    without[arc] = competing[arc] = False
    return [without, candidate & ~competing]


def _stakes(state: Play, flow: Floats) -> Floats:
    """For each arc, what mixing gains along its stretch between two arcs that all paths share."""
    sides = state.sides
    gain, stakes = (sides.upper - sides.lower) * flow * (1 - flow), np.zeros(len(flow))
    for arcs in map(sides.graph.arcs_at, state.paths):
        arcs = arcs[arcs >= 0]
        stretch = np.cumsum(flow[arcs] > 0.999)
        stakes[arcs] = np.maximum(stakes[arcs], np.bincount(stretch, gain[arcs])[stretch])
    return stakes
