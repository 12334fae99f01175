"""Branch and bound with the double-oracle bound, and both reductions, at every node.

The bound falls short because the paths' strategy mixes corridors that lie far apart. Forbidding
one arc only bends a corridor a little. So a node is split by where a path first crosses a ring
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
from robustsp.kinds.regret.tuning import TUNING
from robustsp.network.graph import Adjacency, Graph
from robustsp.search.frontier import Frontier
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.sums import Sums

_DISTANCES: WeakKeyDictionary[Graph, Floats] = WeakKeyDictionary()


def branch_with_oracle(
    root: Play, tracker: Tracker, budget: float, small: int = 0, patience: float = math.inf
) -> Play:
    """Search from a game at the root, and return the root reduced to what is left open.

    At most `budget` nodes are split, and none with `small` candidates or fewer. It gives up
    if, at the pace of the last `patience` splits, the rest of the budget would not close the gap.
    """
    left_open: list[Play] = []

    def expand(node: tuple[Play, int]) -> list[tuple[float, tuple[Play, int]]]:
        state, depth = node
        if tracker.closed:
            return []
        if state.sides.candidate.sum() <= small:
            left_open.append(state)
            frontier.elsewhere = min(frontier.elsewhere, state.bound)
            return []
        parts = _split_at_ring(state, tracker.core.sums) if depth < TUNING.deepest_ring else []
        parts = parts or _split_at_first_fork(state, tracker)
        children = [play(part, tracker, TUNING.rounds_at_a_node) for part in parts]
        frontier.item_bytes = 0.8 * frontier.item_bytes + 0.2 * _bytes_of(state, tracker)
        return [(each.bound, (each, depth + 1)) for each in children if each.bound < tracker.cutoff]

    frontier: Frontier[tuple[Play, int]] = Frontier(tracker, "nodes", _bytes_of(root, tracker))
    frontier.push(root.bound, (root, 0))
    while budget > 0:
        gap_before, splits = tracker.cutoff - frontier.bound, min(budget, patience)
        if frontier.explore(expand, splits):
            break
        gap, budget = tracker.cutoff - frontier.bound, budget - splits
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


def _split_at_ring(state: Play, sums: Sums | None) -> list[Play]:
    """Two sets of paths that part the widest bubble of the mixture, or none if there is none."""
    if (bubble := _widest_bubble(state, sums)) is None:
        return []
    routes, sides, graph = state.routes, state.sides, state.sides.graph
    one, other, middle = bubble
    arc_of = graph.arcs_at(routes.rows)
    lengths = sides.lower + sides.upper
    radius = np.zeros(routes.size)
    distance = _distances(graph, lengths)
    radius[routes.head] = distance[graph.head[arc_of]]
    radius[routes.source], radius[routes.target] = 0.0, math.inf
    inside = radius <= radius[routes.tail[middle]]
    leaving = inside[routes.tail] & ~inside[routes.head]
    seeds = [walk[leaving[walk].argmax()] for walk in (one, other)]
    if seeds[0] == seeds[1]:
        return []
    if state.corridor is not None:  # On a vast graph, a band along the ring is enough.
        off_ring = (
            np.abs(distance - radius[routes.tail[middle]]) > TUNING.band * distance[graph.target]
        )
        lengths = np.where(off_ring[graph.tail], np.inf, lengths)
    near, far = (graph.forward(lengths, start=graph.tail[arc_of[seed]]).distance for seed in seeds)
    ends = graph.head[arc_of]
    with_one = near[ends] <= far[ends]
    with_one[seeds] = True, False
    return [_leaving_first_by(state, inside, leaving & side) for side in (with_one, ~with_one)]


def _distances(graph: Graph, lengths: Floats) -> Floats:
    """From the source. The nodes of a search share a graph for as long as it is vast."""
    if graph not in _DISTANCES:
        _DISTANCES[graph] = graph.forward(lengths).distance
    return _DISTANCES[graph]


def _widest_bubble(state: Play, sums: Sums | None) -> tuple[Ints, Ints, int] | None:
    """Two walks, and the middle arc of a stretch of the first that the second avoids.

    Mixing the two gains about the product of their shares times the stretch's interval widths.
    """
    sides, arc_of = state.sides, state.sides.graph.arcs_at(state.routes.rows)
    width, best, found = sides.width[arc_of], 0.0, None
    # Mixing also gains by spreading the use of a priced resource.
    for limit, price in state.prices:
        assert sums is not None
        width = (
            width
            + price
            * sums.nominal[limit.resource, state.routes.rows]
            / sums.capacity[limit.resource]
        )
    heaviest = sorted(state.paths, key=lambda pair: -pair[1])[: TUNING.paths_compared]
    for (one, share), (other, other_share) in itertools.permutations(heaviest, 2):
        on_other = np.zeros(len(sides.graph), dtype=bool)
        on_other[arc_of[other]] = True
        shared = on_other[arc_of[one]]
        stretch, apart = shared.cumsum(), width[one] * ~shared
        gains = np.bincount(stretch, apart)
        if (gain := gains.max() * share * other_share) > best:
            covered = (apart * (stretch == gains.argmax())).cumsum()
            best, found = gain, (one, other, int(one[np.searchsorted(covered, covered[-1] / 2)]))
    return found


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
        if exits[walk[last := inside[routes.head[walk]].argmin()]]:
            start = np.searchsorted(before, walk[: last + 1])
            paths.append((np.r_[start, len(before) + walk[last + 1 :]], share))
    doubled = Graph(adjacency, routes.source, routes.size + routes.target)
    return replace(state, routes=doubled, paths=paths)


def _split_at_first_fork(state: Play, tracker: Tracker) -> list[Play]:
    """Follow the arcs that all walks share; then part those with one next arc from the rest."""
    routes, graph = state.routes, state.sides.graph
    arc_of = graph.arcs_at(routes.rows)
    usable, node = graph.head[arc_of] != graph.source, routes.source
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
