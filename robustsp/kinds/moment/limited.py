"""The second moment within resource limits, and its several best paths.

At a slope λ, a path's second moment is its tangent weight, less λ², plus (μ − λ)². So the
budgeted search on those weights bounds it, and the bound is exact if the path found has mean λ.
"""

from __future__ import annotations

import math

import numpy as np

from robustsp.kinds.budgeted.lightest import offer_lightest, search_sums, with_cost
from robustsp.kinds.budgeted.tuning import Effort
from robustsp.kinds.moment.problem import MomentCore
from robustsp.kinds.moment.tuning import MomentTuning
from robustsp.search.tracker import Tracker


def bound_within_limits(tracker: Tracker[MomentCore], effort: Effort) -> float:
    """Move λ to the mean of the best feasible path for as long as that changes; return it."""
    core = tracker.core
    most_slopes = tracker.tuning[MomentTuning].most_slopes_within_limits
    slope = core.graph.backward(core.mean[core.graph.rows]).length
    tried: set[float] = set()
    while slope not in tried and len(tried) < most_slopes and not tracker.closed:
        tried.add(slope)
        lightest = offer_lightest(tracker, _weights(core, slope), effort, slope**2, wanted=1).rows
        if lightest is not None:
            slope = math.fsum(core.mean[lightest])
        if tracker.wanted > 1:
            break
    return slope


def search_within_limits(tracker: Tracker[MomentCore], effort: Effort) -> None:
    core = tracker.core
    slope = bound_within_limits(tracker, effort)
    if tracker.closed or (tracker.rows is None and tracker.wanted == 1):
        return
    if tracker.wanted > 1:
        _list_best(tracker, slope, effort)
        return
    # A lower tangent weight does not imply a lower second moment. With the mean and the variance
    # as resources, a label dominates only if it is no higher in both, which does imply it.
    linear = with_cost(core, _weights(core, slope))
    linear = linear.with_limit(core.mean, math.sqrt(tracker.objective))
    linear = linear.with_limit(core.variance, tracker.objective)
    search_sums(linear, tracker, effort, constant=-(slope**2))


def _list_best(tracker: Tracker[MomentCore], slope: float, effort: Effort) -> None:
    """Search at a few slopes, each the mean of the last path of the list so far.

    Only the tangent at that mean can rule out the paths that tie with that last path. If the list
    is still open after those slopes, the caller's partition is quicker than more labels.
    """
    core = tracker.core
    tuning = tracker.tuning[MomentTuning]
    labels = tuning.labels_a_path_and_slope * tracker.wanted
    for _ in range(tuning.slopes_for_a_list):
        share = Effort(min(effort.boxes, labels), min(effort.labels, labels))
        search_sums(with_cost(core, _weights(core, slope)), tracker, share, constant=-(slope**2))
        if tracker.closed or tracker.rows is None:
            return
        last_mean = math.fsum(core.mean[tracker.rows])
        if last_mean == slope:
            labels *= 4
        slope = last_mean


def _weights(core: MomentCore, slope: float) -> np.ndarray:
    return np.where(core.closed, 0.0, core.mean) * (2 * slope) + core.variance
