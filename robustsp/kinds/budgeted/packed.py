"""Labeling for short paths with no deviations, with all resources packed into one integer.

Each resource has a lane of 64 bits, in which its capacity is 2⁶⁰: finer than a float. The top
bit of every lane is set, and survives a subtraction exactly if that lane stays non-negative. So
one subtraction and one mask compare two vectors of any length.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TypeAlias

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.search.frontier import Frontier
from robustsp.search.partial_paths import arcs_of
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

_LANE_BYTES = 8
_TOP_BIT = 1 << 63
_CAPACITY = 2.0**60
_ROOM = math.ceil(_CAPACITY / SAFELY)
_HOPELESS = 2 * _CAPACITY  # No path can afford it, and a lane can hold twice as much.
# Node, arc, the label before, cost, and the room left in all lanes.
_Packed: TypeAlias = tuple[int, int, "_Packed | None", float, int]


def label_packed(data: Budgets, cost_to_go: Floats, tracker: Tracker) -> None:
    """Search in order of cost plus `cost_to_go`, and give up if that takes long.

    Labels reach a node in order of cost, so one is dominated if an earlier one had as much room
    in every lane. One more lane pools the resources: it has their mean, which no feasible path
    takes above the capacity. Most searches are too short to repay a shortest-path tree, so labels
    look ahead in no lane at first, then in the pooled one, and only then in all.
    """
    graph = data.graph
    lanes = len(data.capacity)
    tuning = tracker.tuning[BudgetedTuning]
    scales = _CAPACITY / data.capacity
    to_lanes = np.diag(scales[1:], -1)  # Quantity q goes to lane q − 1, and the cost to none.
    to_lanes[:, -1] = scales / (lanes - 1)
    by_arc = data.nominal.T
    ones = int.from_bytes((1).to_bytes(_LANE_BYTES) * lanes)
    tops = _TOP_BIT * ones
    first, heads, costs, to_go = (
        array.data for array in (graph.first, graph.head, data.nominal[0], cost_to_go)
    )
    settled: defaultdict[int, list[int]] = defaultdict(list)
    uses: dict[int, list[int]] = {}  # Of the arcs out of each node that was expanded.
    needed = [0] * graph.size  # The least room that it takes to finish from each node.

    def expand(label: _Packed) -> list[tuple[float, _Packed]]:
        node, _, _, cost, room = label
        if (room - needed[node]) & tops != tops:  # `needed` has risen since the label was made.
            return []
        earlier = settled[node]
        wanted = room ^ tops
        for other in reversed(earlier):
            if (other - wanted) & tops == tops:
                return []
        earlier.append(room)
        if node not in uses:
            uses[node] = _packed(by_arc[first[node] : first[node + 1]].dot(to_lanes))
        children: list[tuple[float, _Packed]] = []
        cutoff = tracker.cutoff
        for arc, use in enumerate(uses[node], first[node]):
            head = heads[arc]
            left = room - use
            if (left - needed[head]) & tops == tops:
                new_cost = cost + costs[arc]
                if (bound := new_cost + to_go[head]) < cutoff:
                    child = head, arc, label, new_cost, left
                    if head == graph.target:
                        tracker.offer(graph.rows[arcs_of(child)])
                    else:
                        children.append((bound, child))
        return children

    def least_to_go(lane: int) -> Floats:
        tracker.checkpoint()
        return graph.backward(to_lanes[:, lane] @ data.nominal, _ROOM).distance

    frontier: Frontier[_Packed] = Frontier(tracker, "labels", 330 + _LANE_BYTES * lanes)
    frontier.push(to_go[graph.source], (graph.source, -1, None, 0.0, tops + _ROOM * ones))
    if frontier.explore(expand, tuning.blind_expansions):
        return
    pooled = least_to_go(-1)
    needed = _packed(pooled[:, None])
    if lanes > 2:
        if frontier.explore(expand, tuning.pooled_expansions_a_lane * lanes):
            return
        needed = _packed(np.array([*map(least_to_go, range(lanes - 1)), pooled]).T)
    frontier.explore(expand, tuning.last_expansions_a_lane * lanes)


def _packed(rows: Floats) -> list[int]:
    """Each row as one integer, rounded down, with the last column in the lowest lane."""
    lanes = np.minimum(rows, _HOPELESS).astype(">u8", order="C")
    as_bytes = np.frombuffer(lanes, f"V{_LANE_BYTES * rows.shape[1]}").tolist()
    return list(map(int.from_bytes, as_bytes))
