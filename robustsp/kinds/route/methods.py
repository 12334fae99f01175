"""The methods for routes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from robustsp.kinds.kind import Method, Recipes, Settings, formulation
from robustsp.kinds.recipes import leaves_a_gap, search_to_the_end, within_memory
from robustsp.kinds.route.corridors import search_corridors
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.search import search_routes
from robustsp.kinds.route.tuning import TUNING
from robustsp.kinds.route.windows import Windows
from robustsp.search.tracker import Tracker

_REDUCTIONS = ("windows",)


def first_look(tracker: Tracker) -> None:
    search_routes(tracker, 0)


def _labeling(tracker: Tracker, settings: Settings, labels: float = math.inf) -> None:
    with tracker.phase("search"):
        search_routes(tracker, labels)


def _mip(tracker: Tracker, settings: Settings) -> None:
    core = tracker.core
    assert isinstance(core, RouteCore)
    if settings.warm_start:  # It gives only a route; the proof is left to the solver.
        with tracker.phase("warm start"), within_memory():
            look = tracker.scratch(core)
            try:
                search_routes(look, TUNING.labels_for_a_warm_start)
            finally:
                if look.rows is not None:
                    tracker.accept(look.rows, look.objective)
    _solve_model(tracker, settings, core, with_labels=False)


def _solve_model(tracker: Tracker, settings: Settings, core: RouteCore, with_labels: bool) -> None:
    graph = core.graph
    if settings.reduce is not None:
        graph = graph.subgraph(np.flatnonzero(Direction.of(core).graph.arcs_at(graph.rows) >= 0))
        tracker.notes["arcs_after"] = len(graph)
    if not graph.has_route():
        return tracker.prove()
    with tracker.phase("model"):
        from robustsp.kinds.route.visit_cuts import route_judge
        from robustsp.milp.cut_loop import solve_formulation
        from robustsp.modeling.building import model_of

    options = {"formulation": settings.options["formulation"], "with_order": False}
    labels = TUNING.labels_before_the_milp / 4
    on_bounds = partial(search_corridors, tracker, graph.rows, labels) if with_labels else None
    build = partial(model_of, core, **options)
    judge = route_judge(tracker, build, graph, settings.solver, on_bounds)
    return solve_formulation(judge, tracker, settings.solver, settings.warm_start)


def _auto(tracker: Tracker, settings: Settings) -> None:
    core = tracker.core
    assert isinstance(core, RouteCore)
    # The rows of windows are too weak for the MILP to be of help.
    has_only_capacities = all(windows.is_plain for windows in core.windows)
    labels = TUNING.labels_before_the_milp if has_only_capacities else math.inf
    if leaves_a_gap(tracker, partial(_labeling, tracker, settings, labels)):
        _solve_model(tracker, settings, core, with_labels=True)


def _diagnose(core: RouteCore, seconds: float) -> str:
    """Name a resource that no route can keep, whatever the others do."""
    free = Windows.within(math.inf, len(core.prizes))
    for index, name in enumerate(core.sums.names[1:]):
        windows = tuple(w if n == index else free for n, w in enumerate(core.windows))
        alone = Tracker(replace(core, windows=windows, prepared={}), seconds / len(core.windows))
        if len(windows) > 1:
            search_to_the_end(partial(first_look, alone))
        if len(windows) == 1 or (alone.closed and alone.rows is None):
            what = "limits" if core.windows[index].is_plain else "windows"
            return f"no route keeps the {what} of {name}"
    return "no route keeps the limits and windows of all resources at once"


METHODS = {
    "auto": Method(
        _auto,
        "labeling; for long routes with only capacities, then the MILP",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("route"),
    ),
    "mip": Method(
        _mip,
        "the MILP, with cuts against cycles, after a warm start",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("route"),
    ),
    "labeling": Method(
        _labeling,
        "beams and sweeps of labels that remember some of their nodes",
        _REDUCTIONS,
        reduces=True,
        takes_resources=True,
    ),
}
RECIPES = Recipes(METHODS, first_look, diagnose=_diagnose)
