"""Plans from the master's solutions. None of this is needed for a proof."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from robustsp.arrays import Floats, ranks
from robustsp.colgen.branching import is_whole
from robustsp.colgen.choosing import choose
from robustsp.colgen.diving import Dive
from robustsp.colgen.generation import ColumnGeneration
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.master import MasterSolution
from robustsp.colgen.model import Plan
from robustsp.colgen.node import Node
from robustsp.colgen.replanning import Replanning
from robustsp.colgen.rerouting import Rerouting
from robustsp.colgen.root import Root
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.tolerances import SOLVER_TOLERANCE

_MOST_UNITS_A_PATH = 20  # Rerouting moves one unit at a time, so it is of no use for large amounts.


@dataclass
class Heuristics:
    """If it `is_brief`, it leaves out the slow ones: opening, choosing and replanning."""

    root: Root
    generation: ColumnGeneration
    incumbent: Incumbent
    replanning: Replanning
    state: SolveState
    is_brief: bool = False

    def __post_init__(self) -> None:
        self._model = self.generation.master.model
        self._pool = self.generation.master.pool
        self._tuning = self.state.tuning[EngineTuning]
        self._next_rounding = 0
        self._next_opening = 4
        self._rng = np.random.default_rng(0)
        # A route that is moved leaves its customers unserved, so rerouting is for other paths.
        can_move = self._model.commodities.is_whole.all() and not self.generation.has_routes
        self._can_reroute = can_move and len(self.root.caps) > 0

    def on(self, generation: ColumnGeneration) -> Heuristics:
        """Only the brief ones, for a small tree such as that of listed routes."""
        return replace(self, generation=generation, is_brief=True)

    def from_paths_alone(self, paths: Plan) -> None:
        """Send each commodity's least amount on its first path; then add the optional trips."""
        model = self._model
        paths = paths.first_of_each()
        least = model.most_amounts(model.matrix.lower)
        most = model.most_amounts(model.matrix.upper)
        # Many trips are rerouted far sooner from the master's solution.
        is_few = len(model.commodities) < self._tuning.trips_worth_a_dive
        for amounts in (least, np.where(model.takes_one_path, most, least)):
            plan = replace(paths, amounts=amounts[paths.owner])
            plan = plan.take(np.flatnonzero(plan.amounts))
            if is_few and self.incumbent.plan is None:
                self._try(plan, model.matrix.cost)
            elif not self.state.closed:
                self.incumbent.complete(plan)

    def watch(self, node: Node) -> bool:
        """Take what a round's solution is worth, and say whether more rounds would gain little."""
        solution = node.solution
        state = self.state
        tuning = self._tuning
        if solution is not None and node.rounds >= self._next_opening and not self.is_brief:
            self._next_opening = 2 * node.rounds
            self.by_opening(node)
        if solution is None or not node.is_feasible:
            return False
        gap = state.objective - node.bound
        left = solution.objective - node.bound  # The most that pricing can still gain.
        if is_whole(self._model, self._pool, solution):
            # Checking a city's plan takes as long as a round, so it must be worth that.
            is_wanted = node.is_converged or 2 * left <= gap or left <= state.gap * abs(node.bound)
            if (is_wanted or self.generation.has_routes) and solution.objective < state.objective:
                plan, values = self.plan_of(solution)
                if not self.incumbent.offer(plan, values):
                    self.incumbent.repair(plan, values)
            return False
        if gap == math.inf and node.rounds >= self._next_rounding:
            self._next_rounding = 2 * node.rounds
            self.by_rounding(node)
        has_had_time = len(node.gaps) > tuning.patience
        if has_had_time and left > (1 - tuning.stall) * node.gaps[-tuning.patience]:
            return True
        if state.objective == math.inf:
            return left <= tuning.enough_with_no_plan * abs(solution.objective)
        return left <= tuning.enough_of_the_gap * min(gap, abs(solution.objective))

    def in_the_tree(self, node: Node) -> None:
        finders = [self.by_rounding, self.by_diving]
        if not self.is_brief:
            finders.append(self.by_choosing)
        for find in finders:
            if not node.is_settled(self.state):
                find(node)

    def plan_of(self, solution: MasterSolution) -> tuple[Plan, Floats]:
        """The paths and values of a solution that has no fractions but for the LP's noise."""
        owner = self._pool.owner[: len(solution.amounts)]
        is_whole = self._model.commodities.is_whole[owner]
        plan = self._pool.plan(np.where(is_whole, np.rint(solution.amounts), solution.amounts))
        return plan, self._model.matrix.rounded(solution.point)

    def by_rounding(self, node: Node) -> None:
        if node.solution is not None:
            self._try(self._rounded(node.solution), node.solution.prices.costs)

    def by_opening(self, node: Node) -> None:
        """Route over the arcs that the LP opens most, as many as rows such as a budget allow."""
        model = self._model
        if node.solution is None or not model.commodities.has_links:
            return
        self.incumbent.complete(self._rounded(node.solution))
        links = model.commodities.links
        wanted = node.solution.point[: len(model.matrix.cost)]
        values = wanted.copy()
        values[links] = np.floor(wanted[links] + SOLVER_TOLERANCE)
        rows = model.matrix.rows.take(abs(model.matrix.rows.coefficients) @ model.is_of_paths == 0)
        by_column = csc_array(rows.coefficients)
        sums = by_column @ values
        fractions = wanted[links] - values[links]
        for link in links[np.argsort(-fractions)[: (fractions > SOLVER_TOLERANCE).sum()]].tolist():
            entries = slice(by_column.indptr[link], by_column.indptr[link + 1])
            own = by_column.indices[entries]
            raised = sums[own] + by_column.data[entries]
            is_worse = np.where(
                raised > sums[own], raised > rows.upper[own], raised < rows.lower[own]
            )
            if not is_worse.any():
                sums[own] = raised
                values[link] += 1
        self.from_paths_alone(self.root.paths_within(values))

    def by_shaking(self, node: Node) -> None:
        """Move some of the incumbent's commodities to their paths in the LP, and reroute."""
        # Rerouting leaves out optional trips at random, and never takes one in.
        has_optional = (self._model.commodities.amount_column >= 0).any()
        if node.solution is None or has_optional or not self._can_reroute:
            return
        wanted = self._rounded(node.solution)
        failures = 0
        while failures < self._tuning.shakes_in_vain and not self.state.closed:
            plan = self.incumbent.plan
            if plan is None:
                return
            is_shaken = self._rng.random(len(self._model.commodities)) < self._tuning.share_shaken
            staying = plan.take(np.flatnonzero(~is_shaken[plan.owner]))
            moved = wanted.take(np.flatnonzero(is_shaken[wanted.owner]))
            self._try(Plan.joined([staying, moved]), node.solution.prices.costs)
            failures = failures + 1 if self.incumbent.plan is plan else 0

    def by_diving(self, node: Node) -> None:
        if self._can_reroute and not self._model.has_integers and self.incumbent.plan is not None:
            return  # Under plain caps, rerouting gives better plans in far less time.
        self.by_rounding(Dive(self.generation, self.root.caps, self.state).last_node(node))

    def by_choosing(self, node: Node) -> None:
        choose(node, self.generation.master, self.incumbent, self.state)

    def by_replanning(self, node: Node, tries: int) -> None:
        """For routes, it ends once the gap is small enough for narrowing."""
        solution = node.solution
        if self.is_brief or solution is None:
            return
        aim = max(solution.objective, node.bound)
        if self.generation.has_routes:
            aim += self._tuning.gap_to_replan * self.generation.cost_of_an_arc(solution)
        with self.state.phase("find"):
            self.replanning.improve(self._pool.plan(solution.amounts), aim, tries)

    def _try(self, plan: Plan, costs: Floats) -> None:
        """Offer a plan. If it overfills a cap, reroute it first, at these reduced costs."""
        self.incumbent.complete(plan)
        is_heavy = plan.amounts.sum() > _MOST_UNITS_A_PATH * len(plan.amounts)
        if not self._can_reroute or self.state.closed or is_heavy:
            return
        pricing = self.generation.pricing
        rerouting = Rerouting(self._model, plan, self.root.caps, pricing, self.state)
        if rerouting.repair(costs, self._rng):
            self._take(rerouting.plan)
            rerouting.improve(self.root.least_alone)
            self._take(rerouting.plan)

    def _take(self, plan: Plan) -> None:
        self.incumbent.complete(plan)
        self._pool.add(plan.owner, plan.paths)

    def _rounded(self, solution: MasterSolution) -> Plan:
        """Round whole commodities' amounts down, and give the rest to the largest remainders."""
        commodities = self._model.commodities
        amounts = solution.amounts.copy()
        used = np.flatnonzero(amounts)
        used = used[commodities.is_whole[self._pool.owner[used]]]
        owner = self._pool.owner[used]
        floors = np.floor(amounts[used] + SOLVER_TOLERANCE)
        wanted = self._model.most_amounts(np.rint(solution.point))
        left = wanted - np.bincount(owner, floors, len(commodities))
        order = np.lexsort((floors - amounts[used], owner))
        amounts[used[order]] = floors[order] + (ranks(owner[order]) < left[owner[order]])
        return self._pool.plan(amounts)
