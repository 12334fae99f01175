"""Branch and price: the node of least bound first, until none can beat the incumbent."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

from robustsp.colgen.branching import Branch, branches, is_whole
from robustsp.colgen.cutting import Cutting
from robustsp.colgen.heuristics import Heuristics
from robustsp.colgen.narrowing import on_good_routes
from robustsp.colgen.node import Node
from robustsp.colgen.pool import Pool
from robustsp.colgen.pricing import Effort
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.errors import InputError
from robustsp.result import StopReason
from robustsp.search.frontier import Frontier, GiveUp
from robustsp.search.tracker import SolveState, Stop
from robustsp.tolerances import LIMIT_TOLERANCE, LP_PROOF, SOLVER_TOLERANCE

_BYTES_A_COLUMN = 24  # Of a node: two bounds, and the room of an arc.


class _Open(NamedTuple):
    """A node, and the heuristics that hold its master. It `is_a_first` if that master is new."""

    node: Node
    heuristics: Heuristics
    is_a_first: bool = False


class Tree:
    """Unless it `proves`, it only looks for plans, and its pool may lack any paths."""

    def __init__(self, cutting: Cutting, state: SolveState, proves: bool = True) -> None:
        self._cutting = cutting
        self._state = state
        self._proves = proves
        self._tuning = state.tuning[EngineTuning]
        self._frontier: Frontier[_Open] = Frontier(state, "nodes", item_bytes=0, proves=proves)
        self._pools: WeakSet[Pool] = WeakSet()
        self._doubt: Exception | None = None
        self._expanded = 0

    def explore(
        self,
        root: Node,
        heuristics: Heuristics,
        most_nodes: float = math.inf,
        most_rounds: float = math.inf,
    ) -> None:
        """Close the solve, unless the root is unbounded, a limit stops it, or a doubt is raised.

        It gives up after `most_nodes`, or if one node needs more than `most_rounds`.
        """
        self._most_rounds = most_rounds
        self._frontier.item_bytes = _BYTES_A_COLUMN * len(root.within.lower)
        self._frontier.push(root.bound, _Open(root, heuristics, is_a_first=True))
        is_done = self._frontier.explore(self._expand, most_nodes)
        is_unbounded = root.solution is None and heuristics.generation.master.is_unbounded
        if is_done and self._doubt is not None and not (self._state.closed or is_unbounded):
            raise self._doubt

    def _expand(self, item: _Open) -> Iterator[tuple[float, _Open]]:
        node = item.node
        heuristics = item.heuristics
        self._heuristics = heuristics
        generation = heuristics.generation
        master = generation.master
        self._pools.add(master.pool)
        self._state.checkpoint(sum(pool.bytes for pool in self._pools))
        on_listed = None
        with nullcontext() if item.is_a_first else master.keeping_the_box():
            if generation.has_routes:
                on_listed = self._cutting.tighten(
                    node, generation, self._is_enough, self._find_early
                )
            if on_listed is None and not node.is_settled(self._state):
                generation.improve(node, Effort.PROOF, self._is_enough)
        self._expanded += 1
        if on_listed is not None:
            child = node.child(on_listed.master.within)
            yield node.bound, _Open(child, heuristics.on(on_listed), is_a_first=True)
            return
        if node.is_feasible and self._expanded.bit_count() == 1:  # At nodes 1, 2, 4, 8 and so on.
            self._find(node)
            heuristics.by_replanning(node, self._tuning.tries_in_vain + self._expanded.bit_length())
        if node.is_settled(self._state) and not self._may_hide_a_plan(node):
            return
        if not node.is_feasible:
            self._leave_in_doubt(node, "the master's LP ran into numerical trouble")
            return
        for within in self._branch(node):
            yield node.bound, _Open(node.child(within), heuristics)

    def _may_hide_a_plan(self, node: Node) -> bool:
        """Whether a fractional solution is below the incumbent, if only by an LP's precision.

        Among millions of whole units, one unit more or less can make that little difference.
        """
        master = self._heuristics.generation.master
        if node.bound >= self._state.cutoff or node.solution is None or not node.is_feasible:
            return False
        gap = self._state.objective - node.solution.objective
        is_below = gap > LIMIT_TOLERANCE * abs(self._state.objective)
        return is_below and not is_whole(master.model, master.pool, node.solution)

    def _is_enough(self, node: Node) -> bool:
        """Publish a node's bound, offer its solution if whole, and say whether to branch now."""
        self._frontier.publish(min(node.bound, self._frontier.bound))
        is_enough = self._heuristics.watch(node) or node.is_settled(self._state)
        if node.rounds > self._most_rounds and not (is_enough or node.is_converged):
            raise GiveUp
        return is_enough

    def _find_early(self, node: Node, rounds: int) -> None:
        """A plan makes narrowing possible, so the root seeks one between its rounds of cuts."""
        early = self._tuning.rounds_with_plans
        if self._expanded == 0 and self._proves and rounds in early:
            self._find(node)
            if rounds == max(early):
                self._heuristics.by_replanning(node, self._tuning.tries_in_vain)

    def _find(self, node: Node) -> None:
        heuristics = self._heuristics
        generation = heuristics.generation
        if node.is_settled(self._state):
            return
        with self._state.phase("find"):
            on_good = None
            if generation.has_routes and not generation.master.pool.is_complete:
                if self._state.objective == math.inf:
                    heuristics.by_diving(node)
                on_good = on_good_routes(node, generation, self._state)
            if on_good is None:
                heuristics.in_the_tree(node)
                return
            side = Tree(self._cutting, self._state, proves=False)
            root = Node(on_good.master.within)
            side.explore(root, heuristics.on(on_good), self._tuning.nodes_among_good_routes)

    def _branch(self, node: Node) -> tuple[Restrictions, ...]:
        master = self._heuristics.generation.master
        assert node.solution is not None
        is_small = master.height <= self._tuning.rows_for_strong_branching
        count = self._tuning.branches_tried if is_small else 1
        within = self._with_fixed_integers(node)
        found = branches(within, master.pool, node.solution, self._cutting.once, count)
        if not found:
            self._on_a_leaf(node)
            return ()
        return found[0] if len(found) == 1 else self._strongest(found, node.solution.objective)

    def _with_fixed_integers(self, node: Node) -> Restrictions:
        """Reduced-cost fixing: n steps from its cheaper bound, an integer adds n·|reduced cost|."""
        within = node.within
        best = node.best
        if best is None or node.solution is None or math.isinf(self._state.cutoff - best.value):
            return within
        columns = np.flatnonzero(within.model.matrix.integer & ~within.model.is_of_paths)
        columns = columns[np.abs(best.reduced[columns]) > best.prices.noise[columns]]
        reduced = best.reduced[columns]
        steps = np.floor((self._state.cutoff - best.value) / np.abs(reduced) + SOLVER_TOLERANCE)
        # The solution stays inside, so that a branch on it still excludes it from both children.
        values = node.solution.point[columns]
        upper = np.maximum(within.lower[columns] + steps, np.ceil(values - SOLVER_TOLERANCE))
        lower = np.minimum(within.upper[columns] - steps, np.floor(values + SOLVER_TOLERANCE))
        lower[reduced > 0] = -np.inf
        upper[reduced < 0] = np.inf
        return within.with_bounds(columns, lower, upper)

    def _strongest(self, found: list[Branch], objective: float) -> Branch:
        """Strong branching: the branch whose children raise the LP most, with no new paths."""
        master = self._heuristics.generation.master
        least = SOLVER_TOLERANCE * master.units.objective
        most = self._state.cutoff - objective

        def score(branch: Branch) -> float:
            rises = [master.probe(child) - objective for child in branch]
            return math.prod(min(max(rise, least), most) for rise in rises)

        return max(found, key=score)

    def _on_a_leaf(self, node: Node) -> None:
        """The solution has no fraction, and yet the incumbent is worse than its bound."""
        master = self._heuristics.generation.master
        incumbent = self._heuristics.incumbent
        solution = node.solution
        assert solution is not None
        if self._proves and is_whole(master.model, master.pool, solution):
            plan, values = self._heuristics.plan_of(solution)
            incumbent.complete(plan, is_urgent=True)
            values = np.where(master.model.is_of_paths, solution.point[: len(values)], values)
            complaint = incumbent.complaint_of_slack(plan, values)
            if node.is_settled(self._state):
                return
            if complaint:
                self._state.discard_from(solution.objective + LP_PROOF * abs(solution.objective))
                self._leave_in_doubt(node, complaint, InputError(complaint))
                return
        self._leave_in_doubt(node, "the LP's tolerance lets a plan seem better than it is")

    def _leave_in_doubt(self, node: Node, cause: str, error: Exception | None = None) -> None:
        """The node's bound then caps that of the solve. The lowest such node names the cause."""
        if self._proves and node.bound < self._frontier.elsewhere:
            self._frontier.elsewhere = node.bound
            self._doubt = error or Stop(StopReason.PRECISION)
            self._state.doubt = cause
