"""The steps of solving a model, in turn. docs/architecture.md says what holds between them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen import subset_rows
from robustsp.colgen.arc_fixing import ArcFixing
from robustsp.colgen.duals import reduced_costs
from robustsp.colgen.heuristics import Heuristics
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import Plan
from robustsp.colgen.node import Node
from robustsp.colgen.pieces import Folded, Pieces
from robustsp.colgen.pricing import Effort
from robustsp.colgen.reductions import Counted, Reduction, Settled
from robustsp.colgen.root import Root
from robustsp.colgen.tree import Tree, is_within_precision, settles
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.closing import Closing
from robustsp.engine.exact_pricing import by_milp
from robustsp.errors import InputError, SolverError
from robustsp.kinds import kind_of
from robustsp.result import StopReason
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import SolverSettings


@dataclass
class Engine:
    """One solve.

    Attributes
    ----------
    known
        Paths to start from, whose amounts do not count. Afterwards it has those of most use.
    """

    incumbent: Incumbent
    state: SolveState
    settings: SolverSettings
    warm_start: bool = True
    known: Plan = field(default_factory=lambda: Plan.joined([]))

    @property
    def tuning(self) -> EngineTuning:
        return self.state.tuning[EngineTuning]

    def solve(self, whole: bool) -> None:
        """Give the incumbent the optimum and close the solve, unless a limit stops it.

        If a model of trips is solved `whole`, the solver gets all its arcs.
        """
        model, state = self.incumbent.model, self.state
        state.unit = model.objective_unit()
        if (model.matrix.lower > model.matrix.upper).any():
            state.prove()
        elif (whole and model.takes_one_path.all()) or not len(model.commodities):
            self._solve_whole()
        elif (reduction := Counted.of(model) or Pieces.of(model) or Folded.of(model)) is not None:
            self._solve_reduced(reduction)
        else:
            self._solve_by_paths()

    def relax(self) -> tuple[Plan, Floats, Floats, Floats] | None:
        """The optimum of a model with nothing whole: its plan, values, duals and reduced costs.

        None if there is none, and the solve is then closed; or if it cannot be proved.
        """
        model, state = self.incumbent.model, self.state
        root = Root(model, state, partial(by_milp, state))
        if state.closed or (model.matrix.lower > model.matrix.upper).any():
            return state.prove()
        generation, node = root.generation(None, self.known), Node(root.within)
        generation.improve(node, Effort.PROOF)
        self.known = generation.paths_of_most_use(node)
        if node.bound == math.inf:
            return state.prove()
        if node.solution is None and generation.master.is_unbounded:
            self._refuse_as_unbounded()
        if (solution := node.solution) is None or not node.is_feasible or node.best is None:
            return None
        plan, values = root.pool.plan(solution.amounts), model.matrix.rounded(solution.point)
        if complaint := self.incumbent.complaint_of_slack(plan, values):
            raise InputError(complaint)
        if not is_within_precision(node, solution.objective):
            return None
        return (
            plan,
            values,
            solution.prices.duals,
            reduced_costs(model, solution.prices, solution.worth),
        )

    def _solve_reduced(self, reduction: Reduction) -> None:
        """Solve what a reduction leaves, and check its plan against this model, also after a stop."""
        outer = self.incumbent
        inner = replace(
            self,
            incumbent=Incumbent(reduction.model, self.state),
            known=reduction.apply(self.known),
        )
        try:
            if outer.plan is not None:
                inner.incumbent.complete(reduction.apply(outer.plan))
            inner.solve(whole=False)
        finally:
            self.known = inner.known.renumbered(reduction.origin)
            found = inner.incumbent
            if (
                found.plan is not None
                and found.values is not None
                and found.objective < outer.objective
            ):
                if not outer.adopt(*reduction.invert(found.plan, found.values)):
                    raise SolverError("a plan that kept the reduced model breaks the given one.")

    def _solve_whole(self) -> None:
        state, closing = self.state, self._closing()
        if any(trip.amount_column is None and not trip.core.has_route for trip in closing.trips):
            return state.prove()
        if self.warm_start and closing.trips:
            self.incumbent.complete(
                Plan.of_trips([self._first_path(each.core) for each in closing.trips])
            )
        closing.solve([trip.core.graph.rows for trip in closing.trips])
        return closing.proof.conclude()

    def _first_path(self, core: Any) -> Ints | None:
        """A problem's own first path, which may happen to keep the user's constraints."""
        self.state.checkpoint()
        look = self.state.scratch(core, work=self.tuning.work_for_a_bound)
        if core.graph.source == core.graph.target:
            look.offer(np.empty(0, dtype=np.intp))
        elif core.has_route:
            with suppress(Stop), self.state.phase("warm start"):
                kind_of(core).first_path(look)
        return look.rows

    def _solve_by_paths(self) -> None:
        incumbent, state = self.incumbent, self.state
        with state.phase("bound"):
            root = Root(incumbent.model, state, partial(by_milp, state))
            settled = None if state.closed else root.settled()
        if state.closed:
            return
        if settled is not None:
            self._solve_reduced(Settled(incumbent.model, settled))
            return
        held = incumbent.plan
        if held is None:
            with state.phase("find"):  # A stop while the master is set up then leaves a plan.
                least = incumbent.model.most_amounts(incumbent.model.matrix.lower)
                first = replace(root.first_paths, amounts=least[root.first_paths.owner])
                incumbent.complete(first.take(np.flatnonzero(first.amounts)))
        with state.phase("bound"):
            generation = root.generation(held, self.known)
        heuristics = Heuristics(generation, root.caps, incumbent, root.least_alone, state)
        node = Node(root.within, root.bound.value, root.bound)
        try:
            with state.phase("find"):
                heuristics.from_paths_alone(root.first_paths, self.known)
            if not state.closed:
                self._close(root, heuristics, node)
        finally:
            self.known = generation.paths_of_most_use(node)

    def _close(self, root: Root, heuristics: Heuristics, node: Node) -> None:
        model, state = self.incumbent.model, self.state
        has_corridors = (
            model.takes_one_path.all()
            and len(model.commodities) <= self.tuning.most_trips_in_corridors
        )
        if model.takes_one_path.all():
            self._bound_and_find(heuristics, node)
            state.notes["root_bound"] = state.bound
        if has_corridors and not state.closed:
            try:
                self._close_on_corridors(root, node)
            except Stop as stop:  # The tree needs far less memory.
                if stop.reason is not StopReason.MEMORY_GUARD or node.solution is None:
                    raise
        if state.closed:
            return
        once = subset_rows.entered_at_most_once(model, root.caps)
        with state.phase("tree"):
            is_bounded = Tree(
                heuristics.generation, heuristics, self.incumbent, once, state
            ).explore(node)
        if not is_bounded:
            self._refuse_as_unbounded()

    def _bound_and_find(self, heuristics: Heuristics, node: Node) -> None:
        """A better plan makes a closer bound worth having, so the two take turns."""
        state, is_few = (
            self.state,
            len(node.within.model.commodities) < self.tuning.trips_worth_a_dive,
        )

        def is_enough(node: Node) -> bool:
            state.raise_bound(node.bound)
            is_near = heuristics.watch(node)
            is_tired = is_few and len(node.gaps) >= self.tuning.searches_with_few_trips
            return is_near or settles(node, state) or (is_tired and state.objective < math.inf)

        finders = [heuristics.by_rounding]
        finders += (
            [] if is_few else [heuristics.by_shaking, heuristics.by_diving, heuristics.by_choosing]
        )
        for find in [*finders, None]:
            if not node.is_converged:
                with state.phase("bound"):
                    heuristics.generation.improve(node, Effort.SEARCHES, is_enough)
            if find is not None and node.solution is not None and not settles(node, state):
                with state.phase("find"):
                    find(node)
            if settles(node, state):
                return state.prove()
        return None

    def _close_on_corridors(self, root: Root, node: Node) -> None:
        state, closing, outside = self.state, self._closing(), -math.inf
        assert node.best is not None
        with state.phase("reduction"):
            fixing = ArcFixing(self.incumbent.model, root.pricing, node.best, state)
        while outside < state.cutoff and not state.closed:
            in_use = [self.incumbent.plan, node.solution and root.pool.plan(node.solution.amounts)]
            with state.phase("reduction"):
                corridors, outside = fixing.choose(Plan.joined([each for each in in_use if each]))
            state.notes["arcs_after"] = sum(map(len, corridors))
            state.counts["corridors"] += 1
            nodes = None if outside >= state.cutoff else self.tuning.nodes_for_a_narrow_corridor
            if not closing.solve(corridors, node.bound, outside, nodes):
                outside = -math.inf
        closing.proof.conclude()

    def _closing(self) -> Closing:
        return Closing(self.incumbent, self.state, self.settings, self.warm_start)

    def _refuse_as_unbounded(self) -> None:
        """The relaxation is unbounded. So the model is too, unless it has no solution at all."""
        model, state = self.incumbent.model, self.state
        if self.incumbent.plan is None:
            aimless = replace(model, matrix=replace(model.matrix, cost=0 * model.matrix.cost))
            trial = state.part_of_the_solve()
            any_plan = Incumbent(aimless, trial)
            replace(self, incumbent=any_plan, state=trial).solve(whole=False)
            if any_plan.plan is None:
                return state.prove()
        raise self.incumbent.unbounded()
