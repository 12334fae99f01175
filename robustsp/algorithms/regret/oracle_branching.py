"""Branch and bound with the double-oracle bound, and both reductions, at every node."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.algorithms.frontier import Frontier
from robustsp.algorithms.regret.double_oracle import Play, play
from robustsp.algorithms.tracker import Tracker

B = dict(rounds=12)


def branch_with_oracle(root: Play, tracker: Tracker, budget: float = math.inf) -> bool:
    """Search from a game at the root; return false if `budget` nodes were too few."""

    def expand(state: Play) -> list[tuple[float, Play]]:
        children = []
        for candidate in _split(state, tracker):
            sides = state.sides.narrowed(candidate)
            child = play(sides, state.paths, state.rivals, tracker, B["rounds"])
            if child.bound < tracker.cutoff:
                children.append((max(child.bound, state.bound), child))
        return [(bound, replace(child, bound=bound)) for bound, child in children]

    frontier: Frontier[Play] = Frontier(tracker, "nodes", 80 * len(root.sides.graph) + 4000)
    frontier.push(root.bound, root)
    return frontier.explore(expand, budget)


def _split(state: Play, tracker: Tracker) -> list[np.ndarray]:
    """Two sets of candidates that between them hold every path: with an arc, and without it.

    The arc is the one by which most of the paths' mixture leaves a node where the mixture
    forks. One side drops it. The other drops the node's other arcs, and the other arcs into its
    head, as no path that takes it can use them.
    """
    sides = state.sides
    graph, candidate = sides.graph, sides.candidate
    flow = np.where(candidate, state.flow, 0.0)
    choices = np.bincount(graph.tail, candidate, graph.size)[graph.tail]
    can_fork = candidate & (choices > 1)
    if not can_fork.any():
        only = graph.forward(sides.for_path(sides.upper))
        if only.length < math.inf:
            sides.judge(only.path(), tracker)
        return []
    others = np.bincount(graph.tail, flow, graph.size)[graph.tail] - flow
    score = np.minimum(flow, others) + 1e-3 * flow
    if B.get("mode") == 1:
        score = np.minimum(flow, others) * _stake(state, flow) + 1e-9 * flow
    arc = int(np.where(can_fork, score, -1.0).argmax())
    without, competing = (
        candidate.copy(),
        (graph.tail == graph.tail[arc]) | (graph.head == graph.head[arc]),
    )
    without[arc] = competing[arc] = False
    return [without, candidate & ~competing]


def _stake(state, flow):
    sides = state.sides
    graph = sides.graph
    arc_of = dict(zip(graph.rows.tolist(), range(len(graph))))
    loss = (sides.upper - sides.lower) * flow * (1 - flow)
    stake = np.zeros(len(graph))
    for rows in state.paths:
        arcs = np.array([arc_of.get(r, -1) for r in rows.tolist()])
        arcs = arcs[arcs >= 0]
        seg = np.cumsum(flow[arcs] > 0.999)
        tot = np.bincount(seg, loss[arcs])
        stake[arcs] = np.maximum(stake[arcs], tot[seg])
    return stake
