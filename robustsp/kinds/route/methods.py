"""How routes are found."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds import kind_of
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.kind import Generators, Kind, Reduction, unless_trivial
from robustsp.kinds.recipes import auto, milp_method, mip, search_method
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.generators import vehicles
from robustsp.kinds.route.problem import RouteCore, RouteProblem
from robustsp.kinds.route.search import WantedRoutes, search_routes
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.kinds.route.windows import Windows
from robustsp.options import Options
from robustsp.search.stopping import search_quietly, search_to_the_end
from robustsp.search.tracker import SolveState, Tracker

_RULES = ("windows",)
_FORMULATIONS = ("strong",)
GENERATORS: Generators = {"vehicles": vehicles}
METHODS = {
    "auto": milp_method(
        auto, "labeling; for long routes with only capacities, then the MILP", _RULES, _FORMULATIONS
    ),
    "mip": milp_method(
        mip, "the MILP, with cuts against cycles, after a warm start", _RULES, _FORMULATIONS
    ),
    "labeling": search_method(
        "beams and sweeps of labels that remember some of their nodes", _RULES
    ),
}


class RouteKind(Kind[RouteCore]):
    problem_class = RouteProblem
    generators = GENERATORS
    methods = METHODS
    formulations = _FORMULATIONS

    def first_path(self, tracker: Tracker[RouteCore]) -> None:
        search_routes(tracker, effort=0)

    def reduce(self, tracker: Tracker[RouteCore], rule: str) -> Reduction:
        """Keep the arcs that can be taken within the windows."""
        return Reduction(Direction.of(tracker.core).graph.rows)

    def search(self, tracker: Tracker[RouteCore], rule: str | None, gives_up: bool = False) -> None:
        if gives_up and (plain := _as_a_budgeted_path(tracker.core)) is not None:
            _search_as(plain, tracker, rule and "threshold")
        if tracker.closed:
            return
        labels = math.inf
        # The rows of windows are too weak for the MILP to be of help.
        if gives_up and all(windows.is_plain for windows in tracker.core.windows):
            labels = tracker.tuning[RouteTuning].labels_before_the_milp
        with tracker.phase("search"):
            search_routes(tracker, labels)

    def price(self, tracker: Tracker[RouteCore], count: int) -> list[Ints]:
        """For more routes than one, it may stop before the proof once it has met some."""
        if count == 1:
            return super().price(tracker, count)
        wanted = WantedRoutes(tracker.cutoff, count, is_exact=False)
        search_quietly(partial(unless_trivial, search_routes, tracker, math.inf, wanted))
        scored = [(tracker.core.objective(rows), rows) for rows in wanted.with_the_best(tracker)]
        scored.sort(key=lambda pair: pair[0])
        return [rows for cost, rows in scored[:count] if cost < wanted.below]

    def formulate(self, block: Any, core: RouteCore, scope: Any, formulation: str) -> Any:
        from robustsp.kinds.route.formulation import build

        return build(block, core, scope, formulation)

    def warm_start(self, tracker: Tracker[RouteCore]) -> Sequence[Any]:
        """Only the route is taken from the search, so that the proof is left to the solver."""
        with tracker.part(tracker.core) as own:
            search_routes(own, tracker.tuning[RouteTuning].labels_for_a_warm_start)
        return ()

    def judge(self, tracker: Tracker[RouteCore], scope: Any, options: Options) -> Any:
        from robustsp.kinds.route.visit_cuts import route_judge

        return route_judge(tracker, scope, options, labels_corridors=options.method == "auto")

    def diagnose(self, core: RouteCore, state: SolveState) -> str:
        """Name a resource that no route can keep, whatever the others do."""
        count = len(core.windows)
        for index, name in enumerate(core.sums.names[1:]):
            if count == 1 or self._is_infeasible_alone(core, index, state):
                what = "limits" if core.windows[index].is_plain else "windows"
                return f"no route keeps the {what} of {name}"
        return "no route keeps the limits and windows of all resources at once"

    def _is_infeasible_alone(self, core: RouteCore, index: int, state: SolveState) -> bool:
        """Whether a first look proves that no route keeps the windows of this one resource."""
        windows = [Windows.within(math.inf, len(core.prizes))] * len(core.windows)
        windows[index] = core.windows[index]
        seconds = state.remaining / (len(windows) - index)
        relaxed = replace(core, windows=tuple(windows), prepared={})
        alone = Tracker(relaxed, seconds, tuning=state.tuning)
        search_to_the_end(partial(self.first_path, alone))
        return alone.closed and alone.rows is None


def _as_a_budgeted_path(core: RouteCore) -> BudgetedCore | None:
    """The same problem, if no cycle can pay and each resource has only a limit."""
    has_only_limits = all(each.is_plain and each.least <= 0 for each in core.windows)
    has_extras = core.is_round_trip or core.prizes.any() or core.subsets is not None
    if has_extras or not has_only_limits or core.sums.nominal.min() < 0:
        return None
    limits = np.array([math.inf, *(each.latest[0] for each in core.windows)])
    sums = replace(core.sums, limit=limits)
    return BudgetedCore(core.network, core.source, core.target, core.closed, sums).on_graph(
        core.graph
    )


def _search_as(plain: BudgetedCore, tracker: Tracker[RouteCore], rule: str | None) -> None:
    """A route's limits allow less rounding than a path's, so the path is judged again."""
    step = tracker.step(plain)
    try:
        kind_of(plain).search(step, rule, gives_up=True)
    finally:
        if step.rows is not None:
            tracker.offer(step.rows)
        tracker.raise_bound(step.bound)
