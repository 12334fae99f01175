"""How often routes must enter a set of nodes, if together they are to visit all of it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, groups_of, ranges, ranks
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.problem import RouteCore
from robustsp.search.batches import undominated

# Labels for each set and step. A narrow beam finds most feasible orders.
_WIDTHS = (12, 200, 6_000)


def shares_of_a_route(core: RouteCore) -> Floats:
    """For each resource and node, the least share of that resource that entering the node takes.

    The shares of one route add up to at most 1. So a set needs ⌈Σ shares⌉ routes.
    """
    direction = Direction.of(core)
    graph = direction.graph
    shares = [np.zeros(graph.size)]
    for resource in direction.resources:
        span = resource.latest[graph.target] - resource.earliest[graph.source]
        if resource.only_rises and span > 0:
            least = np.full(graph.size, span)
            np.minimum.at(least, graph.head, resource.use)
            shares.append(least / span)
    return np.array(shares)[:, : len(core.prizes)]


def may_be_one_stretch(core: RouteCore, sets: Mask, checkpoint: Callable[[], None]) -> Mask:
    """For each line of at most 60 nodes: false only if no route can visit them all in a row."""
    direction = Direction.of(core)
    may_be = np.ones(len(sets), dtype=bool)
    if not (direction.resources and direction.is_monotone):
        return may_be
    undecided = np.arange(len(sets))
    for width in _WIDTHS:
        if len(undecided):
            is_served, is_cut = _beam(direction, sets[undecided], width, checkpoint)
            may_be[undecided] = is_served | is_cut
            undecided = undecided[is_cut & ~is_served]
    return may_be


def _beam(
    direction: Direction, sets: Mask, width: int, checkpoint: Callable[[], None]
) -> tuple[Mask, Mask]:
    """Which sets an order was found for, and which had more labels than the width.

    A *stop* is a node of one set. A label starts at each stop with the earliest values there.
    """
    graph = direction.graph
    resources = direction.resources
    sets = np.pad(sets, [(0, 0), (0, graph.size - sets.shape[1])])
    set_of, node_of = sets.nonzero()
    stop_of = sets.cumsum().reshape(sets.shape) - 1
    place = (sets.cumsum(axis=1) - 1)[sets]
    owner, arcs = (sets[:, graph.tail] & sets[:, graph.head]).nonzero()
    heads = stop_of[owner, graph.head[arcs]]
    first = stop_of[owner, graph.tail[arcs]].searchsorted(np.arange(len(node_of) + 1))
    deadlines = np.full((len(sets), place.max() + 1), np.inf)
    deadlines[set_of, place] = resources[0].latest[node_of]

    stop = np.arange(len(node_of))
    left = ((1 << sets.sum(axis=1)) - 1)[set_of] ^ (1 << place)  # The bits of the stops to come.
    values = np.vstack([np.tile(each.earliest[node_of], (each.height, 1)) for each in resources])
    is_served = np.zeros(len(sets), dtype=bool)
    is_cut = np.zeros(len(sets), dtype=bool)
    while len(stop):
        checkpoint()
        is_served[set_of[stop[left == 0]]] = True
        counts = first[stop + 1] - first[stop]
        label = np.arange(len(stop)).repeat(counts)
        step = ranges(first[stop], counts)
        is_new = (left[label] >> place[heads[step]] & 1) > 0
        label = label[is_new]
        step = step[is_new]
        stop = heads[step]
        left = left[label] ^ (1 << place[stop])
        values = values[:, label]
        fits = direction.extend(resources, values, arcs[step])
        is_to_come = (left[:, None] >> np.arange(deadlines.shape[1]) & 1) > 0
        fits &= values[0] <= deadlines[set_of[stop]].min(axis=1, where=is_to_come, initial=np.inf)
        kept = np.flatnonzero(fits)
        kept = kept[_undominated(stop[kept], left[kept], values[:, kept], checkpoint)]
        kept = kept[np.lexsort((values[0, kept], set_of[stop[kept]]))]
        own_set = set_of[stop[kept]]
        is_beyond = ranks(own_set) >= width
        is_cut[own_set[is_beyond]] = True
        kept = kept[~is_beyond]
        stop = stop[kept]
        left = left[kept]
        values = values[:, kept]
    return is_served, is_cut


def _undominated(stop: Ints, left: Ints, values: Floats, checkpoint: Callable[[], None]) -> Ints:
    """Label a dominates b at the same stop, with the same stops to come, if all values a ≤ b."""
    if not len(stop):
        return stop
    group = groups_of(np.vstack([stop, left]))
    no_words = np.zeros((0, len(stop)), dtype=np.uint64)
    return undominated(group, values[0], values, no_words, 0, checkpoint)
