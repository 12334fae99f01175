"""The bound of a node with routes: rounds of cuts, and narrowing once the gap is small."""

from __future__ import annotations

from collections.abc import Callable

from robustsp.colgen import subset_rows
from robustsp.colgen.caps import Caps
from robustsp.colgen.generation import ColumnGeneration
from robustsp.colgen.model import PathModel
from robustsp.colgen.narrowing import narrow
from robustsp.colgen.node import Node
from robustsp.colgen.path_cuts import PathCuts
from robustsp.colgen.pricing import Effort
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState

_GAP_WITH_NO_PLAN = 0.02  # As a share of the LP's objective.


class Cutting:
    """`once` has the nodes of the network that all routes together enter at most once."""

    def __init__(self, model: PathModel, caps: Caps, state: SolveState) -> None:
        self.once = subset_rows.entered_at_most_once(model, caps)
        self._path_cuts = PathCuts(model, caps, state)
        self._state = state
        self._tuning = state.tuning[EngineTuning]

    def tighten(
        self,
        node: Node,
        generation: ColumnGeneration,
        is_enough: Callable[[Node], bool],
        find: Callable[[Node, int], None],
    ) -> ColumnGeneration | None:
        """Cut until that gains little, or until the node's routes can be listed; see `narrow`.

        Cuts do not wait for pricing to end, as the last routes hardly move the LP. Before each
        round of subset rows, it calls `find` with the number of those so far.
        """
        master = generation.master
        objectives: list[float] = []

        def is_enough_for_cuts(node: Node) -> bool:
            return is_enough(node) or (node.is_feasible and node.has_few_new_routes)

        while True:
            generation.improve(node, Effort.SEARCHES, is_enough_for_cuts)
            if node.solution is None or not self._is_open(node):
                return None
            if self._path_cuts.add_broken(master, node.solution):
                continue
            find(node, len(objectives))
            if self._is_worth_narrowing(node, generation):
                generation.improve(node, Effort.PROOF, is_enough)
                if not self._is_open(node):
                    return None
                node.narrowed_at = self._state.cutoff - node.bound
                with self._state.phase("reduction"):
                    on_listed = narrow(node, generation, self._state)
                if on_listed is not None:
                    return on_listed
            objectives.append(node.solution.objective)
            if node.is_settled(self._state) or self._is_tailing_off(objectives, generation):
                return None
            if not subset_rows.add_broken(master, node.solution, self.once, self._tuning):
                return None

    def _is_open(self, node: Node) -> bool:
        return node.is_feasible and not node.is_settled(self._state)

    def _is_worth_narrowing(self, node: Node, generation: ColumnGeneration) -> bool:
        """Few routes are left only if the gap is about the cost of an arc, or less."""
        assert node.solution is not None
        gap = self._state.cutoff - node.solution.objective
        widest = self._tuning.gap_worth_narrowing * generation.cost_of_an_arc(node.solution)
        return gap < min(widest, self._tuning.narrow_again * node.narrowed_at)

    def _is_tailing_off(self, objectives: list[float], generation: ColumnGeneration) -> bool:
        """Whether the last two rounds have closed too little of the gap."""
        if len(objectives) < 3:
            return False
        last = objectives[-1]
        gap = min(self._state.cutoff - last, _GAP_WITH_NO_PLAN * abs(last))
        share = self._tuning.least_gain_of_cuts
        if generation.master.pool.is_complete:
            share = self._tuning.least_gain_of_cheap_cuts
        return last - objectives[-3] <= share * max(gap, 0.0)
