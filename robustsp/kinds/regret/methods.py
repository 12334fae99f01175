"""The methods for minmax regret."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial

from robustsp.arrays import Ints
from robustsp.errors import InputError
from robustsp.kinds.budgeted.lightest import A_LOOK, offer_lightest
from robustsp.kinds.kind import Method, Recipes, Settings, formulation, whole
from robustsp.kinds.recipes import leaves_a_gap, solve_mip, with_incumbent, within_memory
from robustsp.kinds.regret import path_tree
from robustsp.kinds.regret.double_oracle import Play
from robustsp.kinds.regret.layered import Layers, label_layers
from robustsp.kinds.regret.oracle_branching import branch_with_oracle
from robustsp.kinds.regret.problem import RegretCore
from robustsp.kinds.regret.reduction import play, reduce_both_sides
from robustsp.kinds.regret.sides import Sides
from robustsp.kinds.regret.tuning import TUNING
from robustsp.network.graph import Graph
from robustsp.search.tracker import Tracker

_REDUCTIONS = "double-oracle", "branching"


def first_look(tracker: Tracker) -> None:
    _sides(tracker).offer_midpoint(tracker)
    if tracker.core.sums is not None and not tracker.closed:
        offer_lightest(tracker, tracker.core.typical_costs(), A_LOOK)


def _sides(tracker: Tracker) -> Sides:
    assert isinstance(tracker.core, RegretCore)
    return Sides.of(tracker.core)


def _reduced(tracker: Tracker, settings: Settings, in_haste: bool = False) -> Play:
    sides = _sides(tracker)
    if settings.reduce is None:
        return replace(Play.of(sides), in_haste=in_haste)
    with tracker.phase("reduction"):
        state = reduce_both_sides(sides, tracker, in_haste=in_haste)
        tracker.notes["root_bound"] = tracker.bound
        if settings.reduce == "branching" and not tracker.closed:
            with within_memory():
                state = branch_with_oracle(
                    state, tracker, TUNING.nodes_of_a_reduction, TUNING.arcs_for_a_solver
                )
    left = (0, 0) if tracker.closed else (int(state.sides.candidate.sum()), len(state.sides.graph))
    tracker.notes.update(arcs_after=left[0], rival_arcs=left[1])
    return state


def _with_first_path(tracker: Tracker, settings: Settings, in_haste: bool = False) -> Play:
    """The reduced problem, with the midpoint path offered; a reduction starts from that anyway."""
    if settings.reduce is None:
        first_look(tracker)
    return _reduced(tracker, settings, in_haste)


def _for_the_solver(tracker: Tracker, settings: Settings, state: Play) -> Sides:
    """The sides of a MILP: after a reduction, with the incumbent and its rivals let in again."""
    if settings.reduce is None:
        if settings.warm_start:
            with tracker.phase("warm start"):
                first_look(tracker)
        return state.sides
    with tracker.phase("reduction"):
        sides, kept = _sides(tracker), state.sides.graph.rows[state.sides.candidate]
        sides = sides.narrowed(with_incumbent(sides.graph, kept, tracker)).without_idle_rivals()
    tracker.notes.update(arcs_after=int(sides.candidate.sum()), rival_arcs=len(sides.graph))
    return sides


def _mip(tracker: Tracker, settings: Settings, state: Play | None = None) -> None:
    sides = _for_the_solver(tracker, settings, state or _reduced(tracker, settings))
    solve_mip(tracker, settings, sides.path_graph(), sides.graph)


def _auto(tracker: Tracker, settings: Settings) -> None:
    if not leaves_a_gap(tracker, partial(_label_if_narrow, tracker)):
        return
    state = _reduced(tracker, settings, in_haste=True)
    with within_memory(), _layers_on_call(state, tracker):
        nodes = TUNING.nodes_before_the_milp if settings.reduce else 0
        state = _branch(tracker, state, nodes, TUNING.nodes_of_a_stall)
    if not tracker.closed:
        _mip(tracker, settings, state)


def _label_if_narrow(tracker: Tracker) -> None:
    graph = tracker.core.graph
    with tracker.phase("search"):
        is_sparse = len(graph) <= TUNING.widest_for_layers * graph.size
        if tracker.core.sums is None and is_sparse and graph.is_acyclic():
            sides = _sides(tracker)
            sides.offer_midpoint(tracker)
            layers = None if tracker.closed else Layers.find(sides, tracker)
            if layers is not None and layers.width <= TUNING.widest_for_layers:
                label_layers(layers, tracker, TUNING.most_labels_in_a_layer)


def _layers_on_call(root: Play, tracker: Tracker) -> AbstractContextManager[None]:
    """Where many paths tie, branching is slow. But the candidates may be narrow and acyclic."""
    hops = 0 if tracker.rows is None else len(tracker.rows)
    is_small = root.sides.candidate.sum() <= TUNING.most_candidates_a_hop * hops
    may_fit = is_small and tracker.core.sums is None and root.corridor is None
    tries = list(TUNING.labels_in_a_layer_of_candidates) if may_fit else []

    @cache
    def candidates() -> Sides:
        """A root that was played in haste has kept more than it needs."""
        sides = play(replace(root, in_haste=False), tracker, TUNING.most_rounds, publish=True).sides
        return sides.keep(sides.candidate)

    def label() -> None:
        if not tries:
            return
        sides = candidates()
        layers = None if tracker.closed else Layers.find(sides, tracker)
        if (
            layers is None
            or layers.width > TUNING.widest_for_layers
            or label_layers(layers, tracker, tries.pop(0), lacks_rivals=True)
        ):
            tries.clear()

    return tracker.helped_by(label, TUNING.rounds_before_layers, 1)


def _branch(tracker: Tracker, state: Play, nodes: float, patience: float = math.inf) -> Play:
    with tracker.phase("search"):
        if tracker.closed or not nodes:
            return state
        return branch_with_oracle(state, tracker, nodes, patience=patience)


def _oracle_branching(tracker: Tracker, settings: Settings) -> None:
    _branch(tracker, _with_first_path(tracker, settings, in_haste=True), math.inf)


def _list_best(tracker: Tracker, settings: Settings) -> None:
    _branch(
        tracker, _with_first_path(tracker, settings), TUNING.nodes_before_the_milp * tracker.wanted
    )


def _rows_below(tracker: Tracker) -> Ints:
    state = reduce_both_sides(_sides(tracker), tracker, seeks_paths=False)
    if not tracker.closed:
        state = branch_with_oracle(
            state, tracker, TUNING.nodes_for_a_corridor, TUNING.arcs_for_a_solver
        )
    return state.sides.graph.rows[state.sides.candidate & (not tracker.closed)]


def _needed_rivals(core: RegretCore, rows: Ints) -> Graph:
    sides = Sides.of(core)
    return sides.narrowed(sides.graph.mask_of(rows)).without_idle_rivals().graph


def _searching(
    search: Callable[[Sides, Tracker], None], tracker: Tracker, settings: Settings
) -> None:
    state = _reduced(tracker, settings)
    if not tracker.closed:
        with tracker.phase("search"):
            search(state.sides, tracker)


def _layered(tracker: Tracker, settings: Settings) -> None:
    if (layers := Layers.find(_sides(tracker), tracker)) is None:
        raise InputError(
            "layered needs an acyclic graph, but the arcs between the source and the target "
            "form a cycle. Use method='auto'."
        )
    state = _with_first_path(tracker, settings)
    if settings.reduce is not None and not tracker.closed:
        layers = Layers.find(state.sides, tracker)
    if layers is not None and not tracker.closed:
        with tracker.phase("search"):
            label_layers(layers, tracker)


def _midpoint(tracker: Tracker, settings: Settings) -> None:
    _with_first_path(tracker, settings)


def _benders(tracker: Tracker, settings: Settings, single_tree: bool = False) -> None:
    from robustsp.kinds.regret.benders import BendersJudge
    from robustsp.milp.cut_loop import solve_formulation

    state = _reduced(tracker, settings)
    sides = _for_the_solver(tracker, settings, state)
    judge = BendersJudge(sides, state.rivals, tracker, settings.options["preamble"], single_tree)
    solve_formulation(judge, tracker, settings.solver, settings.warm_start)


METHODS = {
    "auto": Method(
        _auto,
        "layered on narrow acyclic graphs; else the reduction, oracle-branching and the MILP",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("regret"),
    ),
    "mip": Method(
        _mip,
        "Karaşan's MILP, after reduction and a warm start",
        _REDUCTIONS[::-1],
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options=formulation("regret"),
    ),
    "benders": Method(
        _benders,
        "Montemanni and Gambardella's Benders decomposition",
        _REDUCTIONS,
        warm_starts=False,
        uses_solver=True,
        options={"preamble": whole(2, least=0)},
    ),
    "branch-and-cut": Method(
        partial(_benders, single_tree=True),
        "Benders decomposition in one search tree, on SCIP",
        _REDUCTIONS,
        reduces=True,
        uses_solver=True,
        solvers=("scip",),
        options={"preamble": whole(2, least=0)},
    ),
    "branch-and-bound": Method(
        partial(_searching, path_tree.branch_and_bound),
        "the branch and bound of Montemanni, Gambardella and Donati",
        _REDUCTIONS,
    ),
    "ranking": Method(
        partial(_searching, path_tree.rank_by_upper_cost),
        "paths in order of upper cost until the bound closes",
        _REDUCTIONS,
    ),
    "oracle-branching": Method(
        _oracle_branching,
        "branch and bound with the double-oracle bound",
        _REDUCTIONS,
        takes_resources=True,
        reduces=True,
    ),
    "layered": Method(_layered, "labeling, for narrow acyclic graphs only", _REDUCTIONS),
    "midpoint": Method(
        _midpoint,
        "the shortest path at the midpoints, within twice the optimum",
        _REDUCTIONS,
        exact=False,
    ),
}
RECIPES = Recipes(METHODS, first_look, _list_best, _needed_rivals, rows_below=_rows_below)
