"""Tangent bounds, arc elimination and best-first labeling.

For any λ, μ² + v ≥ (2λμ + v) − λ², and the bracket is a sum over the arcs. So a shortest path
gives a bound that is concave in λ and is best where λ is the mean of that path.
"""

from __future__ import annotations

import math

import numpy as np

from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.tuning import MomentTuning
from robustsp.search.dominance import Settled
from robustsp.search.frontier import Frontier
from robustsp.search.partial_paths import Pair, arcs_of
from robustsp.search.tracker import Tracker
from robustsp.tolerances import CLEARLY_MORE

_LABEL_BYTES = 330


def reduce_by_tangents(data: Moments, tracker: Tracker) -> tuple[Moments, list[float]]:
    """Search for the best λ, removing arcs on the way. Returns the values tried, best first."""
    # The first λ is a typical arc's mean. Arcs that stand for turns have none, and do not count.
    sample = data.mean[:: len(data.mean) // 256 + 1]
    slope = float(np.median(sample[sample > 0])) if sample.any() else 0.0
    tried: dict[float, float] = {}
    # The mean and variance of the last paths whose mean lay above, and below, their λ.
    sides: dict[bool, tuple[float, float]] = {}
    while slope not in tried and len(tried) < tracker.tuning[MomentTuning].most_slopes:
        tracker.checkpoint()
        limit = (tracker.cutoff + slope**2) * CLEARLY_MORE
        tree = data.graph.forward(data.tangent_weights(slope), limit=limit)
        tried[slope] = tree.length - slope**2
        if tree.length < math.inf:
            arcs = tree.path()
            tracker.offer(data.graph.rows[arcs])
        tracker.raise_bound(tried[slope])
        if tracker.closed:
            return data.keep(np.zeros(len(data.graph), dtype=bool)), [slope]
        mean, variance = float(data.mean[arcs].sum()), float(data.variance[arcs].sum())
        if len(tried) > 1:  # The first λ is a guess, too poor to pay for a second search.
            limit = tracker.cutoff + slope**2
            near = tree.distance[data.graph.tail] + tree.weights <= limit
            if near.sum() < len(near) / 4:  # Spares sorting most arcs for the backward search.
                data = data.keep(near)
                tree = data.graph.forward(data.tangent_weights(slope))
            data = data.keep(tree.through(limit) - slope**2 < tracker.cutoff)
        sides[mean > slope] = mean, variance
        slope = _next_slope(mean, sides)
    return data, sorted(tried, key=tried.__getitem__, reverse=True)


def _next_slope(mean: float, sides: dict[bool, tuple[float, float]]) -> float:
    """The λ that is best against the two paths: where they tie, kept between their means.

    The last path's mean alone would jump to and fro where low means go with high variances.
    """
    if len(sides) < 2 or sides[True][0] == sides[False][0]:
        return mean
    (long, steady), (short, varied) = sides[True], sides[False]
    return min(max((varied - steady) / (2 * (long - short)), short), long)


def label_with_tangents(
    data: Moments, slopes: list[float], tracker: Tracker, budget: float, proves: bool = True
) -> None:
    """Label best first, for at most `budget` expansions; see `Frontier` for `proves`.

    A label with mean μ and variance v has the bound 2λμ + v + d[node] − λ² for each slope λ, where
    d is the shortest distance at the tangent weights. A way on adds m ≥ 0 to the mean, and so 2mμ +
    m² to the square. So label A dominates B if μ(A) ≤ μ(B) and μ(A)² + v(A) ≤ μ(B)² + v(B).
    """
    graph = data.graph
    slopes = slopes[:4]
    tables = [graph.backward(data.tangent_weights(slope)).distance - slope**2 for slope in slopes]
    to_go = np.column_stack(tables).tolist()
    doubled = [2 * slope for slope in slopes]
    first = graph.first.tolist()
    heads = graph.head.tolist()
    means, variances = data.mean.tolist(), data.variance.tolist()
    settled = Settled()

    def expand(label: Pair) -> list[tuple[float, Pair]]:
        node, _, _, mean, variance = label
        if not settled.admit(node, [mean, mean * mean + variance]):
            return []
        children: list[tuple[float, Pair]] = []
        for arc in range(first[node], first[node + 1]):
            head = heads[arc]
            new_mean = mean + means[arc]
            new_variance = variance + variances[arc]
            pairs = zip(doubled, to_go[head], strict=True)
            bound = max(new_mean**2, *[d * new_mean + rest for d, rest in pairs]) + new_variance
            if bound < tracker.cutoff:
                child = head, arc, label, new_mean, new_variance
                if head == graph.target:
                    tracker.offer(graph.rows[arcs_of(child)])
                else:
                    children.append((bound, child))
        return children

    frontier: Frontier[Pair] = Frontier(tracker, "labels", _LABEL_BYTES, proves=proves)
    frontier.push(tracker.bound, (graph.source, -1, None, 0.0, 0.0))
    frontier.explore(expand, budget)
