"""A regret problem as arrays: the arcs open to the path, and those that its rival needs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.regret.problem import RegretCore
from robustsp.network.graph import Graph
from robustsp.search.tracker import Tracker
from robustsp.tolerances import CLEARLY_MORE


@dataclass(frozen=True)
class Sides:
    """Intervals on a graph. The path uses only `candidate` arcs; the rival uses any.

    For every path over the candidates, the graph holds a rival that is best in the whole network.
    """

    graph: Graph
    lower: Floats
    upper: Floats
    candidate: Mask

    @classmethod
    def of(cls, core: RegretCore) -> Sides:
        graph = core.rival_graph
        lower, upper = core.lower[graph.rows], core.upper[graph.rows]
        candidate = ~core.closed[graph.rows]
        return cls(graph, lower, np.where(candidate, upper, lower), candidate)

    @cached_property
    def width(self) -> Floats:
        return self.upper - self.lower

    def for_path(self, weights: Floats) -> Floats:
        """The weights with every arc closed that is no candidate."""
        return np.where(self.candidate, weights, np.inf)

    def highest(self) -> Floats:
        """The most that each arc costs in the scenario of any candidate path."""
        return np.where(self.candidate, self.upper, self.lower)

    def candidate_rows(self) -> Ints:
        return self.graph.rows[self.candidate]

    def path_graph(self) -> Graph:
        everything = self.candidate.all()
        return self.graph if everything else self.graph.subgraph(np.flatnonzero(self.candidate))

    def narrowed(self, candidate: Mask) -> Sides:
        return replace(self, candidate=candidate)

    def keep(self, kept: Mask) -> Sides:
        arcs = np.flatnonzero(kept)
        parts = self.lower[arcs], self.upper[arcs], self.candidate[arcs]
        return Sides(self.graph.subgraph(arcs), *parts)

    def regret(self, arcs: Ints) -> tuple[float, Ints]:
        """The regret and the rival of a candidate path."""
        scenario = self.lower.copy()
        scenario[arcs] = self.upper[arcs]
        cost = scenario[arcs].sum()
        rival = self.graph.forward(scenario, limit=cost * CLEARLY_MORE).path()
        return math.fsum([*scenario[arcs].tolist(), *(-scenario[rival]).tolist()]), rival

    def judge(self, arcs: Ints, tracker: Tracker) -> tuple[float, Ints]:
        """The same for a path that is offered to the tracker."""
        regret, rival = self.regret(arcs)
        rows = self.graph.rows[arcs]
        if regret < tracker.objective and tracker.core.fits(rows):
            tracker.accept(rows, max(regret, 0.0))
        return regret, rival

    def offer_midpoint(self, tracker: Tracker) -> tuple[Ints, Ints]:
        """Offer the shortest path at the intervals' midpoints; return it and its rival.

        Its regret is at most twice the optimum (Kasperski and Zieliński), which gives a bound.
        That holds only while no arc has been removed from the candidates.
        """
        arcs = self.graph.forward(self.for_path(self.lower + self.upper)).path()
        regret, rival = self.judge(arcs, tracker)
        tracker.raise_bound(regret / 2)
        return arcs, rival

    def can_be_shortest(self, reference: Ints) -> Mask:
        """The arcs on routes that are no longer than `reference` in some scenario.

        For any route r, cost(r) − cost(reference) is least in the scenario s that has the reference
        at its highest costs and all else at lower costs. A rival is shortest in some scenario, so
        it has s(r) ≤ s(reference). An arc stays if the shortest route over it in s does.
        """
        scenario = self.lower.copy()
        scenario[reference] = self.highest()[reference]
        limit = scenario[reference].sum() * CLEARLY_MORE
        return self.graph.forward(scenario, limit=limit).through(limit) <= limit

    def without_idle_rivals(self) -> Sides:
        """Drop the arcs that are no candidates and that no rival needs."""
        highest = self.graph.forward(self.highest())
        needed = self.can_be_shortest(highest.path())
        # Every prefix of a rival is a shortest path too. So an arc (v, w) of one has
        # lowest distance[v] + lower ≤ highest distance[w].
        graph = self.graph
        lowest = self.graph.forward(self.lower)
        arrival = lowest.distance[graph.tail] + self.lower
        needed &= arrival <= highest.distance[graph.head] * CLEARLY_MORE
        return self.keep(needed | self.candidate)
