"""Column generation for one node: restrictions in, a bound and a solution of the master out.

It knows nothing of the tree, and claims nothing for the model as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from robustsp.arrays import Floats, resized
from robustsp.colgen.duals import DualBound, bound_at
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.model import Plan
from robustsp.colgen.pricing import Effort, Pricing, Round
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers.growing import TOLERANCE


@dataclass
class Node:
    """No solution `within` the restrictions costs less than `bound`.

    Attributes
    ----------
    best
        The highest Lagrangian bound of this node's own rounds.
    solution
        The master's last, or None if its LP is unbounded or has failed.
    is_converged
        Whether that solution keeps all rows, and pricing has found no path that would improve it.
    gaps
        The LP's objective less the bound, after each round in which trees were not enough.
    slack_of_pricing
        By how much the bound may lie below the LP because pricing ignores the smallest gains.
    """

    within: Restrictions
    bound: float = -math.inf
    best: DualBound | None = None
    solution: MasterSolution | None = None
    is_converged: bool = False
    rounds: int = 0
    gaps: list[float] = field(default_factory=list)
    slack_of_pricing: float = 0.0

    @property
    def is_feasible(self) -> bool:
        """Whether the solution keeps all rows, though it may have fractions."""
        solution = self.solution
        return solution is not None and solution.is_complete and not solution.pays_penalties


class ColumnGeneration:
    def __init__(self, master: Master, pricing: Pricing, state: SolveState) -> None:
        self.master, self.pricing = master, pricing
        self._state, self._tuning = state, state.tuning[EngineTuning]
        self._has_routes = bool(master.model.commodities.is_a_route.any())

    def improve(
        self, node: Node, effort: Effort, is_enough: Callable[[Node], bool] = lambda node: False
    ) -> None:
        """Generate paths until none is left, the bound reaches the cutoff, or it `is_enough`."""
        master, tuning, rises = self.master, self._tuning, 0
        waited = 0
        if master.within is not node.within:
            master.restrict(node.within)
        node.is_converged = False
        for _ in range(tuning.most_rounds):
            node.solution = solution = master.solve()
            if solution is None:
                # The LP may be unbounded only because breaking a row is too cheap.
                if (rises := rises + 4) > tuning.most_rises:
                    return
                master.raise_penalties(64.0, everywhere=True)
                continue
            priced, new = self._round(node, solution, effort)
            node.is_converged = not new and node.is_feasible
            if is_enough(node) or node.is_converged or node.bound >= self._state.cutoff:
                return
            gain = priced.gain(priced.best, self.pricing.amounts)
            is_spent = gain <= tuning.gain_before_penalties * abs(solution.objective)
            # New rows may end the penalties, but tangents that are all cheap to break never do.
            waited = waited + 1 if solution.pays_penalties and not new else 0
            is_due = solution.is_complete or new or waited > tuning.patience
            if solution.pays_penalties and (is_spent or not new) and is_due:
                rises += 1
                if rises == tuning.rises_before_phase_one and self._is_infeasible(node, effort):
                    node.bound = math.inf
                    return
                if rises > tuning.most_rises and not new:
                    return
                master.raise_penalties(self._growth(rises))
            elif self._has_routes:
                master.move_box(tuning.pull_of_the_box)
            master.drop_idle(tuning.idle_rounds)

    def paths_of_most_use(self, node: Node) -> Plan:
        """A few paths of each commodity: those that a node's solution uses, and the next best."""
        pool, solution = self.master.pool, node.solution
        amounts, costs = np.zeros((2, len(pool)))
        if solution is not None:
            amounts = resized(solution.amounts, len(pool))
            costs = pool.lines @ resized(solution.prices.costs, pool.width)
        order = np.lexsort((costs, -amounts, pool.owner))
        rank = np.arange(len(pool)) - pool.owner[order].searchsorted(pool.owner[order])
        kept = order[(rank < self._tuning.paths_kept) | (amounts[order] > 0)]
        return Plan(pool.owner[kept], pool.paths.take(kept), amounts[kept])

    def _growth(self, rises: int) -> float:
        if rises > self._tuning.most_rises:
            return 1.0
        return 2.0 if rises < self._tuning.rises_before_phase_one else 4.0

    def _round(self, node: Node, solution: MasterSolution, effort: Effort) -> tuple[Round, int]:
        """Price all commodities once, raise the node's bound, and count the paths that were new."""
        master, pool = self.master, self.master.pool
        self._state.checkpoint(pool.bytes)
        # Paths that have left the LP, and rows that have just joined it, are cheaper than searches.
        gains = (solution.worth - master.tolerance)[pool.owner] - solution.path_costs
        returning = np.flatnonzero((gains > 0) & master.is_allowed()[: len(gains)])
        returning = returning[np.argsort(-gains[returning])[: self._tuning.routes_a_search]]
        if not solution.is_complete or (self._has_routes and len(returning)):
            effort = Effort.TREES
        worth = np.where(self._is_fixed(node.within), -np.inf, solution.worth)
        priced = self.pricing.price(
            solution.prices.costs, node.within, worth, master.tolerance, effort
        )
        node.rounds += 1
        bound = bound_at(node.within, solution.prices, priced.least, master.tolerance)
        if node.best is None or bound.value > node.best.value:
            node.best = bound
            node.bound = max(node.bound, bound.value)
        if priced.effort > Effort.TREES:
            node.gaps.append(solution.objective - node.bound)
        node.slack_of_pricing = 3 * float(
            master.tolerance[pool.owner[: len(solution.amounts)]] @ solution.amounts
        )
        found = Plan.joined(priced.found)
        gains = self.pricing.amounts[found.owner] * (worth[found.owner] - found.amounts)
        found = found.take(np.argsort(-gains, kind="stable")[: self._tuning.columns_a_round])
        new = master.add_paths(np.r_[pool.add(found.owner, found.paths), returning])
        self._state.counts["paths"] = len(pool)
        return priced, new

    def _is_fixed(self, within: Restrictions) -> np.ndarray:
        """The commodities whose whole amount a dive has placed."""
        fixed, most = within.least_amounts, within.model.most_amounts(within.upper)
        placed: Floats = np.zeros(len(most))
        np.add.at(placed, self.master.pool.owner[list(fixed)], list(fixed.values()))
        return (placed > 0) & (placed >= most)

    def _is_infeasible(self, node: Node, effort: Effort) -> bool:
        """Phase one. With no objective every solution costs 0, so L(y) > 0 shows that none exists."""
        master, trial = self.master, Node(node.within)
        margin = 100 * TOLERANCE * master.units.objective
        master.set_objective(None)
        try:
            while (
                solution := master.solve()
            ) is not None and trial.rounds < self._tuning.most_rounds:
                if solution.is_complete and not solution.pays_penalties:
                    return False
                new = self._round(trial, solution, effort)[1]
                if trial.best is not None and trial.bound > margin + 1e-9 * trial.best.terms:
                    return True
                if not new and solution.is_complete:
                    return False
            return False
        finally:
            master.set_objective(master.model.matrix.cost)
            master.solve()
