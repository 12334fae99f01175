"""Labeling on the few arcs that a relaxation favours."""

from __future__ import annotations

import math

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.node_penalties import Underestimate
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.search import search_routes
from robustsp.kinds.route.tuning import TUNING
from robustsp.search.tracker import Tracker


def search_corridors(
    tracker: Tracker, rows: Ints, effort: float, floor: float, lifts: Floats
) -> None:
    """Search ever more of the arcs, in order of their `lifts`, until the rest cannot win.

    The `lifts` ≥ 0 are the reduced costs of `rows` in the relaxation, whose value is `floor`. So
    cost(route) ≥ floor + Σ lifts, and a route over an arc that is left out costs at least `floor`
    plus that arc's lift.

    Gives up once one search does, after about `effort` labels.
    """
    core, order = tracker.core, lifts.argsort(kind="stable")
    assert isinstance(core, RouteCore)
    bounds = np.append(floor + lifts[order], math.inf)
    count = TUNING.first_arcs_a_node * core.graph.size
    second = (
        None
        if core.sums.gamma[0]
        else Underestimate(np.bincount(rows, lifts, len(core.closed)).astype(float), floor)
    )
    while not tracker.closed:
        count = min(count, int(bounds.searchsorted(tracker.cutoff)))
        with tracker.part(core.keeping(rows[order[:count]])) as few:
            if few.core.graph.has_route():
                search_routes(few, effort, second=second)
            else:
                few.prove()
        if not few.closed:
            return
        tracker.raise_bound(bounds[count])
        count = math.ceil(TUNING.widening * count)
