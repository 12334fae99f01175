"""Labeling for narrow acyclic graphs.

Take a prefix that ends at node v of a layer. For each node j of that layer its label holds

    g[j] = u(prefix) − (the rival's distance to j in the prefix's scenario).

Along an arc a, g′[j′] = u[a] + the most over arcs b = (j, j′) of g[j] − c[b], where c is u on a
and l elsewhere. At the target g is the regret. The step is monotone in g, so label A dominates
label B at the same node if g(A)[j] ≤ g(B)[j] for every j.

Any acyclic graph is made layered by cutting the arcs that skip layers at placeholder nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, group_starts, order_by, ranges
from robustsp.kinds.regret.sides import Sides
from robustsp.search.partial_paths import Level, traced
from robustsp.search.tracker import Tracker

_COMPARISONS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class _Stage:
    """The arcs from one layer to the next, sorted by tail; nodes are numbered within layers."""

    arcs: Ints  # −1 for the free arcs out of placeholders.
    tail: Ints
    head: Ints
    width: int  # Of the next layer.


class Layers:
    """An acyclic graph, each node in the layer of its longest hop count from the source."""

    def __init__(self, sides: Sides, level: Ints) -> None:
        self.sides = sides
        self._level = level
        graph = sides.graph
        earliest = level.copy()
        np.minimum.at(earliest, graph.head, level[graph.tail] + 1)
        # A node takes a place in every layer from its earliest arrival to its own.
        depth = int(level[graph.target])
        change = np.bincount(earliest, minlength=depth + 2) - np.bincount(level + 1)
        self.width = int(change.cumsum().max())

    @classmethod
    def find(cls, sides: Sides, tracker: Tracker) -> Layers | None:
        """The layers of the arcs between source and target, or None if those form a cycle."""
        sides = sides.keep(sides.graph.on_routes())
        tracker.checkpoint()
        level = sides.graph.depths()
        return None if level is None else cls(sides, level)

    def stages(self) -> Iterator[_Stage]:
        graph = self.sides.graph
        level = self._level
        depth = int(level[graph.target])
        by_level = order_by(level[graph.tail], depth + 1)
        starts = group_starts(level[graph.tail], depth + 1).tolist()
        place = np.zeros(graph.size, dtype=np.intp)
        present = np.array([graph.source])
        for layer in range(depth):
            arcs = by_level[starts[layer] : starts[layer + 1]]
            passing = present[level[present] > layer]
            tail = place[np.concatenate([graph.tail[arcs], passing])]
            reached = np.concatenate([graph.head[arcs], passing])
            present, head = np.unique(reached, return_inverse=True)
            place[present] = np.arange(len(present))
            order = np.argsort(tail, kind="stable")
            arcs = np.concatenate([arcs, np.full(len(passing), -1)])
            yield _Stage(arcs[order], tail[order], head[order], len(present))


def label_layers(
    layers: Layers, tracker: Tracker, most_labels: float = math.inf, lacks_rivals: bool = False
) -> bool:
    """Prove the optimum; or give up at a layer with more than `most_labels`, and return false.

    If the graph `lacks_rivals`, the least regret within it is only a bound.
    """
    sides = layers.sides
    lower, upper = np.append(sides.lower, 0.0), np.append(sides.upper, 0.0)
    candidate = np.append(sides.candidate, True)
    values = np.zeros((1, 1))
    at = np.zeros(1, dtype=np.intp)
    trail: list[Level] = []
    held = 0
    bound = math.inf
    for stage in layers.stages():
        usable = np.flatnonzero(candidate[stage.arcs])
        first = group_starts(stage.tail[usable], values.shape[1])
        counts = first[at + 1] - first[at]
        parent = np.arange(len(at)).repeat(counts)
        step = usable[ranges(first[at], counts)]
        tracker.checkpoint(held + 32 * len(parent) * max(values.shape[1], stage.width))
        if len(parent) > most_labels:
            return False
        tracker.counts["labels"] += len(parent)
        values = _extended(values, parent, step, stage, lower[stage.arcs], upper[stage.arcs])
        at = stage.head[step]
        kept = _undominated(values, at, tracker)
        values, at = values[kept], at[kept]
        trail.append(Level(stage.arcs[step[kept]], parent[kept]))
        held += 16 * len(at)
    if len(at) and trail:
        arcs = traced(trail, int(values[:, 0].argmin()))
        path = arcs[arcs >= 0]
        if not lacks_rivals:
            sides.judge(path, tracker)
        elif (bound := sides.regret(path)[0]) < tracker.cutoff:
            tracker.offer(sides.graph.rows[path])
    tracker.raise_bound(bound)
    return True


def _extended(
    values: Floats, parent: Ints, step: Ints, stage: _Stage, lower: Floats, upper: Floats
) -> Floats:
    """The labels `values[parent]`, each extended along arc `step` of the stage."""
    cheapest = np.full((values.shape[1], stage.width), np.inf)
    np.minimum.at(cheapest, (stage.tail, stage.head), lower)
    # What the rival pays between the ends of an arc once the path has taken that arc.
    between = upper.copy()
    pair = stage.tail * stage.width + stage.head
    if np.count_nonzero(cheapest < np.inf) < len(pair):
        order = np.lexsort((lower, pair))
        twins = pair[order[1:]] == pair[order[:-1]]
        # The rival may dodge to a parallel arc at its lower cost. In a run of parallel arcs, sorted
        # by that cost, the best dodge from the first is the second, and from any other the first.
        other = np.where(np.append(False, twins), cheapest.ravel()[pair[order]], np.inf)
        other[:-1] = np.minimum(other[:-1], np.where(twins, lower[order[1:]], np.inf))
        between[order] = np.minimum(upper[order], other)
    anywhere = np.full((len(values), stage.width), -np.inf)
    chunk = max(_COMPARISONS_AT_ONCE // cheapest.size, 1)
    for start in range(0, len(values), chunk):
        some = slice(start, start + chunk)
        anywhere[some] = (values[some, :, None] - cheapest).max(axis=1)
    labels = np.arange(len(parent))
    tail = stage.tail[step]
    head = stage.head[step]
    to_own_head = cheapest.T[head]
    to_own_head[labels, tail] = between[step]
    extended = anywhere[parent]
    extended[labels, head] = (values[parent] - to_own_head).max(axis=1)
    return extended + upper[step, None]


def _undominated(values: Floats, at: Ints, tracker: Tracker) -> Ints:
    """The labels that no other at the same node matches or beats in every component."""
    order = np.lexsort((values.sum(axis=1), at))
    at = at[order]
    columns = np.ascontiguousarray(values[order].T)
    # Sorted by sum, a label can be dominated only by an earlier one at its node.
    node_start = np.searchsorted(at, at)
    earlier = np.arange(len(at)) - node_start
    dominated: Mask = np.zeros(len(at), dtype=bool)
    chunk = max(_COMPARISONS_AT_ONCE // (int(earlier.max(initial=0)) + 1), 1)
    for start in range(0, len(at), chunk):
        if start:
            tracker.checkpoint()
        counts = earlier[start : start + chunk]
        label = (start + np.arange(len(counts))).repeat(counts)
        other = ranges(node_start[start : start + chunk], counts)
        for column in columns:
            still = column[other] <= column[label]
            label, other = label[still], other[still]
        dominated[label] = True
    return order[~dominated]
