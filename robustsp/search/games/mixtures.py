"""Lagrangian bounds from the game between paths and an adversary, by Kelley's cutting planes.

The adversary picks q: weights on the scenarios, or a point of an uncertainty set. For any q and any
prices μ ≥ 0 on the limits, a feasible path's objective is at least

    its payoff under q + μ·(uses − limits),

which is a sum over its arcs and a constant. So one shortest path bounds all paths. The *fan* is the
set of such bounds that have been worked out.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.network.graph import Graph, Tree
from robustsp.problems import Core
from robustsp.search.maximin import Maximin
from robustsp.search.tracker import Tracker
from robustsp.search.tuning import SearchTuning
from robustsp.tolerances import SAFELY


@dataclass(frozen=True)
class Bound:
    """`weights` are by arc, and `to_go` is by node, with the constant included."""

    weights: Floats
    to_go: Floats


class LagrangianBounds(ABC):
    """A subclass is the adversary.

    Attributes
    ----------
    uses
        A row for each arc of `graph`, and a column for each limit in some scenario, as shares of
        it. `resources` says whose each column is.
    mixture
        The weight and the rows of each path in the best mixture found.
    saddle
        The q and the prices of the best bound.
    caps
        If the strategies are just {0 ≤ q ≤ caps, Σ q = 1}, the master LP has that set at once.
        Otherwise it collects the adversary's replies one by one, and mixes those.
    is_fixed
        Whether the bounds only count together, so that none may be added or dropped.
    """

    caps: Floats | None = None
    is_fixed = False
    saddle: tuple[Floats, Floats]

    def __init__(self, core: Core, tracker: Tracker, graph: Graph | None = None) -> None:
        self.core = core
        self.tracker = tracker
        self.tuning = tracker.tuning[SearchTuning]
        self.graph = core.graph if graph is None else graph
        self.mixture: list[tuple[float, Ints]] = []
        self.bounds: list[Bound] = []
        self.directions: list[Floats] = []
        self.uses = np.empty((len(self.graph), 0))
        self.resources: list[int] = []
        if (sums := core.sums) is not None:
            self.resources = sums.counted()[1:]
            shares = sums.nominal[self.resources] / np.abs(sums.capacity[self.resources, None])
            self.uses = shares.T[self.graph.rows]
        self._met: set[bytes] = set()

    @abstractmethod
    def first(self) -> Floats:
        """The q to start from."""

    @abstractmethod
    def linear(self, q: Floats) -> tuple[Floats, Floats, float]:
        """A strategy q', weights w ≥ 0 by arc and a constant c: a path's payoff is c + Σ w.

        q' is q, unless some weight would then be negative. It is a strategy near q if so.
        """

    @abstractmethod
    def outcome(self, arcs: Ints) -> Any:
        """What `payoffs` and `reply` need to know of a path."""

    @abstractmethod
    def payoffs(self, outcome: Any, choices: list[Floats] | None) -> Floats:
        """A path's payoff under each of these q, or else under each unit vector."""

    @abstractmethod
    def reply(self, outcomes: list[Any], shares: Floats) -> tuple[Floats, float, Floats]:
        """The q that hurts a mixture of paths most, how much it does, and each path's payoff."""

    @abstractmethod
    def ceiling(self) -> float:
        """A value above every path's objective."""

    @abstractmethod
    def on(self, tracker: Tracker, graph: Graph) -> Self:
        """A fresh game for some of the paths."""

    def combined(self, reach: Floats) -> Floats:
        """Each label's bound, from a column with its value under each of `bounds`."""
        return reach.max(axis=0)

    def screened(self, paths: Ints, bounds: Floats) -> Floats:
        """Better bounds for whole paths, a row of arcs each, if those come cheaply in bulk."""
        return bounds

    def start(self, reduces: bool, rounds: int | None = None) -> None:
        """Find the best bound for whole paths, offering those met and dropping useless arcs."""
        tracker = self.tracker
        graph = self.graph
        sums = self.core.sums
        if sums is not None and self.resources:
            if sums.limit.min() < 0 or any(graph.forward(use).length > 1 for use in self.uses.T):
                return tracker.prove()
            tracker.discard_from(self.ceiling())
        return self._climb(np.empty(0, dtype=np.intp), rounds or self.tuning.most_rounds, reduces)

    def useful_rows(self) -> Ints:
        """The arcs (v, w) with distance[v] + weight + to_go[w] < cutoff under every bound."""
        graph = self.graph
        if self.tracker.closed:
            return graph.rows[:0]
        is_useful = np.ones(len(graph), dtype=bool)
        for each in self.bounds:
            from_the_source = graph.forward(np.where(is_useful, each.weights, np.inf)).distance
            to_the_head = (from_the_source[graph.tail] + each.weights) * SAFELY
            is_useful &= to_the_head + each.to_go[graph.head] < self.tracker.cutoff
        return graph.rows[is_useful]

    def offer(self, rows: Ints) -> None:
        """Offer the path in a walk. The graph of a part may hold a node twice."""
        whole = self.core.graph
        self.tracker.offer(whole.rows[whole.without_cycles(whole.arcs_at(rows))])

    def improve_for(self, prefix: Ints) -> None:
        """Add the bound that is best for the paths which start with these arcs."""
        self._climb(prefix, self.tuning.rounds_for_a_label, False)

    def keep(self, arcs: Ints) -> None:
        """Go on with these arcs alone."""
        old = self.graph
        self.graph = old.subgraph(arcs)
        self.uses = self.uses[arcs]
        nodes = np.unique(np.r_[old.tail[arcs], old.head[arcs], old.source, old.target])
        self.bounds = [Bound(each.weights[arcs], each.to_go[nodes]) for each in self.bounds]
        if not self.graph.has_route(backward=True):
            self.tracker.prove()

    def _climb(self, prefix: Ints, rounds: int, reduces: bool) -> None:
        """Kelley's method for the best bound on the paths that start with `prefix`.

        The bound is a concave function of q and μ, and each path's payoff is a plane above it. A
        round takes the shortest path under one q and μ, adds its plane to the master LP, and moves
        to the highest point below all planes.
        """
        is_root = not len(prefix)
        tracker = self.tracker
        master = None
        start = self.graph.source if is_root else int(self.graph.head[prefix[-1]])
        q = self.first() if is_root else self.directions[-1]
        prices = np.zeros(self.uses.shape[1])
        best = -math.inf
        chosen = None
        for _ in range(rounds):
            tracker.checkpoint()
            q, weights, constant = self.linear(q)
            if len(prices):
                weights = weights + self.uses[:, : len(prices)] @ prices
                constant -= prices.sum()  # Each limit is 1, as the uses are shares of it.
            tree = self.graph.backward(weights)
            bound = Bound(weights, tree.distance * SAFELY + constant)
            if (value := bound.to_go[start] + weights[prefix].sum()) > best:
                best = value
                chosen = bound
                self.saddle = (q, prices)
            if value == math.inf:
                break
            tree.end = start
            arcs = np.concatenate([prefix, tree.path()])
            rows = self.graph.rows[arcs]
            if rows.tobytes() not in self._met:
                self._met.add(rows.tobytes())
                self.offer(rows)
            master = master or _PlanesLp(self, q, float(weights[arcs].sum()))
            if is_root:
                tracker.raise_bound(value)
                self.bounds.append(bound)
                self.directions.append(q)
                self._learn_limits(rows)
            master.add(self.outcome(arcs), rows)
            if best >= tracker.cutoff:
                break
            if reduces and value == best:
                self._drop_arcs(tree, constant)
                start = self.graph.source
                if tracker.closed:
                    break
            if (step := master.next()) is None:
                break
            q, prices, ceiling = step
            if is_root:
                self.mixture = master.mixture
            gap = min(tracker.cutoff - best, abs(ceiling))
            if ceiling - best <= self.tuning.share_of_the_gap * gap:
                break
        if not is_root and chosen is not None:
            self.bounds.append(chosen)

    def _learn_limits(self, rows: Ints) -> None:
        """Add a column to `uses` for each scenario where this path or the mixture breaks a limit.

        Every feasible path keeps the limit in that scenario too, so the column can be priced.
        """
        if (sums := self.core.sums) is None or not sums.is_uncertain or not self.resources:
            return
        flows: list[tuple[int, Ints, Floats | None]] = []
        for index in np.flatnonzero(sums.robust_use(rows) > sums.capacity).tolist():
            if sums.gamma[index] or index in sums.sets:
                flows.append((index, rows, None))
        if self.mixture:
            shares, paths = zip(*self.mixture, strict=True)
            mixed = flow_of(list(paths), np.array(shares))
            flows += [(index, *mixed) for index in sums.sets if index in self.resources]
        for index, some, flow in flows:
            most = (
                self.tuning.most_points_of_a_set
                if index in sums.sets
                else self.tuning.most_scenarios_of_a_limit
            )
            if self.resources.count(index) < most:
                use = sums.use_in_worst_scenario(index, some, flow) / sums.capacity[index]
                if flow is None or use[some] @ flow > 1:
                    self.uses = np.c_[self.uses, use[self.graph.rows]]
                    self.resources.append(index)

    def _drop_arcs(self, tree: Tree, constant: float) -> None:
        if (limit := (self.tracker.cutoff - constant) / SAFELY) == math.inf:
            return
        tree.end = self.graph.source
        arcs = np.flatnonzero(tree.through(limit) < limit)
        if len(arcs) <= 0.85 * len(self.graph):
            self.keep(arcs)


