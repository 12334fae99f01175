"""Labeling on the few arcs that a relaxation favours."""

from __future__ import annotations

import math

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.search import search_routes
from robustsp.kinds.route.second_cost import Underestimate
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.tracker import Tracker


def search_corridors(
    tracker: Tracker[RouteCore], rows: Ints, floor: float, reduced_costs: Floats
) -> None:
    """Search ever more of the arcs, in order of their reduced costs, until the rest cannot win.

    The reduced costs r ≥ 0 are those of `rows` in the relaxation, whose value is `floor`. So
    cost(route) ≥ floor + Σ r, and a route over an arc a that is left out costs at least
    floor + r[a]. It gives up once one search does.
    """
    core = tracker.core
    order = reduced_costs.argsort(kind="stable")
    tuning = tracker.tuning[RouteTuning]
    effort = tuning.labels_before_the_milp / 4
    bounds = np.append(floor + reduced_costs[order], math.inf)
    count = tuning.first_arcs_a_node * core.graph.size
    second = None
    if not core.sums.gamma[0]:
        second = Underestimate(
            np.bincount(rows, reduced_costs, len(core.closed)).astype(float), floor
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
        count = math.ceil(tuning.widening * count)
