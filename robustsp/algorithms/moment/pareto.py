"""The paths that no other beats in both mean and variance."""

from __future__ import annotations

import math

from robustsp.algorithms.frontier import Frontier, Label, arcs_of
from robustsp.algorithms.moment.moments import Moments
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Ints

_LABEL_BYTES = 300
_CLEARLY_LESS = 1 - 1e-12


def pareto_paths(data: Moments, tracker: Tracker, found: list[Ints]) -> None:
    """Append the rows of each such path to `found`, in order of rising mean.

    Labels are taken in order of their least final mean. So one is dominated exactly if a label
    before it, at its node or at the target, had no more variance.
    """
    graph = data.graph
    mean_to_go, variance_to_go = (
        graph.backward(v).distance.tolist() for v in (data.mean, data.variance)
    )
    first, heads = graph.first.tolist(), graph.head.tolist()
    means, variances = data.mean.tolist(), data.variance.tolist()
    least_variance = [math.inf] * graph.size
    last_mean = open_mean = -math.inf

    def promising(node: int, variance: float) -> bool:
        final = variance + variance_to_go[node]
        return (
            variance < least_variance[node] and final < least_variance[graph.target] * _CLEARLY_LESS
        )

    def expand(label: Label) -> list[tuple[float, Label]]:
        nonlocal last_mean, open_mean
        node, _, _, mean, variance = label
        open_mean = mean + mean_to_go[node]
        if not promising(node, variance):
            return []
        least_variance[node] = variance
        if node == graph.target:
            if mean * _CLEARLY_LESS <= last_mean:  # A tie in the mean, now with less variance.
                found.pop()
            last_mean = mean
            found.append(graph.rows[arcs_of(label)])
            return []
        children = (
            (heads[arc], arc, label, mean + means[arc], variance + variances[arc])
            for arc in range(first[node], first[node + 1])
        )
        return [(c[3] + mean_to_go[c[0]], c) for c in children if promising(c[0], c[4])]

    frontier: Frontier[Label] = Frontier(tracker, "labels", _LABEL_BYTES, elsewhere=-math.inf)
    frontier.push(0.0, (graph.source, -1, None, 0.0, 0.0))
    try:
        frontier.explore(expand)
    except BaseException:
        if found and open_mean * _CLEARLY_LESS <= last_mean:  # An open label may yet win that tie.
            found.pop()
        raise
