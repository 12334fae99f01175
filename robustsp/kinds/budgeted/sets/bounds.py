"""Lagrangian bounds on a robust cost: the adversary picks a point of its uncertainty set."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.network.graph import Graph
from robustsp.search.games.mixtures import LagrangianBounds, flow_of
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.sums import Sums
from robustsp.uncertainty.worst_cases import Ball, Groups, Polytope


class SetBounds(LagrangianBounds):
    """q is a cost for each row of the network. Every path's payoff starts from `constant`.

    The tracker's problem may be of another kind, whose objective is never below that payoff.
    """

    core: BudgetedCore

    def __init__(
        self,
        core: BudgetedCore,
        tracker: Tracker,
        graph: Graph | None = None,
        constant: float = 0.0,
    ) -> None:
        if core.sums.gamma.any():
            core = core.on_same_graph(replace(core, sums=_all_as_sets(core.sums)))
        super().__init__(core, tracker, graph)
        self.constant = constant

    def first(self) -> Floats:
        return np.where(self.core.closed, 0.0, self.core.sums.nominal[0])

    def linear(self, q: Floats) -> tuple[Floats, Floats, float]:
        return q, q.take(self.graph.rows), self.constant

    def outcome(self, arcs: Ints) -> Ints:
        return self.graph.rows[arcs]

    def payoffs(self, outcome: Ints, choices: list[Floats] | None) -> Floats:
        return np.array([q.take(outcome).sum() for q in choices or ()]) + self.constant

    def reply(self, outcomes: list[Ints], shares: Floats) -> tuple[Floats, float, Floats]:
        q = self.first()
        if 0 in self.core.sums.sets:
            rows, extras = self.core.sums.worst_scenario(0, *flow_of(outcomes, shares))
            q[rows] += extras
        starts = np.cumsum([0, *map(len, outcomes[:-1])])
        payoffs = np.add.reduceat(q.take(np.concatenate(outcomes)), starts) + self.constant
        return q, float(shares @ payoffs), payoffs

    def ceiling(self) -> float:
        if not isinstance(self.tracker.core, BudgetedCore):
            return math.inf
        sums = self.tracker.core.sums
        rows = self.graph.rows
        own = sums.sets.get(0)
        most = float(sums.nominal[0, rows].sum())
        if sums.gamma[0]:
            most += sums.deviation[0, rows].sum()
        if own is not None:
            most += own.scales(rows).sum() * (own.radius if isinstance(own, Ball) else 1.0)
        return 2 * most or 1.0

    def on(self, tracker: Tracker, graph: Graph) -> SetBounds:
        return SetBounds(self.core, tracker, graph, self.constant)


def _all_as_sets(sums: Sums) -> Sums:
    """The same with each Γ as a budget of one group."""
    size = sums.nominal.shape[1]
    sets = dict(sums.sets)
    for index in np.flatnonzero(sums.gamma).tolist():
        everything = Groups(np.zeros(size, np.intp), np.ones(size), sums.gamma[[index]], [None])
        sets[index] = Polytope(sums.deviation[index], (everything,))
    return replace(sums, gamma=0 * sums.gamma, sets=sets)
