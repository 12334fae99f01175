"""The methods for scenarios."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds.kind import Method, Recipes, Settings, formulation
from robustsp.kinds.recipes import leaves_a_gap, solve_mip, with_incumbent
from robustsp.kinds.scenarios.bounds import ScenarioBounds
from robustsp.kinds.scenarios.deadlines import DeadlineBounds
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.kinds.scenarios.tuning import TUNING
from robustsp.search.games.depth_first import DepthFirst
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.risks import CountingRisk

_REDUCTIONS = ("weights",)


def _fan(tracker: Tracker) -> ScenarioBounds:
    assert isinstance(tracker.core, ScenarioCore)
    counts = isinstance(tracker.core.risk, CountingRisk)
    return (DeadlineBounds if counts else ScenarioBounds)(tracker.core, tracker)


def first_look(tracker: Tracker) -> None:
    _fan(tracker).start(False, TUNING.rounds_of_a_look)


def _bounded(tracker: Tracker, settings: Settings) -> ScenarioBounds:
    with tracker.phase("reduction"):
        (fan := _fan(tracker)).start(settings.reduce is not None)
    tracker.notes["arcs_after"] = len(fan.graph)
    return fan


def _labeling(tracker: Tracker, settings: Settings, labels: float = math.inf) -> None:
    fan = _bounded(tracker, settings)
    if not tracker.closed:
        with tracker.phase("search"):
            search_in_parts(fan, tracker, labels)


def _rows_below(tracker: Tracker) -> Ints:
    (fan := _fan(tracker)).start(reduces=True)
    return fan.graph.rows[:0] if tracker.closed else fan.useful_rows()


def _mip(tracker: Tracker, settings: Settings) -> None:
    graph, directions = tracker.core.graph, []
    if settings.reduce is not None or settings.warm_start:
        fan = _bounded(tracker, settings)
        rows, directions = fan.graph.rows, fan.directions[-5:]
        if settings.warm_start and not tracker.closed:
            with tracker.phase("warm start"):
                DepthFirst(fan, tracker).run(TUNING.labels_for_a_warm_start, proves=False)
        if settings.reduce is not None:
            rows = rows if tracker.closed else fan.useful_rows()
            graph = graph.subgraph(np.flatnonzero(with_incumbent(graph, rows, tracker)))
    solve_mip(tracker, settings, graph, directions=directions)


def _auto(tracker: Tracker, settings: Settings) -> None:
    if leaves_a_gap(tracker, partial(_labeling, tracker, settings, TUNING.labels_before_the_milp)):
        _mip(tracker, settings)


METHODS = {
    "auto": Method(
        _auto,
        "labeling, then the warm-started MILP for any gap that is left",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("scenarios"),
    ),
    "mip": Method(
        _mip,
        "the MILP, after reduction and a warm start",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("scenarios"),
    ),
    "labeling": Method(
        _labeling,
        "depth-first search, bounded by shortest paths under weighted scenarios",
        _REDUCTIONS,
        reduces=True,
        takes_resources=True,
    ),
}
RECIPES = Recipes(METHODS, first_look, list_best=_labeling, rows_below=_rows_below)
