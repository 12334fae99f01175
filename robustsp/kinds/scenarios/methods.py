"""How scenario problems are solved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from robustsp.arrays import Floats, Ints
from robustsp.kinds.kind import Generators, Kind, Reduction
from robustsp.kinds.recipes import auto, milp_method, mip, search_method
from robustsp.kinds.scenarios.bounds import ScenarioBounds
from robustsp.kinds.scenarios.deadlines import DeadlineBounds
from robustsp.kinds.scenarios.generators import correlated
from robustsp.kinds.scenarios.problem import ScenarioCore, ScenarioProblem
from robustsp.kinds.scenarios.tuning import ScenarioTuning
from robustsp.search.games.depth_first import DepthFirst
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.risks import CountingRisk

_RULES = ("weights",)
GENERATORS: Generators = {"correlated": correlated}
METHODS = {
    "auto": milp_method(
        auto, "labeling, then the warm-started MILP for any gap that is left", _RULES
    ),
    "mip": milp_method(mip, "the MILP, after reduction and a warm start", _RULES),
    "labeling": search_method(
        "depth-first search, bounded by shortest paths under weighted scenarios", _RULES
    ),
}


class ScenariosKind(Kind[ScenarioCore]):
    problem_class = ScenarioProblem
    generators = GENERATORS
    methods = METHODS

    def first_path(self, tracker: Tracker[ScenarioCore]) -> None:
        _played(tracker, reduces=False, rounds=tracker.tuning[ScenarioTuning].rounds_of_a_look)

    def reduce(self, tracker: Tracker[ScenarioCore], rule: str) -> Reduction:
        with tracker.phase("reduction"):
            game = _played(tracker, reduces=True)
            tangents = _label_for_the_milp(game)
            return Reduction(game.useful_rows(), tangents)

    def search(
        self, tracker: Tracker[ScenarioCore], rule: str | None, gives_up: bool = False
    ) -> None:
        with tracker.phase("reduction"):
            game = _played(tracker, reduces=rule is not None)
        tracker.notes["arcs_after"] = len(game.graph)
        if not tracker.closed:
            labels = tracker.tuning[ScenarioTuning].labels_before_the_milp if gives_up else math.inf
            with tracker.phase("search"):
                search_in_parts(game, tracker, labels)

    def formulate(self, block: Any, core: ScenarioCore, scope: Any, formulation: str) -> Any:
        from robustsp.kinds.scenarios.formulation import build

        return build(block, core, scope, formulation)

    def rows_below(self, tracker: Tracker[ScenarioCore]) -> Ints:
        return _played(tracker, reduces=True).useful_rows()

    def warm_start(self, tracker: Tracker[ScenarioCore]) -> Sequence[Floats]:
        return _label_for_the_milp(_played(tracker, reduces=False))

    def list_best(self, tracker: Tracker[ScenarioCore], rule: str | None) -> None:
        self.search(tracker, rule)


def _played(
    tracker: Tracker[ScenarioCore], reduces: bool, rounds: int | None = None
) -> ScenarioBounds:
    """The game for the problem's risk, once it has bounded all paths."""
    bounds = DeadlineBounds if isinstance(tracker.core.risk, CountingRisk) else ScenarioBounds
    game = bounds(tracker.core, tracker)
    game.start(reduces, rounds)
    return game


def _label_for_the_milp(game: ScenarioBounds) -> list[Floats]:
    """Improve the incumbent, but leave the proof to the solver. Return the weights for its MILP."""
    tracker = game.tracker
    tuning = tracker.tuning[ScenarioTuning]
    if not tracker.closed:
        DepthFirst(game, tracker).run(tuning.labels_for_a_warm_start, proves=False)
    return game.directions[-tuning.tangents_for_the_milp :]
