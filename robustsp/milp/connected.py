"""A MILP whose relaxation gains from cycles beside the path, as it does with negative costs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from robustsp.arrays import Floats, Ints
from robustsp.milp import subtours
from robustsp.milp.blocks import Paths
from robustsp.milp.tuning import TUNING
from robustsp.milp.user_program import UserProgram
from robustsp.network.graph import Graph
from robustsp.solvers import Rows, Termination
from robustsp.tolerances import SOLVER_TOLERANCE


class ConnectedProgram(UserProgram):
    """Cuts the relaxation of one route's model until its flow can reach each node that it visits.

    With a column y for each node's visits, the cut of a set S and a node k in it is short:
    Σ (arcs within S) x ≤ Σ (S without k) y.

    That relaxation is often nearly exact. If the solver gives reduced costs, `on_bounds` gets
    its value and, for each arc of the graph, the least that using the arc adds to that.
    """

    most_anchors, always_solves = 0, False
    on_bounds: Callable[[float, Floats], None] | None = None

    @property
    def graph(self) -> Graph:
        return self.blocks[0].graph

    @property
    def x(self) -> Ints:
        return self.blocks[0].x

    def try_incumbent(self) -> None:
        """Complete the route that the tracker has from a search, so that it can be the start."""
        if self.tracker.rows is not None:
            self.try_paths([self.graph.arcs_at(self.tracker.rows)])

    def start(self) -> Floats | None:
        if self.best is None:
            return None
        return np.r_[self.best, np.bincount(self.graph.head, self.best[self.x], self.graph.size)]

    def prepare(self) -> None:
        self._add_visits()
        cuts = [self._cut(pair, k) for pair in self._cheapest_pairs() for k in pair.tolist()]
        bounds: list[float] = []
        for _ in range(0 if self.graph.is_acyclic() else TUNING.most_cut_rounds):
            if cuts:
                self.add_cuts(cuts)
            outcome = self.run(relax=True)
            self.account(outcome)
            if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
                return
            flow = np.clip(outcome.values[self.x], 0.0, 1.0)
            cuts = [
                self._cut(*s) for s in subtours.unreached(self.graph, flow, TUNING.least_violation)
            ]
            bounds.append(outcome.bound)
            gap = min(self.tracker.objective - bounds[-1], abs(bounds[-1]))
            has_stalled = (
                len(bounds) > TUNING.patience
                and bounds[-1] - bounds[-TUNING.patience] < TUNING.stall * gap
            )
            if not cuts or has_stalled or self.tracker.closed:
                self._use_reduced_costs(outcome.bound)
                return

    def against_cycles(self, values: Floats, paths: Paths) -> list[Rows]:
        cycles = subtours.detached_cycles(self.graph, values[self.x] > 0.5, paths[0])
        return [self._cut(nodes, anchor) for nodes in cycles for anchor in nodes[:3].tolist()]

    def _use_reduced_costs(self, bound: float) -> None:
        reduced = self.adapter.reduced_costs()
        is_all = not self.part.rows and (self.part.upper == self.matrix.upper).all()
        if reduced is None or self.on_bounds is None or not is_all:
            return
        margin = SOLVER_TOLERANCE * self.precision.unit
        lifts = np.maximum(reduced[self.x], 0.0) * (1 - SOLVER_TOLERANCE) - margin
        self.on_bounds(floor := self.precision.believed(bound), lifts)
        if (rows := self.tracker.rows) is not None:
            self.try_incumbent()
            useless = (floor + lifts >= self.tracker.cutoff) & ~self.graph.mask_of(rows)
            if useless.any():
                self.add_cuts([Rows.single(self.x[useless], 1.0, upper=0.0)])

    def _add_visits(self) -> None:
        graph, first = self.graph, self.adapter.width
        self._y = first + np.arange(graph.size)
        entering = csr_array((np.ones(len(graph)), (graph.head, self.x)), (graph.size, first))
        self.adapter.add_columns(graph.size)
        terms, zeros = csr_array(hstack([entering, -eye_array(graph.size)])), np.zeros(graph.size)
        self.adapter.add_rows([Rows(terms, zeros, zeros)])

    def _cut(self, nodes: Ints, anchor: int) -> Rows:
        is_inside = np.zeros(self.graph.size, dtype=bool)
        is_inside[nodes] = True
        within = self.x[is_inside[self.graph.tail] & is_inside[self.graph.head]]
        others = self._y[nodes[nodes != anchor]]
        signs = np.repeat([1.0, -1.0], [len(within), len(others)])
        return Rows.single(np.r_[within, others], signs, upper=0.0)

    def _cheapest_pairs(self) -> Ints:
        """The ends of the arcs that are likeliest to make cycles of two."""
        graph, costs = self.graph, self.matrix.cost[self.x]
        ends = np.sort([graph.tail, graph.head], axis=0)
        pairs, pair, counts = np.unique(ends, axis=1, return_inverse=True, return_counts=True)
        totals = np.where(
            (counts > 1) & (pairs != graph.source).all(axis=0),
            np.bincount(pair.ravel(), costs),
            np.inf,
        )
        chosen = totals.argsort(kind="stable")[: TUNING.pairs_a_node * graph.size]
        return pairs.T[chosen[totals[chosen] < 0]]