def flow_of(paths: list[Ints], shares: Floats) -> tuple[Ints, Floats]:
    """The rows that a mixture of paths uses, and its flow on each."""
    used = np.flatnonzero(shares > 0).tolist()
    rows, place = np.unique(np.concatenate([paths[n] for n in used]), return_inverse=True)
    flows = np.repeat(shares[used], [len(paths[n]) for n in used])
    return rows, np.bincount(place, flows).astype(float)


class _PlanesLp:
    """The LP for the q and μ whose least plane is highest.

    q is a mixture of unit vectors within the caps or, if there are none, of the replies so far.
    """

    def __init__(self, game: LagrangianBounds, q: Floats, size: float) -> None:
        self._game = game
        self._lp = Maximin(mixture=True)
        self._unit = size or 1.0
        self._outcomes: list[Any] = []
        self._rows: list[Ints] = []
        self._replies = [q] if game.caps is None else None
        self._is_price = [False] * (1 if game.caps is None else len(q))
        self._lp.add_mixed(np.ones(1) if game.caps is None else game.caps)
        self._payoffs = np.empty((0, 1))  # By path and reply.
        self._uses: list[Floats] = []  # By row of the network.

    def add(self, outcome: Any, rows: Ints) -> None:
        game = self._game
        for use in game.uses.T[len(self._uses) :]:
            self._uses.append(np.zeros(len(game.core.closed)))
            self._uses[-1][game.graph.rows] = use
            slopes = np.array([self._uses[-1][each].sum() - 1 for each in self._rows])
            self._lp.add_column(slopes, game.tuning.highest_price)
            self._is_price.append(True)
        slopes = np.empty(len(self._is_price))
        is_price = np.array(self._is_price)
        slopes[~is_price] = game.payoffs(outcome, self._replies) / self._unit
        slopes[is_price] = [use[rows].sum() - 1 for use in self._uses]
        self._lp.add_plane(0.0, slopes)
        self._outcomes.append(outcome)
        self._rows.append(rows)
        if self._replies is not None:
            self._payoffs = np.vstack([self._payoffs, slopes[~is_price]])

    def next(self) -> tuple[Floats, Floats, float] | None:
        """The q and the prices to try, and a value that no bound exceeds."""
        solution = self._lp.solve()
        lack = 0.0
        for _ in range(self._game.tuning.replies_a_round):
            if solution is None or self._replies is None:
                break
            q, value, payoffs = self._game.reply(self._outcomes, solution[1])
            lack = value / self._unit - float((solution[1] @ self._payoffs).max())
            if lack <= 1e-6:
                break
            self._replies.append(q)
            self._is_price.append(False)
            self._payoffs = np.c_[self._payoffs, payoffs / self._unit]
            self._lp.add_column(self._payoffs[:, -1])
            solution = self._lp.solve()
        if solution is None:
            return None
        self.mixture = list(zip(solution[1].tolist(), self._rows, strict=True))
        is_price = np.array(self._is_price)
        q = solution[0][~is_price] / solution[0][~is_price].sum()
        if self._replies is not None:
            q = np.asarray(sum(q[n] * self._replies[n] for n in np.flatnonzero(q).tolist()))
        elif self._game.caps is not None:
            # Only the LP's tolerance breaks a cap, and less weight is safe.
            q = np.minimum(q, self._game.caps)
        return q, solution[0][is_price] * self._unit, (self._lp.height + lack) * self._unit
