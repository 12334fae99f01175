"""The paths that no other beats in both mean and variance."""

from __future__ import annotations

import math

from robustsp.errors import InputError
from robustsp.kinds.moment.moments import Moments
from robustsp.problems import Evaluation
from robustsp.search.frontier import Frontier
from robustsp.search.partial_paths import Pair, arcs_of
from robustsp.search.tracker import Tracker, bytes_of
from robustsp.tolerances import CLEARLY_LESS

_LABEL_BYTES = 300
_TABULATING = 0.3  # Making a row of an evaluation takes this share of the time that it took.


def pareto_paths(data: Moments, tracker: Tracker, found: list[Evaluation]) -> None:
    """Append the evaluation of each such path to `found`, in order of rising mean.

    Labels are taken in order of their least final mean. So one is dominated exactly if a label
    before it, at its node or at the target, had no more variance.
    """
    sums = tracker.core.sums
    if sums is not None and len(sums.counted()) > 1:
        raise InputError("pareto_front cannot keep limits on resources; leave those out.")
    graph = data.graph
    mean_to_go, variance_to_go = (
        graph.backward(v).distance.tolist() for v in (data.mean, data.variance)
    )
    first = graph.first.tolist()
    heads = graph.head.tolist()
    means, variances = data.mean.tolist(), data.variance.tolist()
    least_variance = [math.inf] * graph.size
    last_mean = open_mean = -math.inf

    def promising(node: int, variance: float) -> bool:
        final = variance + variance_to_go[node]
        return (
            variance < least_variance[node] and final < least_variance[graph.target] * CLEARLY_LESS
        )

    def expand(label: Pair) -> list[tuple[float, Pair]]:
        nonlocal last_mean, open_mean
        node, _, _, mean, variance = label
        open_mean = mean + mean_to_go[node]
        if not promising(node, variance):
            return []
        least_variance[node] = variance
        if node == graph.target:
            if mean * CLEARLY_LESS <= last_mean:  # A tie in the mean, now with less variance.
                found.pop()
            last_mean = mean
            with tracker.phase("evaluation", _TABULATING):
                found.append(tracker.core.evaluation(graph.rows[arcs_of(label)]))
            tracker.memory_bytes -= bytes_of(found[-1])
            return []
        children: list[tuple[float, Pair]] = []
        for arc in range(first[node], first[node + 1]):
            head = heads[arc]
            new_mean = mean + means[arc]
            new_variance = variance + variances[arc]
            if promising(head, new_variance):
                children.append(
                    (new_mean + mean_to_go[head], (head, arc, label, new_mean, new_variance))
                )
        return children

    frontier: Frontier[Pair] = Frontier(tracker, "labels", _LABEL_BYTES, proves=False)
    frontier.push(0.0, (graph.source, -1, None, 0.0, 0.0))
    try:
        frontier.explore(expand)
    except BaseException:
        if found and open_mean * CLEARLY_LESS <= last_mean:  # An open label may yet win that tie.
            found.pop()
        raise
