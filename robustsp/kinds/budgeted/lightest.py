"""The budgeted search in the service of other kinds: the lightest paths within their limits."""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.budgeted.sets.bounds import SetBounds
from robustsp.kinds.budgeted.sets.search import search_sets
from robustsp.kinds.budgeted.threshold import ThresholdSearch
from robustsp.kinds.budgeted.tuning import UNLIMITED, Effort
from robustsp.problems import Core
from robustsp.search.tracker import Tracker
from robustsp.tolerances import DOT_ERROR
from robustsp.uncertainty.sums import Sums


def with_cost(core: Core, weights: Floats) -> BudgetedCore:
    """The budgeted problem with the limits of another, and these weights by row as its cost."""
    sums = Sums.of_cost(weights)
    sums = sums if core.sums is None else core.sums.with_cost_of(sums)
    return core.on_same_graph(
        BudgetedCore(core.network, core.source, core.target, core.closed, sums)
    )


def least_use(core: Core, index: int) -> BudgetedCore:
    """The problem of the least robust use of one of another's resources, with no limits."""
    assert core.sums is not None
    return BudgetedCore(core.network, core.source, core.target, core.closed, core.sums.alone(index))


def search_sums(
    core: BudgetedCore,
    tracker: Tracker,
    effort: Effort = UNLIMITED,
    rows: Ints | None = None,
    constant: float = 0.0,
) -> None:
    """Search by thresholds, or by the game if the sets need it; within these ascending rows.

    The tracker's problem may be another, whose objective is at least this cost plus `constant`.
    """
    if Budgets.can_hold(core.sums):
        data = Budgets.of(core, rows)
        data.fixed[0] = constant
        ThresholdSearch(data, tracker).run(effort)
        return
    graph = core.graph if rows is None else core.graph.subgraph(np.sort(core.graph.arcs_at(rows)))
    if graph.has_route():
        search_sets(SetBounds(core, tracker, graph, constant), effort.labels)
    else:
        tracker.prove()


def offer_lightest(
    tracker: Tracker,
    weights: Floats,
    effort: Effort,
    offset: float | None = None,
    wanted: int | None = None,
    rows: Ints | None = None,
) -> Tracker:
    """Offer the feasible paths of least weight, as many as are wanted, and return that search.

    With an `offset`, objective(p) ≥ weight(p) − `offset` for every path p, which gives a bound too.
    `rows` are the arcs that are still in the running, if not all.
    """
    core = with_cost(tracker.core, weights)
    scratch = tracker.scratch(core, wanted=wanted or tracker.wanted)
    if offset is not None:
        scratch.discard_from((tracker.cutoff + offset) * (1 + DOT_ERROR))
    try:
        search_sums(core, scratch, effort, rows)
    finally:
        for _, path in scratch.found:
            tracker.offer(path)
    if scratch.closed and len(scratch.found) < scratch.wanted:
        tracker.prove()  # There are no other paths, or none that could be better.
    elif offset is not None:
        tracker.raise_bound(scratch.bound - offset)
    return scratch
