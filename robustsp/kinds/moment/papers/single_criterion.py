"""Czekaj and Socha's single-criterion approximation."""

from __future__ import annotations

import math

from robustsp.kinds.moment.moments import Moments
from robustsp.search.tracker import Tracker

# E is the expected value, V the variance and 2 the second moment.
VARIANTS = tuple(route + removal for route in "EV2" for removal in "EV2")


def single_criterion(data: Moments, tracker: Tracker, variant: str) -> None:
    """Take the shortest path by the variant's first criterion, remove its worst arc by the
    second, and repeat until no route is left.

    As a reason for removal, 2 is the arc's share of the path's second moment: its variance plus
    its mean times the path's mean.
    """
    graph = data.graph
    mean = data.mean
    variance = data.variance
    weights = {"E": mean, "V": variance, "2": mean**2 + variance}[variant[0]].copy()
    while (tree := graph.forward(weights)).length < math.inf:
        arcs = tree.path()
        tracker.offer(graph.rows[arcs])
        tracker.counts["paths"] += 1
        share = variance[arcs] + mean[arcs] * mean[arcs].sum()
        damage = {"E": mean[arcs], "V": variance[arcs], "2": share}[variant[1]]
        weights[arcs[damage.argmax()]] = math.inf
        tracker.checkpoint()
