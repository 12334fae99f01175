"""Column generation for one node: restrictions in, a bound and a solution of the master out.

It knows nothing of the tree, and claims nothing for the model as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, ranks, resized
from robustsp.colgen.duals import bound_at
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.model import Plan
from robustsp.colgen.node import Node
from robustsp.colgen.pricing import Effort, Pricing, Round
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers.growing import TOLERANCE
from robustsp.tolerances import LIMIT_TOLERANCE

_ROUNDS_FOR_MORE_PATIENCE = 40  # After each so many, what is idle may stay one round longer.
_GROWTH = 2.0  # Of the penalties, in one rise.
_GROWTH_AFTER_PHASE_ONE = 4.0
_GROWTH_WHEN_UNBOUNDED = 64.0
_RISES_WHEN_UNBOUNDED = 4  # That growth counts as so many rises.


class ColumnGeneration:
    def __init__(self, master: Master, pricing: Pricing, state: SolveState) -> None:
        self.master = master
        self.pricing = pricing
        self.has_routes = bool(master.model.commodities.is_a_route.any())
        self._state = state
        self._tuning = state.tuning[EngineTuning]

    def improve(
        self, node: Node, effort: Effort, is_enough: Callable[[Node], bool] = lambda node: False
    ) -> None:
        """Generate paths until none is left, the bound reaches the cutoff, or it `is_enough`."""
        master = self.master
        tuning = self._tuning
        if master.within is not node.within:
            master.restrict(node.within)
        node.is_converged = False
        may_centre = self.has_routes and not master.pool.is_complete
        last = math.inf  # The LP's objective in the round before.
        rises = 0  # Of the penalties.
        waited = 0  # Rounds in a row with a penalty and no new path.
        for count in range(tuning.most_rounds):
            solution = master.solve(partial(self._is_stalled, last) if may_centre else None)
            node.solution = solution
            if solution is None:
                # The LP may be unbounded only because breaking a row is too cheap.
                rises += _RISES_WHEN_UNBOUNDED
                if rises > tuning.most_rises:
                    return
                master.raise_penalties(_GROWTH_WHEN_UNBOUNDED, everywhere=True)
                continue
            priced, new = self._round(node, solution, effort)
            node.is_converged = not new and node.is_feasible
            was_central = may_centre and self._is_stalled(last, solution.objective)
            seeks_the_proof = was_central and node.is_converged and priced.effort == Effort.PROOF
            if seeks_the_proof and not node.proves(solution.objective):
                may_centre = False  # Central duals are less precise.
                node.is_converged = False
            last = solution.objective
            if is_enough(node) or node.is_converged or node.bound >= self._state.cutoff:
                return
            # New rows may end the penalties, but tangents that are all cheap to break never do.
            waited = waited + 1 if solution.penalty and not new else 0
            is_due = solution.is_complete or new or waited > tuning.patience
            if solution.penalty and is_due and (not new or self._is_spent(node, priced)):
                rises += 1
                if rises == tuning.rises_before_phase_one and self._is_infeasible(node, effort):
                    node.bound = math.inf
                    return
                if rises <= tuning.most_rises:
                    is_early = rises < tuning.rises_before_phase_one
                    master.raise_penalties(_GROWTH if is_early else _GROWTH_AFTER_PHASE_ONE)
                elif new:
                    master.raise_penalties(growth=1.0)  # The box moves, and is no wider.
                else:
                    return
            elif self.has_routes:
                master.move_box(tuning.pull_of_the_box)
            # Patience grows, since rows and paths could else leave and return for ever.
            master.drop_idle(tuning.idle_rounds + count // _ROUNDS_FOR_MORE_PATIENCE)

    def cost_of_an_arc(self, solution: MasterSolution) -> float:
        """The mean over the arcs of a solution's paths."""
        cost = self.master.model.matrix.cost
        arcs = solution.amounts @ self.master.pool.paths.lengths[: len(solution.amounts)]
        return float(np.abs(cost * solution.point[: len(cost)]).sum() / max(arcs, 1.0))

    def paths_of_most_use(self, node: Node) -> Plan:
        """A few paths of each commodity: those that a node's solution uses, and the next best."""
        pool = self.master.pool
        amounts = np.zeros(len(pool))
        costs = np.zeros(len(pool))
        if node.solution is not None:
            amounts = resized(node.solution.amounts, len(pool))
            costs = pool.lines @ resized(node.solution.prices.costs, pool.width)
        order = np.lexsort((costs, -amounts, pool.owner))
        kept = order[(ranks(pool.owner[order]) < self._tuning.paths_kept) | (amounts[order] > 0)]
        return Plan(pool.owner[kept], pool.paths.take(kept), amounts[kept])

    def _is_stalled(self, before: float, objective: float) -> bool:
        return abs(before - objective) <= self._tuning.gain_of_a_stall * abs(objective)

    def _is_spent(self, node: Node, priced: Round) -> bool:
        """Whether pricing has too little left to gain at these penalties."""
        solution = node.solution
        assert solution is not None
        if solution.objective >= self._state.cutoff:
            return False  # They are high enough, and only the proof is missing.
        gain = priced.gain(priced.best, self.pricing.amounts)
        of_the_objective = self._tuning.gain_before_penalties * abs(solution.objective)
        of_the_penalty = self._tuning.share_of_the_penalty * solution.penalty
        return node.has_few_new_routes or gain <= max(of_the_objective, of_the_penalty)

    def _round(self, node: Node, solution: MasterSolution, effort: Effort) -> tuple[Round, int]:
        """Price all commodities once, raise the node's bound, and count the paths that were new."""
        master = self.master
        pool = master.pool
        tuning = self._tuning
        self._state.checkpoint(pool.bytes)
        returning = self._returning(solution)
        # Paths that have left the LP, and rows that have just joined it, are cheaper than searches.
        if not solution.is_complete or (self.has_routes and len(returning) > tuning.few_routes):
            effort = Effort.TREES
        worth = np.where(self._is_placed(node.within), -np.inf, solution.worth)
        if pool.is_complete:
            priced = self._by_inspection(solution, worth)
        else:
            costs = solution.prices.costs
            priced = self.pricing.price(costs, node.within, worth, master.tolerance, effort)

        node.rounds += 1
        bound = bound_at(node.within, solution.prices, priced.least, master.tolerance)
        if node.best is None or bound.value > node.best.value:
            node.best = bound
            node.bound = max(node.bound, bound.value)
        tolerances = master.tolerance[pool.owner[: len(solution.amounts)]]
        node.slack_of_pricing = 3 * float(tolerances @ solution.amounts)

        found = Plan.joined(priced.found)
        gains = self.pricing.amounts[found.owner] * (worth[found.owner] - found.amounts)
        found = found.take(np.argsort(-gains, kind="stable")[: tuning.columns_a_round])
        new = master.add_paths(np.r_[pool.add(found.owner, found.paths), returning])
        self._state.counts["paths"] = len(pool)
        was_searched = priced.effort > Effort.TREES
        node.has_few_new_routes = self.has_routes and was_searched and new <= tuning.few_routes
        # A search for routes stops at its first finds, so its bound says nothing of a stall.
        if was_searched and not self.has_routes:
            node.gaps.append(solution.objective - node.bound)
        return priced, new

    def _returning(self, solution: MasterSolution) -> Ints:
        """The best of the pool's paths that would improve the LP."""
        master = self.master
        gains = (solution.worth - master.tolerance)[master.pool.owner] - solution.path_costs
        gainers = np.flatnonzero((gains > 0) & master.is_allowed()[: len(gains)])
        return gainers[np.argsort(-gains[gainers])[: self._tuning.routes_a_search]]

    def _by_inspection(self, solution: MasterSolution, worth: Floats) -> Round:
        """The round of a pool that has all paths."""
        master = self.master
        allowed = np.flatnonzero(master.is_allowed())
        least = np.full(len(worth), np.inf)
        np.minimum.at(least, master.pool.owner[allowed], solution.path_costs[allowed])
        return Round(solution.prices.costs, master.within, worth, master.tolerance, least, least)

    def _is_placed(self, within: Restrictions) -> Mask:
        """The commodities whose whole amount a dive has put on paths."""
        fixed = within.least_amounts
        most = within.model.most_amounts(within.upper)
        placed = np.zeros(len(most))
        np.add.at(placed, self.master.pool.owner[list(fixed)], list(fixed.values()))
        return (placed > 0) & (placed >= most)

    def _is_infeasible(self, node: Node, effort: Effort) -> bool:
        """Phase one. With no objective, every solution costs 0, so L(y) > 0 rules out all."""
        master = self.master
        trial = Node(node.within)
        margin = 100 * TOLERANCE * master.units.objective
        master.set_objective(None)
        try:
            while trial.rounds < self._tuning.most_rounds:
                solution = master.solve()
                if solution is None or (solution.is_complete and not solution.penalty):
                    break
                _, new = self._round(trial, solution, effort)
                if trial.best and trial.bound > margin + LIMIT_TOLERANCE * trial.best.terms:
                    return True
                if not new and solution.is_complete:
                    break
            return False
        finally:
            master.set_objective(master.model.matrix.cost)
            master.solve()
