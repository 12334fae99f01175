"""The MILP of a route, whose relaxation gains from cycles beside it, as costs may be negative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csr_array, eye_array, hstack

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError
from robustsp.milp import subtours
from robustsp.milp.blueprint import Scope
from robustsp.milp.formulation import Formulation, Paths
from robustsp.milp.judge import ModelJudge
from robustsp.milp.loaded import LoadedPart
from robustsp.milp.one_path import formulated, incumbent_of
from robustsp.milp.tuning import TUNING
from robustsp.network.graph import Graph
from robustsp.search.tracker import Tracker
from robustsp.solvers import Matrix, Rows, SolverSettings, Termination
from robustsp.tolerances import SOLVER_TOLERANCE

# It gets the relaxation's value and, for each arc, the least that using the arc adds to that.
OnBounds: TypeAlias = Callable[[float, Floats], None]


def route_judge(
    tracker: Tracker,
    build: Callable[[Scope], pyo.ConcreteModel],
    graph: Graph,
    settings: SolverSettings,
    on_bounds: OnBounds | None,
) -> ModelJudge:
    """The rows of windows have big Ms, and so need all the care that a user's model gets."""
    formulation = formulated(tracker, build, graph, balance=False)
    matrix = subtours.on_simple_paths(formulation.matrix, formulation.paths)
    formulation = replace(formulation, matrix=matrix)
    cycles = VisitCuts(formulation, tracker, on_bounds)
    return ModelJudge(formulation, _Routes(formulation, tracker), cycles, tracker, settings)


@dataclass
class _Routes:
    """Here a route alone is a solution, and its problem says what it is worth."""

    formulation: Formulation
    tracker: Tracker

    def start(self) -> Floats | None:
        return incumbent_of(self.formulation, self.tracker)

    def offer(self, paths: Paths, values: Floats, is_last: bool) -> bool:
        assert paths[0] is not None
        return self.tracker.offer(paths[0]) < np.inf

    def repair(self, paths: Paths, values: Floats) -> tuple[bool, bool]:
        return self.offer(paths, values, True), True

    def complaint_of_slack(self, paths: Paths, values: Floats) -> str:
        return ""

    def unbounded(self) -> InputError:
        return InputError("the solver takes the model for unbounded; check the sizes of its costs.")


class VisitCuts:
    """Cuts the relaxation until its flow can reach each node that it visits.

    With a column y for each node's visits, the cut of a set S and a node k in it is short:
    Σ (arcs within S) x ≤ Σ (S without k) y. That relaxation is often nearly exact.
    """

    def __init__(
        self, formulation: Formulation, tracker: Tracker, on_bounds: OnBounds | None
    ) -> None:
        self._matrix, self._tracker, self._on_bounds = formulation.matrix, tracker, on_bounds
        [own] = formulation.paths
        self._graph, self._x = own.graph, own.x
        self._y = len(self._matrix.cost) + np.arange(own.graph.size)

    def extended(self, matrix: Matrix) -> Matrix:
        graph = self._graph
        shape = graph.size, len(matrix.cost)
        entering = csr_array((np.ones(len(graph)), (graph.head, self._x)), shape)
        terms = csr_array(hstack([entering, -eye_array(graph.size)]))
        zeros = np.zeros(graph.size)
        return matrix.with_columns(graph.size).with_rows([Rows(terms, zeros, zeros)])

    def filled(self, start: Floats, width: int) -> Floats:
        return np.r_[start, np.bincount(self._graph.head, start[self._x], self._graph.size)]

    def prepare(self, solver: LoadedPart) -> None:
        if self._graph.is_acyclic():
            return
        cuts = [self._cut(pair, k) for pair in self._cheapest_pairs() for k in pair.tolist()]
        bounds: list[float] = []
        for _ in range(TUNING.most_cut_rounds):
            if cuts:
                solver.add_cuts(cuts)
            outcome = solver.run(relax=True)
            solver.account(outcome)
            if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
                return
            flow = np.clip(outcome.values[self._x], 0.0, 1.0)
            unreached = subtours.unreached(self._graph, flow, TUNING.least_violation)
            cuts = [self._cut(nodes, anchor) for nodes, anchor in unreached]
            bounds.append(outcome.bound)
            if not cuts or self._has_stalled(bounds) or self._tracker.closed:
                self._use_reduced_costs(solver, outcome.bound)
                return

    def cuts(self, solver: LoadedPart, values: Floats, paths: Paths) -> list[Rows]:
        assert paths[0] is not None
        path = self._graph.arcs_at(paths[0])
        cycles = subtours.detached_cycles(self._graph, values[self._x] > 0.5, path)
        return [self._cut(nodes, anchor) for nodes in cycles for anchor in nodes[:3].tolist()]

    def _has_stalled(self, bounds: list[float]) -> bool:
        if len(bounds) <= TUNING.patience:
            return False
        gap = min(self._tracker.objective - bounds[-1], abs(bounds[-1]))
        return bounds[-1] - bounds[-TUNING.patience] < TUNING.stall * gap

    def _use_reduced_costs(self, solver: LoadedPart, bound: float) -> None:
        """A route over the arc a costs at least the relaxation's value plus a's reduced cost."""
        reduced = solver.adapter.reduced_costs()
        is_whole = not solver.part.rows and (solver.part.upper == self._matrix.upper).all()
        if reduced is None or self._on_bounds is None or not is_whole:
            return
        margin = SOLVER_TOLERANCE * solver.precision.unit
        lifts = np.maximum(reduced[self._x], 0.0) * (1 - SOLVER_TOLERANCE) - margin
        floor = solver.precision.believed(bound)
        self._on_bounds(floor, lifts)
        if (incumbent := self._tracker.rows) is not None:
            is_useless = (floor + lifts >= self._tracker.cutoff) & ~self._graph.mask_of(incumbent)
            if is_useless.any():
                solver.add_cuts([Rows.single(self._x[is_useless], 1.0, upper=0.0)])

    def _cut(self, nodes: Ints, anchor: int) -> Rows:
        is_inside = np.zeros(self._graph.size, dtype=bool)
        is_inside[nodes] = True
        within = self._x[is_inside[self._graph.tail] & is_inside[self._graph.head]]
        others = self._y[nodes[nodes != anchor]]
        signs = np.repeat([1.0, -1.0], [len(within), len(others)])
        return Rows.single(np.r_[within, others], signs, upper=0.0)

    def _cheapest_pairs(self) -> Ints:
        """The ends of the arcs that are likeliest to make cycles of two."""
        graph, costs = self._graph, self._matrix.cost[self._x]
        ends = np.sort([graph.tail, graph.head], axis=0)
        pairs, pair, counts = np.unique(ends, axis=1, return_inverse=True, return_counts=True)
        is_two_way = (counts > 1) & (pairs != graph.source).all(axis=0)
        totals = np.where(is_two_way, np.bincount(pair.ravel(), costs), np.inf)
        chosen = totals.argsort(kind="stable")[: TUNING.pairs_a_node * graph.size]
        return pairs.T[chosen[totals[chosen] < 0]]
