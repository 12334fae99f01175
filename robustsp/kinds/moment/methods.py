"""How second-moment problems are solved."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from robustsp.arrays import Ints
from robustsp.kinds.budgeted.tuning import A_LOOK, Effort
from robustsp.kinds.kind import Generators, Kind, Reduction
from robustsp.kinds.method import Method, choice, whole
from robustsp.kinds.moment import generators
from robustsp.kinds.moment.limited import bound_within_limits, search_within_limits
from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.papers import label_lists
from robustsp.kinds.moment.papers.label_correcting import LabelCorrecting
from robustsp.kinds.moment.papers.single_criterion import VARIANTS, single_criterion
from robustsp.kinds.moment.problem import MomentCore, SecondMomentProblem
from robustsp.kinds.moment.tangents import label_with_tangents, reduce_by_tangents
from robustsp.kinds.moment.tuning import MomentTuning
from robustsp.kinds.recipes import auto, milp_method, mip, search_method
from robustsp.options import Options
from robustsp.search.stopping import within_memory
from robustsp.search.tracker import Tracker

_RULES = ("tangent",)
_FORMULATIONS = "strong", "textbook", "tangents"
_REPRESENTATION = {"representation": choice("second-moment", "variance")}


def _bounded(tracker: Tracker[MomentCore]) -> tuple[Moments, list[float]]:
    """The arcs that tangent bounds leave, and the slopes that were tried, best first."""
    if tracker.core.sums is not None:
        bound_within_limits(tracker, A_LOOK)
    return reduce_by_tangents(Moments.of(tracker.core), tracker)


def _reduced(tracker: Tracker[MomentCore], rule: str | None) -> tuple[Moments, list[float]]:
    """The same if there is a rule. Otherwise all arcs, and no slopes."""
    if rule is None:
        return Moments.of(tracker.core), []
    with tracker.phase("reduction"):
        data, slopes = _bounded(tracker)
    tracker.notes["arcs_after"] = len(data.graph)
    return data, slopes


def _label_for_the_milp(
    data: Moments, slopes: list[float], tracker: Tracker[MomentCore]
) -> list[float]:
    """Improve the incumbent, but leave the proof to the solver. Return the slopes for its MILP."""
    labels = tracker.tuning[MomentTuning].labels_for_a_warm_start
    if not tracker.closed:
        with within_memory():
            label_with_tangents(data, slopes, tracker, labels, proves=False)
    if tracker.rows is None:
        return slopes
    best_slope = math.fsum(tracker.core.mean[tracker.rows])
    return list(dict.fromkeys([best_slope, *slopes[:3]]))


def _exact(
    order: Callable[[LabelCorrecting], None], tracker: Tracker[MomentCore], options: Options
) -> None:
    data, _ = _reduced(tracker, options.reduction)
    lists = label_lists.ParetoLists(data, options.own["representation"] == "variance")
    with tracker.phase("search"):
        order(LabelCorrecting(data, lists, tracker))
    tracker.prove()


def _approximate(
    lists: Callable[[Moments, int], label_lists.LabelLists],
    tracker: Tracker[MomentCore],
    options: Options,
) -> None:
    data = _with_plain_bound(tracker, options)
    with tracker.phase("search"):
        LabelCorrecting(data, lists(data, options.own["k"]), tracker).in_passes()


def _sca(tracker: Tracker[MomentCore], options: Options) -> None:
    data = _with_plain_bound(tracker, options)
    with tracker.phase("search"):
        single_criterion(data, tracker, options.own["variant"])


def _with_plain_bound(tracker: Tracker[MomentCore], options: Options) -> Moments:
    """The data for a heuristic, and the bound of the least mean with the least variance."""
    data, _ = _reduced(tracker, options.reduction)
    least_mean = data.graph.forward(data.mean).length
    least_variance = data.graph.forward(data.variance).length
    tracker.raise_bound(least_mean**2 + least_variance)
    return data


GENERATORS: Generators = {
    "moment-random": generators.random_graph,
    "moment-exponential": generators.exponential,
    "moment-example": generators.example,
}
METHODS = {
    "auto": milp_method(
        auto, "labeling, then the warm-started MILP for any gap that is left", _RULES, _FORMULATIONS
    ),
    "mip": milp_method(
        mip,
        "the MILP, with tangent cuts or SCIP's own square, after reduction and a warm start",
        _RULES,
        _FORMULATIONS,
    ),
    "labeling": search_method("best-first labeling with tangent bounds", _RULES),
    "ebf": Method(
        partial(_exact, LabelCorrecting.in_passes),
        "Czekaj and Socha's extended Bellman-Ford algorithm",
        _RULES,
        options=_REPRESENTATION,
    ),
    "glc": Method(
        partial(_exact, LabelCorrecting.by_queue),
        "Czekaj and Socha's generic label-correcting algorithm",
        _RULES,
        options=_REPRESENTATION,
    ),
    "ebf-fc": Method(
        partial(_approximate, label_lists.FixedCapacityLists),
        "ebf with at most k labels a node",
        _RULES,
        exact=False,
        options={"k": whole(2, least=1)},
    ),
    "ebf-si": Method(
        partial(_approximate, label_lists.SmartIndexLists),
        "ebf with one label in each of k + 1 ranges of the mean",
        _RULES,
        exact=False,
        options={"k": whole(20, least=1)},
    ),
    "ebf-rv": Method(
        partial(_approximate, label_lists.RoundedLists),
        "ebf with dominance on moments rounded to k steps",
        _RULES,
        exact=False,
        options={"k": whole(50, least=1)},
    ),
    "sca": Method(
        _sca,
        "shortest paths by one criterion, removing the worst arc by another",
        _RULES,
        exact=False,
        options={"variant": choice("EV", *(each for each in VARIANTS if each != "EV"))},
    ),
}


class MomentKind(Kind[MomentCore]):
    problem_class = SecondMomentProblem
    generators = GENERATORS
    methods = METHODS
    formulations = _FORMULATIONS

    def first_path(self, tracker: Tracker[MomentCore]) -> None:
        _bounded(tracker)

    def reduce(self, tracker: Tracker[MomentCore], rule: str) -> Reduction:
        with tracker.phase("reduction"):
            data, slopes = _bounded(tracker)
            return Reduction(data.graph.rows, _label_for_the_milp(data, slopes, tracker))

    def search(
        self, tracker: Tracker[MomentCore], rule: str | None, gives_up: bool = False
    ) -> None:
        tuning = tracker.tuning[MomentTuning]
        labels = tuning.labels_before_the_milp if gives_up else math.inf
        if tracker.core.sums is not None or tracker.wanted > 1:
            with tracker.phase("search"):
                search_within_limits(tracker, Effort(labels / tuning.labels_a_box, labels))
            return
        data, slopes = _reduced(tracker, rule)
        with tracker.phase("search"):
            if not slopes:
                _, slopes = _bounded(tracker)
            if not tracker.closed:
                label_with_tangents(data, slopes, tracker, labels)

    def formulate(self, block: Any, core: MomentCore, scope: Any, formulation: str) -> Any:
        from robustsp.kinds.moment.formulation import build

        return build(block, core, scope, formulation)

    def rows_below(self, tracker: Tracker[MomentCore]) -> Ints:
        data, _ = reduce_by_tangents(Moments.of(tracker.core), tracker)
        return data.graph.rows

    def warm_start(self, tracker: Tracker[MomentCore]) -> Sequence[float]:
        data, slopes = _bounded(tracker)
        return _label_for_the_milp(data, slopes, tracker)

    def list_best(self, tracker: Tracker[MomentCore], rule: str | None) -> None:
        self.search(tracker, rule, gives_up=True)
