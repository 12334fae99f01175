"""How budgeted problems are solved."""

from __future__ import annotations

from typing import Any

from robustsp.arrays import Ints
from robustsp.errors import InputError
from robustsp.kinds.budgeted import generators
from robustsp.kinds.budgeted.beam_heuristic import Beams, with_beams
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.papers import lu_gzara
from robustsp.kinds.budgeted.papers.label_setting import ProfileRules, settle_by_cost
from robustsp.kinds.budgeted.papers.preprocessing import Completions, preprocess
from robustsp.kinds.budgeted.papers.sequential import solve_in_sequence
from robustsp.kinds.budgeted.problem import BudgetedCore, BudgetedProblem
from robustsp.kinds.budgeted.sets.bounds import SetBounds
from robustsp.kinds.budgeted.sets.generators import districts
from robustsp.kinds.budgeted.sets.search import search_sets
from robustsp.kinds.budgeted.shared_trees import rows_between_shared_trees
from robustsp.kinds.budgeted.threshold import ThresholdSearch
from robustsp.kinds.budgeted.tuning import A_LOOK, A_SEARCH, UNLIMITED, BudgetedTuning, Effort
from robustsp.kinds.kind import Generators, Kind, Reduction
from robustsp.kinds.method import Method, choice
from robustsp.kinds.recipes import auto, milp_method, mip, search_method
from robustsp.options import Options
from robustsp.search.stopping import within_memory
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.worst_cases import Ball

_PAPERS_RULES = ("lu-gzara", "deterministic", "robust")


def _search(tracker: Tracker[BudgetedCore], rule: str | None, effort: Effort) -> None:
    core = tracker.core
    reduces = rule is not None
    with tracker.phase("search"):
        if Budgets.can_hold(core.sums):
            data = Budgets.of(core)
            with with_beams(data, tracker):
                ThresholdSearch(data, tracker, remove_arcs=reduces).run(effort)
        else:
            labels = effort.labels / tracker.tuning[BudgetedTuning].labels_for_one_of_a_set
            search_sets(SetBounds(core, tracker), labels, reduces)


def _reduced(tracker: Tracker[BudgetedCore], rule: str | None) -> tuple[Budgets, Completions]:
    """The problem on the arcs that a rule leaves, and any completion bounds that the rule gives."""
    data = Budgets.of(tracker.core)
    completions = Completions()
    if rule is None:
        return data, completions
    with tracker.phase("reduction"):
        if rule == "threshold":
            data = _reduced_by_thresholds(data, tracker)
        elif rule == "lu-gzara":
            data = lu_gzara.reduce_graph(data, tracker)
        else:
            data, completions = preprocess(data, tracker, robust=rule == "robust")
            tracker.raise_bound(completions.bound)
    tracker.notes["arcs_after"] = len(data.graph)
    return data, completions


def _reduced_by_thresholds(data: Budgets, tracker: Tracker) -> Budgets:
    search = ThresholdSearch(data, tracker, reduce_only=True)
    with within_memory(), with_beams(data, tracker):
        search.run(A_SEARCH)
        if len(search.rows_in_play()) > tracker.tuning[BudgetedTuning].arcs_worth_a_beam:
            Beams(data, tracker).improve()
        return data.keep(data.graph.mask_of(search.rows_in_play()))
    return data  # A search that the memory guard cut short has proved no arc useless.


def _mls(tracker: Tracker[BudgetedCore], options: Options) -> None:
    data, _ = _reduced(tracker, options.reduction)
    with tracker.phase("search"):
        settle_by_cost(data, lu_gzara.ModifiedRules(data, tracker), tracker)


def _labeling(tracker: Tracker[BudgetedCore], options: Options) -> None:
    data, completions = _reduced(tracker, options.reduction)
    with tracker.phase("search"):
        settle_by_cost(data, ProfileRules(data, completions), tracker)


def _sequential(tracker: Tracker[BudgetedCore], options: Options) -> None:
    is_sd = options.own["variant"] == "sd"
    rule = options.reduction
    if rule == "paper":
        rule = "deterministic" if is_sd else "lu-gzara"
    data, _ = _reduced(tracker, rule)
    with tracker.phase("search"):
        solve_in_sequence(data, tracker, halved=is_sd, preprocess_each=is_sd)


