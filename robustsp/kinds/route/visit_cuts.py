"""The MILP of a route, whose relaxation gains from cycles beside it, as costs may be negative."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.corridors import search_corridors
from robustsp.kinds.route.formulation import build
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.milp import subtours
from robustsp.milp.blueprint import Scope
from robustsp.milp.formulation import Formulation, Paths
from robustsp.milp.judge import ModelJudge, Separation
from robustsp.milp.loaded import LoadedPart
from robustsp.milp.one_path import formulated, judge_of
from robustsp.options import Options
from robustsp.search.tracker import Tracker
from robustsp.solvers import Matrix, Rows, Termination
from robustsp.tolerances import SOLVER_TOLERANCE


def route_judge(
    tracker: Tracker[RouteCore], scope: Scope, options: Options, labels_corridors: bool
) -> ModelJudge:
    """Cuts take the place of the rows that order the nodes, which are weak."""
    without_order = partial(build, formulation=options.own["formulation"], with_order=False)
    formulation = formulated(tracker, without_order, replace(scope, balance=False))
    matrix = subtours.on_simple_paths(formulation.matrix, formulation.paths)
    formulation = replace(formulation, matrix=matrix)
    cuts = VisitCuts(formulation, tracker, labels_corridors)
    return judge_of(formulation, tracker, options, cuts)


class VisitCuts(Separation):
    """Cuts the relaxation until its flow can reach each node that it visits.

    With a column y for each node's visits, the cut of a set S and a node k in it is short:
    Σ (arcs within S) x ≤ Σ (S without k) y. That relaxation is often nearly exact.

    If it `labels_corridors`, the arcs of least reduced cost are then searched by labeling.
    """

    def __init__(
        self, formulation: Formulation, tracker: Tracker[RouteCore], labels_corridors: bool
    ) -> None:
        self._matrix = formulation.matrix
        self._tracker = tracker
        self._tuning = tracker.tuning[RouteTuning]
        self._labels_corridors = labels_corridors
        [own] = formulation.paths
        self._graph = own.graph
        self._x = own.x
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
        for _ in range(self._tuning.most_cut_rounds):
            if cuts:
                solver.add_cuts(cuts)
            outcome = solver.run(relax=True)
            solver.account(outcome)
            if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
                return
            flow = np.clip(outcome.values[self._x], 0.0, 1.0)
            unreached = subtours.unreached(self._graph, flow, self._tuning.least_violation)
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
        if len(bounds) <= self._tuning.patience:
            return False
        gap = min(self._tracker.objective - bounds[-1], abs(bounds[-1]))
        return bounds[-1] - bounds[-self._tuning.patience] < self._tuning.stall * gap

    def _use_reduced_costs(self, solver: LoadedPart, bound: float) -> None:
        """Reduced-cost fixing: a route over an arc costs at least bound + its reduced cost."""
        reduced = solver.adapter.reduced_costs()
        is_whole = not solver.part.rows and (solver.part.upper == self._matrix.upper).all()
        if reduced is None or not self._labels_corridors or not is_whole:
            return
        margin = SOLVER_TOLERANCE * solver.precision.unit
        reduced = np.maximum(reduced[self._x], 0.0) * (1 - SOLVER_TOLERANCE) - margin
        floor = solver.precision.believed(bound)
        search_corridors(self._tracker, self._graph.rows, floor, reduced)
        if (incumbent := self._tracker.rows) is not None:
            is_useless = (floor + reduced >= self._tracker.cutoff) & ~self._graph.mask_of(incumbent)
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
        graph = self._graph
        costs = self._matrix.cost[self._x]
        ends = np.sort([graph.tail, graph.head], axis=0)
        pairs, pair, counts = np.unique(ends, axis=1, return_inverse=True, return_counts=True)
        is_two_way = (counts > 1) & (pairs != graph.source).all(axis=0)
        totals = np.where(is_two_way, np.bincount(pair.ravel(), costs), np.inf)
        chosen = totals.argsort(kind="stable")[: self._tuning.pairs_a_node * graph.size]
        return pairs.T[chosen[totals[chosen] < 0]]
