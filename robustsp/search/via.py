"""Shortest walks from the source to the target that visit some given nodes, in any order."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.network.graph import Adjacency, Graph

MOST_STOPS = 6  # Every order of them is tried.


def through_stops(graph: Graph, weights: Floats, stops: list[int]) -> tuple[Floats, Ints | None]:
    """For each arc the shortest such walk that uses it, and the arcs of the shortest of all."""
    starts, ends = [graph.source, *stops], [*stops, graph.target]
    outward = {node: graph.forward(weights, node) for node in starts}
    inward = {node: graph.backward(weights, end=node).distance for node in ends}
    # For each leg between two of these nodes, the least length of all other legs of a walk.
    rest: dict[tuple[int, int], float] = {}
    shortest = math.inf
    best: list[tuple[int, int]] = []
    for order in itertools.permutations(stops):
        legs = list(itertools.pairwise([graph.source, *order, graph.target]))
        lengths = [inward[end][start] for start, end in legs]
        if (total := sum(lengths)) < shortest:
            shortest = total
            best = legs
        if total == math.inf:
            continue
        for leg, length in zip(legs, lengths, strict=True):
            rest[leg] = min(rest.get(leg, math.inf), total - length)
    through = np.full(len(graph), np.inf)
    for (start, end), others in rest.items():
        around = outward[start].distance[graph.tail] + inward[end][graph.head]
        np.minimum(through, around + weights + others, out=through)
    walk = [replace(outward[start], end=end).path() for start, end in best]
    return through, np.concatenate(walk) if walk else None


def with_stops(graph: Graph, stops: list[int]) -> Graph:
    """A graph whose routes are those walks: a copy for each set of stops visited so far."""
    bit = np.zeros(graph.size, dtype=np.intp)
    bit[stops] = 1 << np.arange(len(stops))
    arcs = np.flatnonzero((graph.head != graph.source) & (graph.tail != graph.target))
    visited = np.arange(1 << len(stops))[:, None]
    tail = (visited * graph.size + graph.tail[arcs]).ravel()
    head = ((visited | bit[graph.head[arcs]]) * graph.size + graph.head[arcs]).ravel()
    copies = Adjacency(
        len(visited) * graph.size, tail, head, np.tile(graph.rows[arcs], len(visited))
    )
    return Graph(copies, graph.source, (len(visited) - 1) * graph.size + graph.target)