GENERATORS: Generators = {
    "grid": generators.grid,
    "sparse": generators.sparse,
    "bc-inverse": generators.inverse,
    "bc-uniform": generators.uniform,
    "lu-gzara": generators.lu_gzara,
    "pugliese": generators.pugliese,
    "districts": districts,
}
METHODS = {
    "auto": milp_method(
        auto,
        "the threshold search, then the warm-started MILP for any gap that is left",
        ("threshold",),
    ),
    "mip": milp_method(
        mip, "the dualized MILP, after reduction and a warm start", ("threshold", *_PAPERS_RULES)
    ),
    "threshold": search_method(
        "branch and bound on the thresholds, with Lagrangian bounds and labeling", ("threshold",)
    ),
    "mls": Method(
        _mls,
        "Lu and Gzara's modified label setting",
        (*_PAPERS_RULES, "threshold"),
        reduces=True,
        takes_resources=True,
    ),
    "labeling": Method(
        _labeling,
        "the robust label setting of Di Puglia Pugliese, Guerriero and Poss",
        ("robust", "deterministic", "lu-gzara", "threshold"),
        reduces=True,
        takes_resources=True,
    ),
    "sequential": Method(
        _sequential,
        "one deterministic problem for each choice of thresholds",
        ("paper", *_PAPERS_RULES, "threshold"),
        reduces=True,
        takes_resources=True,
        options={"variant": choice("sd", "lu-gzara")},
    ),
}


class BudgetedKind(Kind[BudgetedCore]):
    """Each step works by thresholds if those can state the problem's sets, and else by a game."""

    problem_class = BudgetedProblem
    generators = GENERATORS
    methods = METHODS
    exact_search = "threshold"

    def first_path(self, tracker: Tracker[BudgetedCore]) -> None:
        core = tracker.core
        if Budgets.can_hold(core.sums):
            ThresholdSearch(Budgets.of(core), tracker, reduce_only=True).run(A_LOOK)
        else:
            rounds = tracker.tuning[BudgetedTuning].rounds_of_a_look
            SetBounds(core, tracker).start(reduces=False, rounds=rounds)

    def reduce(self, tracker: Tracker[BudgetedCore], rule: str) -> Reduction:
        if Budgets.can_hold(tracker.core.sums):
            data, _ = _reduced(tracker, rule)
            return Reduction(data.graph.rows)
        with tracker.phase("reduction"):
            return Reduction(self.rows_below(tracker))

    def search(
        self, tracker: Tracker[BudgetedCore], rule: str | None, gives_up: bool = False
    ) -> None:
        effort = tracker.tuning[BudgetedTuning].before_the_milp if gives_up else UNLIMITED
        _search(tracker, rule, effort)

    def formulate(self, block: Any, core: BudgetedCore, scope: Any, formulation: str) -> Any:
        from robustsp.kinds.budgeted.formulation import build

        return build(block, core, scope, formulation)

    def check(self, core: BudgetedCore, options: Options) -> None:
        """The papers' methods and reductions know no uncertainty set but Γ."""
        for index, own in core.sums.sets.items():
            kind_of_set = "Ellipsoid" if isinstance(own, Ball) else "Budget"
            fault = f"knows only gamma, and not the {kind_of_set} of {core.sums.names[index]}."
            if options.method not in ("auto", "mip", "threshold"):
                raise InputError(f"{options.method} {fault} Use auto, mip or threshold.")
            if options.reduction in _PAPERS_RULES:
                raise InputError(f"the reduction {options.reduction} {fault}")

    def rows_nearby(self, tracker: Tracker[BudgetedCore]) -> Ints | None:
        core = tracker.core
        is_large = len(core.closed) >= tracker.tuning[BudgetedTuning].arcs_worth_sharing
        if is_large and core.shared is not None:
            return rows_between_shared_trees(core, core.shared)
        return super().rows_nearby(tracker)

    def rows_below(self, tracker: Tracker[BudgetedCore]) -> Ints:
        core = tracker.core
        if not Budgets.can_hold(core.sums):
            game = SetBounds(core, tracker)
            game.start(reduces=True)
            return game.useful_rows()
        search = ThresholdSearch(Budgets.of(core), tracker, reduce_only=True)
        search.run(Effort(tracker.tuning[BudgetedTuning].boxes_for_a_corridor, labels=0))
        return search.rows_in_play()

    def list_best(self, tracker: Tracker[BudgetedCore], rule: str | None) -> None:
        labels = tracker.tuning[BudgetedTuning].labels_a_listed_path * tracker.wanted
        _search(tracker, rule, Effort(A_SEARCH.boxes, A_SEARCH.labels + labels))
