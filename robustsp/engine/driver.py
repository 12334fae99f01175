"""The steps of solving a model, in turn. docs/architecture.md says what holds between them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.arc_fixing import ArcFixing
from robustsp.colgen.cutting import Cutting
from robustsp.colgen.duals import reduced_costs
from robustsp.colgen.heuristics import Heuristics
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import Plan
from robustsp.colgen.node import Node
from robustsp.colgen.on_arcs import OnArcs
from robustsp.colgen.pieces import Folded, Pieces
from robustsp.colgen.pricing import Effort
from robustsp.colgen.reductions import Counted, Reduction, Settled
from robustsp.colgen.replanning import Replanning, Rest
from robustsp.colgen.root import Root
from robustsp.colgen.tree import Tree
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.closing import Closing
from robustsp.engine.exact_pricing import by_milp
from robustsp.errors import InputError, SolverError
from robustsp.kinds import kind_of
from robustsp.problems import Core
from robustsp.result import StopReason
from robustsp.search.stopping import search_quietly
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import SolverSettings


@dataclass
class Engine:
    """One solve.

    Attributes
    ----------
    known
        Paths to start from, whose amounts do not count. Afterwards it has those of most use.
    is_a_part
        Whether it replans a part of a plan. Its work must then be counted, as a solver's is not.
    """

    incumbent: Incumbent
    state: SolveState
    settings: SolverSettings
    warm_start: bool = True
    known: Plan = field(default_factory=lambda: Plan.joined([]))
    is_a_part: bool = False

    @property
    def tuning(self) -> EngineTuning:
        return self.state.tuning[EngineTuning]

    def solve(self, whole: bool) -> None:
        """Give the incumbent the optimum and close the solve, unless a limit stops it.

        If a model of trips is solved `whole`, the solver gets all its arcs.
        """
        model = self.incumbent.model
        self.state.unit = model.objective_unit()
        if (model.matrix.lower > model.matrix.upper).any():
            self.state.prove()
        elif (whole and model.takes_one_path.all()) or not len(model.commodities):
            self._solve_whole()
        elif reduction := Counted.of(model) or Pieces.of(model) or Folded.of(model):
            self._solve_reduced(reduction)
        else:
            self._solve_by_paths()

    def relax(self) -> tuple[Plan, Floats, Floats, Floats] | None:
        """The optimum of a model with nothing whole: its plan, values, duals and reduced costs.

        None if there is none, and the solve is then closed; or if it cannot be proved.
        """
        model = self.incumbent.model
        state = self.state
        root = Root(model, state, partial(by_milp, state))
        if state.closed or (model.matrix.lower > model.matrix.upper).any():
            state.prove()
            return None
        generation = root.generation(None, self.known)
        node = Node(root.within)
        generation.improve(node, Effort.PROOF)
        self.known = generation.paths_of_most_use(node)
        solution = node.solution
        if node.bound == math.inf:
            state.prove()
            return None
        if solution is None and generation.master.is_unbounded:
            self._refuse_as_unbounded()
        if solution is None or not node.is_feasible:
            return None
        plan = root.pool.plan(solution.amounts)
        values = model.matrix.rounded(solution.point)
        complaint = self.incumbent.complaint_of_slack(plan, values)
        if complaint:
            raise InputError(complaint)
        if not node.proves(solution.objective):
            return None
        prices = solution.prices
        return plan, values, prices.duals, reduced_costs(model, prices, solution.worth)

    def _solve_reduced(self, reduction: Reduction) -> None:
        """Solve what a reduction leaves. Even after a stop, check its plan against this model."""
        outer = self.incumbent
        found = Incumbent(reduction.model, self.state)
        inner = replace(self, incumbent=found, known=reduction.apply(self.known))
        try:
            if outer.plan is not None:
                found.complete(reduction.apply(outer.plan))
            inner.solve(whole=False)
        finally:
            self.known = inner.known.renumbered(reduction.origin)
            if found.objective < outer.objective and not self._adopts(reduction, *found.solution):
                raise SolverError("a plan that kept the reduced model breaks the given one.")

    def _adopts(self, reduction: Reduction, plan: Plan, values: Floats) -> bool:
        return self.incumbent.adopt(*reduction.invert(plan, values))

    def _solve_part(self, rest: Rest) -> bool:
        """Seek a better plan that keeps some of the incumbent's paths. True if that was exact."""
        state = self.state.part_of_the_solve(self.tuning.work_for_a_part)
        found = Incumbent(rest.model, state)
        part = Engine(found, state, self.settings, known=rest.start, is_a_part=True)

        def search() -> None:
            if found.complete(rest.start):
                part.solve(whole=False)

        with suppress(InputError, SolverError):  # A fault of the model shows in the main solve too.
            search_quietly(search)
        if found.objective < self.state.cutoff:
            self._adopts(rest, *found.solution)
        self.state.checkpoint()
        return state.closed

    def _solve_whole(self) -> None:
        closing = self._closing()
        if any(trip.amount_column is None and not trip.core.has_route for trip in closing.trips):
            self.state.prove()
            return
        if self.warm_start and closing.trips:
            paths = [self._first_path(trip.core) for trip in closing.trips]
            self.incumbent.complete(Plan.of_trips(paths))
        closing.solve([trip.core.graph.rows for trip in closing.trips])
        closing.proof.conclude()

    def _first_path(self, core: Core) -> Ints | None:
        """A problem's own first path, which may happen to keep the user's constraints."""
        self.state.checkpoint()
        look = self.state.scratch(core, work=self.tuning.work_for_a_bound)
        if core.graph.source == core.graph.target:
            look.offer(core.graph.rows[:0])
        elif core.has_route:
            with suppress(Stop), self.state.phase("warm start"):
                kind_of(core).first_path(look)
        return look.rows

    def _solve_by_paths(self) -> None:
        incumbent = self.incumbent
        state = self.state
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
        replanning = Replanning(incumbent, self._solve_part, state)
        heuristics = Heuristics(root, generation, incumbent, replanning, state, self.is_a_part)
        node = Node(root.within, root.bound.value, root.bound)
        try:
            with state.phase("find"):
                if len(self.known.owner):
                    heuristics.from_paths_alone(Plan.joined([self.known, root.first_paths]))
                heuristics.from_paths_alone(root.first_paths)
                if incumbent.plan is None and incumbent.model.commodities.has_links:
                    heuristics.from_paths_alone(root.paths_within(root.within.lower))
            if incumbent.model.takes_one_path.all() and not state.closed:
                self._close_trips(heuristics, node)
            if not state.closed:
                self._close_by_branching(heuristics, node)
        finally:
            self.known = generation.paths_of_most_use(node)

    def _close_trips(self, heuristics: Heuristics, node: Node) -> None:
        """The corridors close a model of trips, unless it is too large for them."""
        self._bound_and_find(heuristics, node)
        self.state.notes["root_bound"] = self.state.bound
        is_too_large = len(self.incumbent.model.commodities) > self.tuning.most_trips_in_corridors
        if self.state.closed or self.is_a_part or is_too_large:
            return
        try:
            self._close_on_corridors(heuristics.root, node)
        except Stop as stop:  # The tree needs far less memory.
            if stop.reason is not StopReason.MEMORY_GUARD or node.solution is None:
                raise

    def _close_by_branching(self, heuristics: Heuristics, node: Node) -> None:
        """Branch and price. A model that is small on arcs goes to the solver if that is slow."""
        model = self.incumbent.model
        state = self.state
        tuning = self.tuning
        cutting = Cutting(model, heuristics.root.caps, state)
        has_routes = heuristics.generation.has_routes
        most = tuning.most_route_flows_on_arcs if has_routes else tuning.most_flows_on_arcs
        on_arcs = None if self.is_a_part else OnArcs.of(model, most)
        if on_arcs is not None and not has_routes:
            with state.phase("tree"):
                brief = heuristics.on(heuristics.generation)
                tree = Tree(cutting, state)
                tree.explore(node, brief, tuning.nodes_before_arcs, tuning.rounds_before_arcs)
        if on_arcs is not None and not state.closed and (has_routes or node.solution is not None):
            self._close_on_arcs(on_arcs)
        if not state.closed:
            with state.phase("tree"):
                Tree(cutting, state).explore(node, heuristics)
        if not state.closed:
            self._refuse_as_unbounded()

    def _close_on_arcs(self, on_arcs: OnArcs) -> None:
        """A flow counts as a solution only once its paths do. The tree settles any doubt."""
        found = Incumbent(on_arcs.model, self.state, partial(self._adopts, on_arcs))
        if self.incumbent.plan is not None:
            found.offer(Plan.joined([]), on_arcs.values_of(*self.incumbent.solution))
        closing = Closing(found, self.state, self.settings, self.warm_start)
        try:
            closing.solve([], self.state.bound)
            closing.proof.conclude()
        except Stop as stop:
            if stop.reason is not StopReason.PRECISION:
                raise
            self.state.doubt = ""

    def _bound_and_find(self, heuristics: Heuristics, node: Node) -> None:
        """A better plan makes a closer bound worth having, so the two take turns."""
        state = self.state
        is_few = len(node.within.model.commodities) < self.tuning.trips_worth_a_dive

        def is_enough(node: Node) -> bool:
            state.raise_bound(node.bound)
            is_near = heuristics.watch(node)
            is_tired = is_few and len(node.gaps) >= self.tuning.searches_with_few_trips
            return is_near or node.is_settled(state) or (is_tired and state.objective < math.inf)

        finders = [heuristics.by_rounding]
        if not (is_few or self.is_a_part):
            finders += [heuristics.by_opening, heuristics.by_shaking]
            finders += [heuristics.by_choosing, heuristics.by_diving]
        for find in [*finders, None]:
            if not node.is_converged:
                with state.phase("bound"):
                    heuristics.generation.improve(node, Effort.SEARCHES, is_enough)
            if find is not None and node.solution is not None and not node.is_settled(state):
                with state.phase("find"):
                    find(node)
            if node.is_settled(state):
                state.prove()
                return

    def _close_on_corridors(self, root: Root, node: Node) -> None:
        state = self.state
        closing = self._closing()
        outside = -math.inf  # A bound on the solutions that the corridors so far have not covered.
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
        model = self.incumbent.model
        if self.incumbent.plan is None:
            aimless = replace(model, matrix=replace(model.matrix, cost=0 * model.matrix.cost))
            trial = self.state.part_of_the_solve()
            any_plan = Incumbent(aimless, trial)
            replace(self, incumbent=any_plan, state=trial).solve(whole=False)
            if any_plan.plan is None:
                self.state.prove()
                return
        raise self.incumbent.unbounded()
