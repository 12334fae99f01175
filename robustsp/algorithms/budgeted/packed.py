"""Labeling for short paths with no deviations, with all resources packed into one integer.

Each resource has a lane of 64 bits, in which its capacity is 2⁶⁰: finer than a float. The top
bit of every lane is set, and survives a subtraction exactly if that lane stays non-negative. So
one subtraction and one mask compare two vectors of any length.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.algorithms.budgeted.dual import SAFELY
from robustsp.algorithms.frontier import Frontier, Label, arcs_of
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats

_LANE_BYTES, _TOP_BIT = 8, 1 << 63
_CAPACITY = 2.0**60
_ROOM = math.ceil(_CAPACITY / SAFELY)
_HOPELESS = 2 * _CAPACITY  # No path can afford it, and a lane can hold twice as much.
# The expansions that each stage may spend; they affect only speed.
_BLIND_EXPANSIONS, _POOLED_EXPANSIONS_A_LANE, _LAST_EXPANSIONS_A_LANE = 25, 20, 200


def label_packed(data: Budgets, cost_to_go: Floats, tracker: Tracker) -> None:
    """Search in order of cost plus `cost_to_go`, and give up if that takes long.

    Labels reach a node in order of cost, so one is dominated if an earlier one had as much room
    in every lane. Lane 0 pools the others: it has their mean, which no feasible path takes above
    the capacity. Most searches are too short to repay a shortest-path tree, so labels look ahead
    in no lane at first, then in the pooled one, and only then in all.
    """
    graph, lanes = data.graph, len(data.capacity)
    to_lanes = np.diag(_CAPACITY / data.capacity)  # The cost has no capacity, and so no lane.
    to_lanes[:, 0] = to_lanes.diagonal() / (lanes - 1)
    width, target = _LANE_BYTES * lanes, graph.target
    ones = int.from_bytes((1).to_bytes(_LANE_BYTES, "little") * lanes, "little")
    tops = _TOP_BIT * ones
    first, heads, costs, to_go = (
        array.data for array in (graph.first, graph.head, data.nominal[0], cost_to_go)
    )
    settled: defaultdict[int, list[int]] = defaultdict(list)
    successors: dict[int, list[tuple[int, int]]] = {}
    needed = [0] * graph.size  # The least room that it takes to finish from each node.

    def successors_of(node: int) -> list[tuple[int, int]]:
        start, end = first[node], first[node + 1]
        uses = _packed(data.nominal[:, start:end].T @ to_lanes)
        successors[node] = list(zip(range(start, end), uses, strict=True))
        return successors[node]

    def expand(label: Label) -> list[tuple[float, Label]]:
        node, _, _, cost, room = label
        if (room - needed[node]) & tops != tops:  # It was made before the last look ahead.
            return []
        earlier, wanted = settled[node], room ^ tops
        for other in reversed(earlier):
            if (other - wanted) & tops == tops:
                return []
        earlier.append(room)
        children = []
        for arc, use in successors.get(node) or successors_of(node):
            head, left = heads[arc], room - use
            if (left - needed[head]) & tops == tops:
                new_cost = cost + costs[arc]
                if (bound := new_cost + to_go[head]) < tracker.cutoff:
                    child = head, arc, label, new_cost, left
                    if head == target:
                        tracker.offer(graph.rows[arcs_of(child)])
                    else:
                        children.append((bound, child))
        return children

    def least_to_go(lane: int) -> Floats:
        tracker.checkpoint()
        return graph.backward(to_lanes[:, lane] @ data.nominal, _ROOM).distance

    frontier: Frontier[Label] = Frontier(tracker, "labels", 330 + width)
    frontier.push(to_go[graph.source], (graph.source, -1, None, 0.0, tops + _ROOM * ones))
    if frontier.explore(expand, _BLIND_EXPANSIONS):
        return
    pooled = least_to_go(0)
    needed = _packed(pooled[:, None])
    if lanes > 2:
        if frontier.explore(expand, _POOLED_EXPANSIONS_A_LANE * lanes):
            return
        needed = _packed(np.array([pooled, *map(least_to_go, data.resources)]).T)
    frontier.explore(expand, _LAST_EXPANSIONS_A_LANE * lanes)


def _packed(rows: Floats) -> list[int]:
    """Each row as one integer, rounded down, with column 0 in the lowest lane."""
    lanes = np.minimum(rows, _HOPELESS).astype("<u8", order="C")
    as_bytes = lanes.view(f"V{_LANE_BYTES * rows.shape[1]}").ravel().tolist()
    return [int.from_bytes(row, "little") for row in as_bytes]
