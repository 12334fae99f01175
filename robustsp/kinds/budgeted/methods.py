"""The methods for budgeted uncertainty."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds.budgeted.beam_heuristic import Beams, with_beams
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.lightest import A_LOOK, A_SEARCH
from robustsp.kinds.budgeted.papers import lu_gzara
from robustsp.kinds.budgeted.papers.label_setting import ProfileRules, settle_by_cost
from robustsp.kinds.budgeted.papers.preprocessing import Completions, preprocess
from robustsp.kinds.budgeted.papers.sequential import solve_in_sequence
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.budgeted.sets.bounds import SetBounds
from robustsp.kinds.budgeted.sets.search import search_sets
from robustsp.kinds.budgeted.threshold import ThresholdSearch
from robustsp.kinds.budgeted.tuning import TUNING
from robustsp.kinds.kind import Method, Recipes, Settings, choice, formulation
from robustsp.kinds.recipes import leaves_a_gap, solve_mip, with_incumbent, within_memory
from robustsp.search.tracker import Tracker

_PAPERS = ("lu-gzara", "deterministic", "robust")


def first_look(tracker: Tracker) -> None:
    if (game := _game(tracker)) is not None:
        game.start(False, TUNING.rounds_of_a_look)
    else:
        ThresholdSearch(_data(tracker), tracker, reduce_only=True).run(*A_LOOK)


def _game(tracker: Tracker) -> SetBounds | None:
    """The game against the problem's sets, if thresholds cannot state them."""
    core = tracker.core
    assert isinstance(core, BudgetedCore)
    return None if Budgets.can_hold(core.sums) else SetBounds(core, tracker)


def _data(tracker: Tracker) -> Budgets:
    assert isinstance(tracker.core, BudgetedCore)
    return Budgets.of(tracker.core)


def _reduced(tracker: Tracker, reduction: str | None) -> tuple[Budgets, Completions]:
    data, completions = _data(tracker), Completions()
    if reduction is None:
        return data, completions
    with tracker.phase("reduction"):
        if reduction == "threshold":
            search = ThresholdSearch(data, tracker, reduce_only=True)
            with (
                within_memory(),
                with_beams(data, tracker),
            ):  # Cut short, it has proved no arc useless.
                search.run(*A_SEARCH)
                if len(search.rows_in_play()) > TUNING.arcs_worth_a_beam:
                    Beams(data, tracker).improve()
                data = data.keep(data.graph.mask_of(search.rows_in_play()))
        elif reduction == "lu-gzara":
            data = lu_gzara.reduce_graph(data, tracker)
        else:
            data, completions = preprocess(data, tracker, robust=reduction == "robust")
            tracker.raise_bound(completions.bound)
    tracker.notes["arcs_after"] = len(data.graph)
    return data, completions


def _rows_below(tracker: Tracker) -> Ints:
    if (game := _game(tracker)) is not None:
        game.start(reduces=True)
        return game.graph.rows[:0] if tracker.closed else game.useful_rows()
    search = ThresholdSearch(_data(tracker), tracker, reduce_only=True)
    search.run(TUNING.boxes_for_a_corridor, labels=0)
    return search.rows_in_play()


def _mip(tracker: Tracker, settings: Settings) -> None:
    if settings.reduce is not None and _game(tracker) is not None:
        with tracker.phase("reduction"):
            rows = _rows_below(tracker)
    elif settings.reduce is not None:
        rows = _reduced(tracker, settings.reduce)[0].graph.rows
    if settings.warm_start and tracker.rows is None and settings.reduce != "threshold":
        with tracker.phase("warm start"), within_memory():
            first_look(tracker)
    graph = tracker.core.graph
    if settings.reduce is not None:
        graph = graph.subgraph(np.flatnonzero(with_incumbent(graph, rows, tracker)))
    solve_mip(tracker, settings, graph)


def _search(tracker: Tracker, settings: Settings, boxes: float, labels: float) -> None:
    if (game := _game(tracker)) is not None:
        with tracker.phase("search"):
            return search_sets(
                game, labels / TUNING.labels_for_one_of_a_set, settings.reduce is not None
            )
    data = _data(tracker)
    with tracker.phase("search"), with_beams(data, tracker):
        search = ThresholdSearch(data, tracker, remove_arcs=settings.reduce is not None)
        return search.run(boxes, labels)


def _threshold(tracker: Tracker, settings: Settings) -> None:
    _search(tracker, settings, math.inf, math.inf)


def _auto(tracker: Tracker, settings: Settings) -> None:
    if leaves_a_gap(tracker, partial(_search, tracker, settings, *TUNING.before_the_milp)):
        _mip(tracker, settings)


def _mls(tracker: Tracker, settings: Settings) -> None:
    data, _ = _reduced(tracker, settings.reduce)
    with tracker.phase("search"):
        settle_by_cost(data, lu_gzara.ModifiedRules(data, tracker), tracker)


def _labeling(tracker: Tracker, settings: Settings) -> None:
    data, completions = _reduced(tracker, settings.reduce)
    with tracker.phase("search"):
        settle_by_cost(data, ProfileRules(data, completions), tracker)


def _sequential(tracker: Tracker, settings: Settings) -> None:
    is_sd = settings.options["variant"] == "sd"
    if settings.reduce == "paper":
        settings = replace(settings, reduce="deterministic" if is_sd else "lu-gzara")
    data, _ = _reduced(tracker, settings.reduce)
    with tracker.phase("search"):
        solve_in_sequence(data, tracker, halved=is_sd, preprocess_each=is_sd)


METHODS = {
    "auto": Method(
        _auto,
        "the threshold search, then the warm-started MILP for any gap that is left",
        ("threshold",),
        reduces=True,
        uses_solver=True,
        options=formulation("budgeted"),
    ),
    "mip": Method(
        _mip,
        "the dualized MILP, after reduction and a warm start",
        ("threshold", *_PAPERS),
        reduces=True,
        uses_solver=True,
        options=formulation("budgeted"),
    ),
    "threshold": Method(
        _threshold,
        "branch and bound on the thresholds, with Lagrangian bounds and labeling",
        ("threshold",),
        reduces=True,
    ),
    "mls": Method(
        _mls, "Lu and Gzara's modified label setting", (*_PAPERS, "threshold"), reduces=True
    ),
    "labeling": Method(
        _labeling,
        "the robust label setting of Di Puglia Pugliese, Guerriero and Poss",
        ("robust", "deterministic", "lu-gzara", "threshold"),
        reduces=True,
    ),
    "sequential": Method(
        _sequential,
        "one deterministic problem for each choice of thresholds",
        ("paper", *_PAPERS, "threshold"),
        reduces=True,
        options={"variant": choice("sd", "lu-gzara")},
    ),
}
METHODS = {
    name: replace(method, takes_resources=True, takes_sets=name in ("auto", "mip", "threshold"))
    for name, method in METHODS.items()
}
RECIPES = Recipes(
    METHODS,
    first_look,
    partial(_search, boxes=A_SEARCH[0], labels=A_SEARCH[1]),
    rows_below=_rows_below,
)
