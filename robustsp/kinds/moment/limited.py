"""The second moment within resource limits, and its several best paths.

At a slope λ, a path's second moment is its tangent weight, less λ², plus (μ − λ)². So the
budgeted search on those weights bounds it, and the bound is exact if the path found has mean λ.
"""

from __future__ import annotations

import math

import numpy as np

from robustsp.kinds.budgeted.lightest import offer_lightest, search_sums, with_cost
from robustsp.kinds.moment.problem import MomentCore
from robustsp.kinds.moment.tuning import TUNING
from robustsp.search.tracker import Tracker


def bound_within_limits(core: MomentCore, tracker: Tracker, effort: tuple[float, float]) -> float:
    """Move λ to the mean of the best feasible path for as long as that changes; return it."""
    graph = core.graph
    slope, tried = graph.backward(core.mean[graph.rows]).length, set[float]()
    while (
        slope not in tried and len(tried) < TUNING.most_slopes_within_limits and not tracker.closed
    ):
        tried.add(slope)
        found = offer_lightest(tracker, _weights(core, slope), effort, slope**2, wanted=1).rows
        slope = slope if found is None else math.fsum(core.mean[found])
        if tracker.wanted > 1:
            break
    return slope


def search_within_limits(core: MomentCore, tracker: Tracker, effort: tuple[float, float]) -> None:
    slope = bound_within_limits(core, tracker, effort)
    if tracker.closed or (tracker.rows is None and tracker.wanted == 1):
        return
    if tracker.wanted > 1:
        _list_best(core, tracker, slope, effort)
        return
    # A lower tangent weight does not imply a lower second moment. With the mean and the variance
    # as resources, a label dominates only if it is no higher in both, which does imply it.
    linear = with_cost(core, _weights(core, slope)).with_limit(
        core.mean, math.sqrt(tracker.objective)
    )
    linear = linear.with_limit(core.variance, tracker.objective)
    search_sums(linear, tracker, effort, constant=-(slope**2))


def _list_best(
    core: MomentCore, tracker: Tracker, slope: float, effort: tuple[float, float]
) -> None:
    """Paths that tie with the last one wanted yield only to the tangent at their own mean.

    If that does not end it either, the caller's partition of the paths is quicker than more labels.
    """
    labels = TUNING.labels_a_path_and_slope * tracker.wanted
    for _ in range(TUNING.slopes_for_a_list):
        share = min(effort[0], labels), min(effort[1], labels)
        search_sums(with_cost(core, _weights(core, slope)), tracker, share, constant=-(slope**2))
        if tracker.closed or tracker.rows is None:
            return
        slope, before = math.fsum(core.mean[tracker.rows]), slope
        labels *= 1 if slope != before else 4


def _weights(core: MomentCore, slope: float) -> np.ndarray:
    return np.where(core.closed, 0.0, core.mean) * (2 * slope) + core.variance
