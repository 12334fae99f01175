"""The methods for the second moment."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds.budgeted.lightest import A_LOOK
from robustsp.kinds.kind import Method, Recipes, Settings, choice, formulation, whole
from robustsp.kinds.moment.limited import bound_within_limits, search_within_limits
from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.papers import label_lists
from robustsp.kinds.moment.papers.label_correcting import LabelCorrecting
from robustsp.kinds.moment.papers.single_criterion import VARIANTS, single_criterion
from robustsp.kinds.moment.problem import MomentCore
from robustsp.kinds.moment.tangents import label_with_tangents, reduce_by_tangents
from robustsp.kinds.moment.tuning import TUNING
from robustsp.kinds.recipes import leaves_a_gap, solve_mip, with_incumbent, within_memory
from robustsp.search.tracker import Tracker

_REDUCTIONS = ("tangent",)
_REPRESENTATION = {"representation": choice("second-moment", "variance")}


def first_look(tracker: Tracker) -> list[float]:
    """The slopes that were tried, best first."""
    return _within_limits(tracker) + reduce_by_tangents(_data(tracker), tracker)[1]


def _within_limits(tracker: Tracker) -> list[float]:
    core = tracker.core
    assert isinstance(core, MomentCore)
    return [] if core.sums is None else [bound_within_limits(core, tracker, A_LOOK)]


def _data(tracker: Tracker) -> Moments:
    assert isinstance(tracker.core, MomentCore)
    return Moments.of(tracker.core)


def _reduced(tracker: Tracker, settings: Settings) -> tuple[Moments, list[float]]:
    if settings.reduce is None:
        return _data(tracker), []
    with tracker.phase("reduction"):
        _within_limits(tracker)
        data, slopes = reduce_by_tangents(_data(tracker), tracker)
    tracker.notes["arcs_after"] = len(data.graph)
    return data, slopes


def _labeling(tracker: Tracker, settings: Settings, labels: float = math.inf) -> None:
    core = tracker.core
    assert isinstance(core, MomentCore)
    if core.sums is not None or tracker.wanted > 1:
        with tracker.phase("search"):
            search_within_limits(core, tracker, (labels / TUNING.labels_a_box, labels))
        return
    data, slopes = _reduced(tracker, settings)
    with tracker.phase("search"):
        slopes = slopes or first_look(tracker)
        if not tracker.closed:
            label_with_tangents(data, slopes, tracker, labels)


def _rows_below(tracker: Tracker) -> Ints:
    return reduce_by_tangents(_data(tracker), tracker)[0].graph.rows


def _mip(tracker: Tracker, settings: Settings) -> None:
    data, slopes = _reduced(tracker, settings)
    graph = tracker.core.graph
    if settings.warm_start:
        with tracker.phase("warm start"), within_memory():
            slopes = slopes or first_look(tracker)
            # The labels only improve the incumbent; the proof is left to the solver.
            label_with_tangents(data, slopes, tracker, TUNING.labels_for_a_warm_start, proves=False)
    if settings.reduce is not None:
        graph = graph.subgraph(np.flatnonzero(with_incumbent(graph, data.graph.rows, tracker)))
    if tracker.rows is not None:
        slopes = [tracker.core.assess(tracker.rows)[1]["mean"], *slopes[:3]]
    solve_mip(tracker, settings, graph, slopes=list(dict.fromkeys(slopes)))


def _auto(tracker: Tracker, settings: Settings) -> None:
    if leaves_a_gap(tracker, partial(_labeling, tracker, settings, TUNING.labels_before_the_milp)):
        _mip(tracker, settings)


def _exact(order: Callable[[LabelCorrecting], None], tracker: Tracker, settings: Settings) -> None:
    data, _ = _reduced(tracker, settings)
    lists = label_lists.ParetoLists(data, settings.options["representation"] == "variance")
    with tracker.phase("search"):
        order(LabelCorrecting(data, lists, tracker))
    tracker.prove()


def _approximate(
    lists: Callable[[Moments, int], label_lists.LabelLists], tracker: Tracker, settings: Settings
) -> None:
    data = _with_plain_bound(tracker, settings)
    with tracker.phase("search"):
        LabelCorrecting(data, lists(data, settings.options["k"]), tracker).in_passes()


def _sca(tracker: Tracker, settings: Settings) -> None:
    data = _with_plain_bound(tracker, settings)
    with tracker.phase("search"):
        single_criterion(data, tracker, settings.options["variant"])


def _with_plain_bound(tracker: Tracker, settings: Settings) -> Moments:
    """The data for a heuristic, and the bound of the least mean with the least variance."""
    data, _ = _reduced(tracker, settings)
    mean, variance = (data.graph.forward(values).length for values in (data.mean, data.variance))
    tracker.raise_bound(mean**2 + variance)
    return data


METHODS = {
    "auto": Method(
        _auto,
        "labeling, then the warm-started MILP for any gap that is left",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("moment"),
    ),
    "mip": Method(
        _mip,
        "the MILP, with tangent cuts or SCIP's own square, after reduction and a warm start",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("moment"),
    ),
    "labeling": Method(
        _labeling,
        "best-first labeling with tangent bounds",
        _REDUCTIONS,
        reduces=True,
        takes_resources=True,
    ),
    "ebf": Method(
        partial(_exact, LabelCorrecting.in_passes),
        "Czekaj and Socha's extended Bellman-Ford algorithm",
        _REDUCTIONS,
        options=_REPRESENTATION,
    ),
    "glc": Method(
        partial(_exact, LabelCorrecting.by_queue),
        "Czekaj and Socha's generic label-correcting algorithm",
        _REDUCTIONS,
        options=_REPRESENTATION,
    ),
    "ebf-fc": Method(
        partial(_approximate, label_lists.FixedCapacityLists),
        "ebf with at most k labels a node",
        _REDUCTIONS,
        exact=False,
        options={"k": whole(2, least=1)},
    ),
    "ebf-si": Method(
        partial(_approximate, label_lists.SmartIndexLists),
        "ebf with one label in each of k + 1 ranges of the mean",
        _REDUCTIONS,
        exact=False,
        options={"k": whole(20, least=1)},
    ),
    "ebf-rv": Method(
        partial(_approximate, label_lists.RoundedLists),
        "ebf with dominance on moments rounded to k steps",
        _REDUCTIONS,
        exact=False,
        options={"k": whole(50, least=1)},
    ),
    "sca": Method(
        _sca,
        "shortest paths by one criterion, removing the worst arc by another",
        _REDUCTIONS,
        exact=False,
        options={"variant": choice("EV", *(each for each in VARIANTS if each != "EV"))},
    ),
}
RECIPES = Recipes(
    METHODS,
    first_look,
    list_best=partial(_labeling, labels=TUNING.labels_before_the_milp),
    rows_below=_rows_below,
)
