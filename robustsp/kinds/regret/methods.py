"""How regret problems are solved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from robustsp.arrays import Ints
from robustsp.errors import InputError
from robustsp.kinds.budgeted.lightest import offer_lightest
from robustsp.kinds.budgeted.tuning import A_LOOK
from robustsp.kinds.kind import Generators, Kind, Reduction
from robustsp.kinds.method import Method, whole
from robustsp.kinds.recipes import auto, milp_method, mip, search_method
from robustsp.kinds.regret import generators, path_tree
from robustsp.kinds.regret.double_oracle import Play
from robustsp.kinds.regret.layered import Layers, label_layers
from robustsp.kinds.regret.narrow_graphs import helped_by_layers, label_if_narrow
from robustsp.kinds.regret.oracle_branching import branch_with_oracle
from robustsp.kinds.regret.problem import RegretCore, RegretProblem
from robustsp.kinds.regret.reduction import reduce_both_sides
from robustsp.kinds.regret.sides import Sides
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.network.graph import Graph
from robustsp.options import Options
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.games.tangents import TangentBounds
from robustsp.search.stopping import within_memory
from robustsp.search.tracker import Tracker

_RULES = "double-oracle", "branching"


def _first_path(tracker: Tracker[RegretCore]) -> None:
    core = tracker.core
    Sides.of(core).offer_midpoint(tracker)
    if core.sums is not None and not tracker.closed:
        offer_lightest(tracker, core.typical_costs(), A_LOOK)


def _reduced(tracker: Tracker[RegretCore], rule: str | None, in_haste: bool = False) -> Play:
    """The game at the root, on the arcs that a rule leaves. `in_haste` is as in `Play`."""
    sides = Sides.of(tracker.core)
    if rule is None:
        return replace(Play.of(sides), in_haste=in_haste)
    tuning = tracker.tuning[RegretTuning]
    with tracker.phase("reduction"):
        root = reduce_both_sides(sides, tracker, in_haste=in_haste)
        tracker.notes["root_bound"] = tracker.bound
        if rule == "branching" and not tracker.closed:
            with within_memory():
                nodes = tuning.nodes_of_a_reduction
                root = branch_with_oracle(root, tracker, nodes, tuning.arcs_for_a_solver)
    tracker.notes["arcs_after"] = 0 if tracker.closed else int(root.sides.candidate.sum())
    tracker.notes["rival_arcs"] = 0 if tracker.closed else len(root.sides.graph)
    return root


def _with_a_path(tracker: Tracker[RegretCore], rule: str | None, in_haste: bool = False) -> Play:
    """The same, with the midpoint path offered. A reduction starts from that path anyway."""
    if rule is None:
        _first_path(tracker)
    return _reduced(tracker, rule, in_haste)


def _branch(root: Play, tracker: Tracker, nodes: float, patience: float = math.inf) -> Play:
    with tracker.phase("search"):
        if tracker.closed or not nodes:
            return root
        return branch_with_oracle(root, tracker, nodes, patience=patience)


def _list_by_labels(root: Play, tracker: Tracker, labels: float) -> None:
    """Branching plays several games for each path of a list, where labels share a few rivals."""
    game = TangentBounds(tracker.core, tracker, root.sides.path_graph())
    game.start(reduces=True)
    if not tracker.closed:
        search_in_parts(game, tracker, labels)


def _search_before_the_milp(tracker: Tracker[RegretCore], rule: str | None) -> Reduction | None:
    with tracker.phase("search"), within_memory():
        label_if_narrow(tracker)
    if tracker.closed or rule is None:
        return None
    tuning = tracker.tuning[RegretTuning]
    root = _reduced(tracker, rule, in_haste=True)
    with within_memory(), helped_by_layers(root, tracker):
        root = _branch(root, tracker, tuning.nodes_before_the_milp, tuning.nodes_of_a_stall)
    return Reduction(root.sides.candidate_rows(), root.rivals)


def _searching(
    search: Callable[[Sides, Tracker], None], tracker: Tracker[RegretCore], options: Options
) -> None:
    root = _reduced(tracker, options.reduction)
    if not tracker.closed:
        with tracker.phase("search"):
            search(root.sides, tracker)


def _layered(tracker: Tracker[RegretCore], options: Options) -> None:
    layers = Layers.find(Sides.of(tracker.core), tracker)
    if layers is None:
        raise InputError(
            "layered needs an acyclic graph, but the arcs between the source and the target "
            "form a cycle. Use method='auto'."
        )
    root = _with_a_path(tracker, options.reduction)
    if options.reduction is not None and not tracker.closed:
        layers = Layers.find(root.sides, tracker)
    if layers is not None and not tracker.closed:
        with tracker.phase("search"):
            label_layers(layers, tracker)


def _midpoint(tracker: Tracker[RegretCore], options: Options) -> None:
    _with_a_path(tracker, options.reduction)


def _benders(tracker: Tracker[RegretCore], options: Options, single_tree: bool = False) -> None:
    from robustsp.kinds.regret.benders import benders_judge

    mip(tracker, options, judge=partial(benders_judge, single_tree=single_tree))


GENERATORS: Generators = {"R": generators.random_graph, "K": generators.layered_graph}
METHODS = {
    "auto": milp_method(
        auto,
        "layered on narrow acyclic graphs; else the reduction, oracle-branching and the MILP",
        _RULES,
    ),
    "mip": milp_method(mip, "Karaşan's MILP, after reduction and a warm start", _RULES[::-1]),
    "benders": Method(
        _benders,
        "Montemanni and Gambardella's Benders decomposition",
        _RULES,
        warm_starts=False,
        uses_solver=True,
        options={"preamble": whole(2, least=0)},
    ),
    "branch-and-cut": Method(
        partial(_benders, single_tree=True),
        "Benders decomposition in one search tree, on SCIP",
        _RULES,
        reduces=True,
        uses_solver=True,
        solvers=("scip",),
        options={"preamble": whole(2, least=0)},
    ),
    "branch-and-bound": Method(
        partial(_searching, path_tree.branch_and_bound),
        "the branch and bound of Montemanni, Gambardella and Donati",
        _RULES,
    ),
    "ranking": Method(
        partial(_searching, path_tree.rank_by_upper_cost),
        "paths in order of upper cost until the bound closes",
        _RULES,
    ),
    "oracle-branching": search_method("branch and bound with the double-oracle bound", _RULES),
    "layered": Method(_layered, "labeling, for narrow acyclic graphs only", _RULES),
    "midpoint": Method(
        _midpoint,
        "the shortest path at the midpoints, within twice the optimum",
        _RULES,
        exact=False,
    ),
}


class RegretKind(Kind[RegretCore]):
    problem_class = RegretProblem
    generators = GENERATORS
    methods = METHODS
    exact_search = "oracle-branching"

    def first_path(self, tracker: Tracker[RegretCore]) -> None:
        _first_path(tracker)

    def reduce(self, tracker: Tracker[RegretCore], rule: str) -> Reduction:
        root = _reduced(tracker, rule)
        return Reduction(root.sides.candidate_rows(), root.rivals)

    def search(
        self, tracker: Tracker[RegretCore], rule: str | None, gives_up: bool = False
    ) -> Reduction | None:
        if gives_up:
            return _search_before_the_milp(tracker, rule)
        _branch(_with_a_path(tracker, rule, in_haste=True), tracker, math.inf)
        return None

    def formulate(self, block: Any, core: RegretCore, scope: Any, formulation: str) -> Any:
        from robustsp.kinds.regret.formulation import build

        return build(block, core, scope, formulation)

    def rows_below(self, tracker: Tracker[RegretCore]) -> Ints:
        tuning = tracker.tuning[RegretTuning]
        root = reduce_both_sides(Sides.of(tracker.core), tracker, seeks_paths=False)
        if not tracker.closed:
            nodes = tuning.nodes_for_a_corridor
            root = branch_with_oracle(root, tracker, nodes, tuning.arcs_for_a_solver)
        rows = root.sides.candidate_rows()
        return rows[:0] if tracker.closed else rows

    def rivals(self, core: RegretCore, rows: Ints) -> Graph:
        sides = Sides.of(core)
        return sides.narrowed(sides.graph.mask_of(rows)).without_idle_rivals().graph

    def list_best(self, tracker: Tracker[RegretCore], rule: str | None) -> None:
        tuning = tracker.tuning[RegretTuning]
        root = _with_a_path(tracker, rule)
        if tracker.wanted >= tuning.paths_of_a_long_list and not tracker.closed:
            with tracker.phase("search"):
                _list_by_labels(root, tracker, tuning.labels_a_listed_path * tracker.wanted)
        _branch(root, tracker, tuning.nodes_before_the_milp * tracker.wanted)
