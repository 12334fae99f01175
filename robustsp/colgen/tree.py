"""Branch and price: the node of least bound first, until none can beat the incumbent."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Ints
from robustsp.colgen import subset_rows
from robustsp.colgen.branching import Branch, branches, is_whole
from robustsp.colgen.heuristics import Heuristics
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.node import ColumnGeneration, Node
from robustsp.colgen.pricing import Effort
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.errors import InputError
from robustsp.result import StopReason
from robustsp.search.frontier import Frontier
from robustsp.search.tracker import SolveState, Stop
from robustsp.tolerances import COARSEST_PROOF, LIMIT_TOLERANCE, LP_PROOF


def settles(node: Node, state: SolveState) -> bool:
    """Whether a node's bound shows that it holds nothing better, to the precision of an LP."""
    return node.bound >= state.cutoff or is_within_precision(node, state.objective)


def is_within_precision(node: Node, objective: float) -> bool:
    if objective == math.inf or node.best is None:
        return False
    gap, size = objective - node.bound, abs(objective)
    if not node.is_converged:
        return gap <= LIMIT_TOLERANCE * size
    noise = 10 * LIMIT_TOLERANCE * node.best.terms + node.slack_of_pricing
    is_zero = size <= noise
    return gap <= max(LP_PROOF * size, noise if is_zero else min(noise, COARSEST_PROOF * size))


@dataclass
class Tree:
    """`once` has the nodes of the network that subset rows may be written for."""

    generation: ColumnGeneration
    heuristics: Heuristics
    incumbent: Incumbent
    once: Ints
    state: SolveState

    @property
    def tuning(self) -> EngineTuning:
        return self.state.tuning[EngineTuning]

    def explore(self, root: Node) -> bool:
        """Close the solve, unless a limit or a doubt stops it. False if the root is unbounded."""
        self._frontier: Frontier[Node] = Frontier(self.state, "nodes", 24 * len(root.within.lower))
        self._doubt: Exception | None = None
        self._expanded = 0
        self._frontier.push(root.bound, root)
        self._frontier.explore(self._expand)
        if self.state.closed:
            return True
        if root.solution is None and self.generation.master.is_unbounded:
            return False
        assert self._doubt is not None
        raise self._doubt

    def is_enough(self, node: Node) -> bool:
        """Publish a node's bound, offer its solution if that is whole, and say whether to branch."""
        state, solution = self.state, node.solution
        self._frontier.publish(min(node.bound, self._frontier.bound))
        return self.heuristics.watch(node) or settles(node, state) or solution is None

    def _expand(self, node: Node) -> Iterator[tuple[float, Node]]:
        master = self.generation.master
        with master.keeping_the_box() if self._expanded else nullcontext():
            self._solve(node)
        self._expanded += 1
        if settles(node, self.state):
            return
        if not node.is_feasible or node.solution is None:
            self._leave_in_doubt(node, "the master's LP ran into numerical trouble")
            return
        if self._expanded & (self._expanded - 1) == 0:  # At nodes 1, 2, 4, 8 and so on.
            self.heuristics.in_the_tree(node, self._expanded)
        if settles(node, self.state):
            return
        within = self._with_fixed_integers(node)
        count = (
            self.tuning.branches_tried
            if master.height <= self.tuning.rows_for_strong_branching
            else 1
        )
        if not (found := branches(within, master.pool, node.solution, count)):
            self._on_a_leaf(node)
            return
        for child in self._strongest(found, node.solution.objective):
            yield node.bound, Node(child, node.bound)

    def _solve(self, node: Node) -> None:
        master = self.generation.master
        for _ in range(self.tuning.rounds_of_subset_rows + 1):
            self.generation.improve(node, Effort.PROOF, self.is_enough)
            if settles(node, self.state) or not node.is_feasible or not len(self.once):
                return
            assert node.solution is not None
            if not subset_rows.add_broken(master, node.solution, self.once, self.tuning):
                return
        self.generation.improve(node, Effort.PROOF, self.is_enough)

    def _with_fixed_integers(self, node: Node) -> Restrictions:
        """Reduced-cost fixing: n steps from its cheaper bound, an integer adds n·|reduced cost|."""
        within, best, model = node.within, node.best, node.within.model
        if best is None or not math.isfinite(gap := self.state.cutoff - best.value):
            return within
        columns = np.flatnonzero(model.matrix.integer & ~model.is_of_paths)
        columns = columns[np.abs(best.reduced[columns]) > best.prices.noise[columns]]
        reduced, values = best.reduced[columns], node.solution.point[columns]  # type: ignore[union-attr]
        steps = np.floor(gap / np.abs(reduced) + 1e-6)
        # The solution stays inside, so that a branch on it still excludes it from both children.
        upper = np.maximum(within.lower[columns] + steps, np.ceil(values - 1e-6))
        lower = np.minimum(within.upper[columns] - steps, np.floor(values + 1e-6))
        return within.with_bounds(
            columns, np.where(reduced < 0, lower, -np.inf), np.where(reduced > 0, upper, np.inf)
        )

    def _strongest(self, found: list[Branch], objective: float) -> Branch:
        """Strong branching: the branch whose children raise the LP most, with no new paths."""
        if len(found) == 1:
            return found[0]
        master, least = self.generation.master, 1e-6 * self.generation.master.units.objective
        most = self.state.cutoff - objective

        def score(branch: Branch) -> float:
            return math.prod(
                min(max(master.probe(child) - objective, least), most) for child in branch
            )

        return max(found, key=score)

    def _on_a_leaf(self, node: Node) -> None:
        """The solution has no fraction, and yet the incumbent is worse than its bound."""
        master, solution = self.generation.master, node.solution
        assert solution is not None
        if is_whole(master.model, master.pool, solution):
            plan, values = self.heuristics.plan_of(solution)
            self.incumbent.complete(plan, is_urgent=True)
            complaint = self.incumbent.complaint_of_slack(
                plan, np.where(master.model.is_of_paths, solution.point[: len(values)], values)
            )
            if settles(node, self.state):
                return
            if complaint:
                self.state.discard_from(solution.objective + LP_PROOF * abs(solution.objective))
                self._leave_in_doubt(node, complaint, InputError(complaint))
                return
        self._leave_in_doubt(node, "the LP's tolerance lets a plan seem better than it is")

    def _leave_in_doubt(self, node: Node, cause: str, error: Exception | None = None) -> None:
        """The node's bound then caps that of the solve. The lowest such node names the cause."""
        if node.bound < self._frontier.elsewhere:
            self._frontier.elsewhere = node.bound
            self._doubt = error or Stop(StopReason.PRECISION)
            self.state.doubt = cause
