"""Branch and bound with the double-oracle bound, and both reductions, at every node.

The bound falls short because the paths' strategy mixes paths that lie far apart. Forbidding one
arc only bends such a path a little. So a node is split by where a path first crosses a ring
around the source: on the side of one path of the mixture, or on the side of another.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.regret.double_oracle import Play
from robustsp.kinds.regret.reduction import play
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.network.graph import Adjacency, Graph
from robustsp.search.frontier import Frontier
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.sums import Sums


def branch_with_oracle(
    root: Play, tracker: Tracker, budget: float, small: int = 0, patience: float = math.inf
) -> Play:
    """Search from a game at the root, and return the root reduced to what is left open.

    At most `budget` nodes are split, and none with `small` candidates or fewer. It gives up
    if, at the pace of the last `patience` splits, the rest of the budget would not close the gap.
    """
    tuning = tracker.tuning[RegretTuning]
    rings = _Rings(tracker.core.sums, tuning)
    left_open: list[Play] = []

    def expand(node: tuple[Play, int]) -> list[tuple[float, tuple[Play, int]]]:
        state, depth = node
        if tracker.closed:
            return []
        if state.sides.candidate.sum() <= small:
            left_open.append(state)
            frontier.elsewhere = min(frontier.elsewhere, state.bound)
            return []
        parts = rings.split(state) if depth < tuning.deepest_ring else []
        parts = parts or _split_at_first_fork(state, tracker)
        children = [play(part, tracker, tuning.rounds_at_a_node) for part in parts]
        frontier.item_bytes = 0.8 * frontier.item_bytes + 0.2 * _bytes_of(state, tracker)
        return [(each.bound, (each, depth + 1)) for each in children if each.bound < tracker.cutoff]

    frontier: Frontier[tuple[Play, int]] = Frontier(tracker, "nodes", _bytes_of(root, tracker))
    frontier.push(root.bound, (root, 0))
    while budget > 0:
        gap_before = tracker.cutoff - frontier.bound
        splits = min(budget, patience)
        if frontier.explore(expand, splits):
            break
        gap = tracker.cutoff - frontier.bound
        budget = budget - splits
        if (gap_before - gap) / splits * budget < gap:
            break
    left_open += [state for state, _ in frontier.open_items()]
    left_open = [state for state in left_open if state.bound < tracker.cutoff]
    rows = np.concatenate([np.empty(0, np.intp), *(state.routes.rows for state in left_open)])
    sides = root.sides.narrowed(root.sides.graph.mask_of(rows))
    return replace(Play.of(sides, tracker.bound), rivals=root.rivals)


def _bytes_of(state: Play, tracker: Tracker) -> float:
    if state.corridor is not None:  # The nodes share the sides' graph.
        return 40 * len(state.routes) + 8 * len(state.corridor) + len(state.sides.graph)
    return 80 * (len(state.sides.graph) + len(state.routes)) + 4 * len(tracker.core.closed) + 4000


class _Rings:
    """A *ring* is the set of arcs that cross some distance from the source."""

    def __init__(self, sums: Sums | None, tuning: RegretTuning) -> None:
        self._sums = sums
        self._tuning = tuning
        # The nodes of a search share one graph for as long as it is vast, and so its distances.
        self._distances: WeakKeyDictionary[Graph, Floats] = WeakKeyDictionary()

    def split(self, state: Play) -> list[Play]:
        """Split the paths in two, so that the two walks of `_widest_detour` are in different parts.

        The ring goes through the middle of that detour. Each of its arcs goes to the walk whose own
        crossing is nearer. Returns no parts if the two walks cannot be told apart in this way.
        """
        if (detour := self._widest_detour(state)) is None:
            return []
        one, other, middle = detour
        routes = state.routes
        graph = state.sides.graph
        arc_of = graph.arcs_at(routes.rows)
        lengths = state.sides.lower + state.sides.upper
        if graph not in self._distances:
            self._distances[graph] = graph.forward(lengths).distance
        distance = self._distances[graph]
        radius = np.zeros(routes.size)
        radius[routes.head] = distance[graph.head[arc_of]]
        radius[routes.source] = 0.0
        radius[routes.target] = math.inf
        ring_radius = radius[routes.tail[middle]]
        inside = radius <= ring_radius
        leaving = inside[routes.tail] & ~inside[routes.head]
        crossings = [walk[leaving[walk].argmax()] for walk in (one, other)]
        if crossings[0] == crossings[1]:
            return []
        if state.corridor is not None:  # On a vast graph, a band along the ring is enough.
            off_ring = np.abs(distance - ring_radius) > self._tuning.band * distance[graph.target]
            lengths = np.where(off_ring[graph.tail], np.inf, lengths)
        from_one, from_other = (
            graph.forward(lengths, start=graph.tail[arc_of[arc]]).distance for arc in crossings
        )
        ends = graph.head[arc_of]
        with_one = from_one[ends] <= from_other[ends]
        with_one[crossings] = True, False
        return [_leaving_first_by(state, inside, leaving & side) for side in (with_one, ~with_one)]

    def _widest_detour(self, state: Play) -> tuple[Ints, Ints, int] | None:
        """Two walks of the mixture, and the middle arc of a stretch that only the first one takes.

        Mixing the two lowers the bound by about the product of their shares times the widths of
        the intervals along that stretch. This is the pair and the stretch that lower it most.
        """
        sides = state.sides
        arc_of = sides.graph.arcs_at(state.routes.rows)
        width = sides.width[arc_of]
        # Mixing also gains by spreading the use of a priced resource.
        for limit, price in state.prices:
            assert self._sums is not None
            use = self._sums.nominal[limit.resource, state.routes.rows]
            width = width + price * use / self._sums.capacity[limit.resource]
        heaviest = sorted(state.paths, key=lambda pair: -pair[1])[: self._tuning.paths_compared]
        best_gain = 0.0
        widest = None
        for (one, share), (other, other_share) in itertools.permutations(heaviest, 2):
            on_other = np.zeros(len(sides.graph), dtype=bool)
            on_other[arc_of[other]] = True
            is_shared = on_other[arc_of[one]]
            stretch = is_shared.cumsum()
            apart = width[one] * ~is_shared
            widths = np.bincount(stretch, apart)
            gain = widths.max() * share * other_share
            if gain > best_gain:
                covered = (apart * (stretch == widths.argmax())).cumsum()
                best_gain = gain
                widest = one, other, int(one[np.searchsorted(covered, covered[-1] / 2)])
        return widest


def _leaving_first_by(state: Play, inside: Mask, exits: Mask) -> Play:
    """The walks whose first arc out of the `inside` nodes is one of `exits`.

    They run in a copy of the inside until then, and in the whole graph afterwards.
    """
    routes = state.routes
    before = np.flatnonzero((inside[routes.tail] & inside[routes.head]) | exits)
    tail = np.r_[routes.tail[before], routes.size + routes.tail]
    head = np.r_[routes.head[before] + routes.size * exits[before], routes.size + routes.head]
    adjacency = Adjacency(2 * routes.size, tail, head, np.r_[routes.rows[before], routes.rows])
    paths = []
    for walk, share in state.paths:
        last = inside[routes.head[walk]].argmin()
        if exits[walk[last]]:
            start = np.searchsorted(before, walk[: last + 1])
            paths.append((np.r_[start, len(before) + walk[last + 1 :]], share))
    doubled = Graph(adjacency, routes.source, routes.size + routes.target)
    return replace(state, routes=doubled, paths=paths)


def _split_at_first_fork(state: Play, tracker: Tracker) -> list[Play]:
    """Follow the arcs that all walks share. At the first fork, forbid one arc or require it."""
    routes = state.routes
    graph = state.sides.graph
    arc_of = graph.arcs_at(routes.rows)
    usable = graph.head[arc_of] != graph.source
    node = routes.source
    prefix: list[int] = []
    while True:
        leaving = np.arange(routes.first[node], routes.first[node + 1])
        onward = leaving[usable[leaving]]
        if node == routes.target:
            state.sides.judge(arc_of[prefix], tracker)
        if node == routes.target or len(onward) == 0:
            return []
        if len(onward) > 1:
            break
        prefix.append(onward[0])
        node = routes.head[onward[0]]
        usable &= graph.head[arc_of] != graph.head[arc_of[onward[0]]]  # A path never comes back.
    usable[prefix] = True
    played = [arc for walk, _ in state.paths for arc in onward if arc in walk]
    is_chosen = np.arange(len(routes)) == (played or onward)[0]
    return [
        state.keep(usable & ~is_chosen),
        state.keep(usable & (is_chosen | (routes.tail != node))),
    ]
