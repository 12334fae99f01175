"""Lagrangian bounds on a risk, and the cutting planes that find the best of them.

For any weights q of the risk and prices μ ≥ 0 on the limits, a feasible path's risk is at least

    q·(totals − offsets) + μ·(uses − limits),

which is a sum over its arcs and a constant. So one shortest path bounds all paths. The *fan* is the
set of such bounds that have been worked out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.algorithms.maximin import Maximin
from robustsp.algorithms.scenarios.tuning import TUNING
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints
from robustsp.network.graph import Graph, Tree
from robustsp.problems import ScenarioCore
from robustsp.tolerances import SAFELY


@dataclass(frozen=True)
class Bound:
    """`weights` are by arc, and `to_go` is by node, with the constant included."""

    weights: Floats
    to_go: Floats


class LagrangianBounds:
    """`values` has a row for each arc of `graph`. So has `uses`, as shares of the limits.

    `mixture` has the weight and the rows of each path in the least risky mixture found.
    """

    def __init__(self, core: ScenarioCore, tracker: Tracker, graph: Graph | None = None) -> None:
        self.core, self.tracker = core, tracker
        self.graph = core.graph if graph is None else graph
        self.mixture: list[tuple[float, Ints]] = []
        self.values, self.bounds = core.values.take(self.graph.rows, axis=0), list[Bound]()
        self.uses, self.directions = np.empty((len(self.graph), 0)), list[Floats]()
        if (sums := core.sums) is not None:
            limited = sums.counted()[1:]
            shares = sums.nominal[limited] / np.abs(sums.capacity[limited, None])
            self.uses = shares.T[self.graph.rows]
        self._met: set[bytes] = set()

    def start(self, reduces: bool, rounds: int = TUNING.most_rounds) -> None:
        """Find the best bound for whole paths, offering those met and dropping useless arcs."""
        tracker, graph = self.tracker, self.graph
        if self.core.sums is not None:
            if self.core.sums.limit.min() < 0 or any(
                graph.forward(u).length > 1 for u in self.uses.T
            ):
                return tracker.prove()
            dearest = np.zeros(graph.size)
            np.maximum.at(dearest, graph.tail, self.values.max(axis=1))
            tracker.discard_from((2 + self.core.risk.z) * dearest.sum() + 1)
        return self._climb(np.empty(0, dtype=np.intp), rounds, reduces)

    def useful_rows(self) -> Ints:
        """The rows that no bound rules out."""
        graph, is_useful = self.graph, np.ones(len(self.graph), dtype=bool)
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
        self._climb(prefix, TUNING.rounds_for_a_label, False)

    def _climb(self, prefix: Ints, rounds: int, reduces: bool) -> None:
        """Kelley's cutting planes. Each path that is met gives a plane above all bounds."""
        tracker, core, master = self.tracker, self.core, None
        start = int(self.graph.head[prefix[-1]]) if len(prefix) else self.graph.source
        q = core.risk.probabilities if not len(prefix) else self.directions[-1]
        prices, best, chosen = np.zeros(self.uses.shape[1]), -math.inf, None
        for _ in range(rounds):
            tracker.checkpoint()
            q, weights = self._weights(q, prices)
            tree, constant = self.graph.backward(weights), -q @ core.offsets - prices.sum()
            bound = Bound(weights, tree.distance * SAFELY + constant)
            if (value := bound.to_go[start] + weights[prefix].sum()) > best:
                best, chosen = value, bound
            if value == math.inf:
                break
            tree.end = start
            arcs = np.concatenate([prefix, tree.path()])
            if (rows := self.graph.rows[arcs]).tobytes() not in self._met:
                self._met.add(rows.tobytes())
                self.offer(rows)
            master = master or _Master(core, q, self.values[arcs].sum(axis=0))
            if not len(prefix):
                tracker.raise_bound(value)
                self.bounds.append(bound)
                self.directions.append(q)
                self._learn_limits(rows)
            master.add(self.values.take(arcs, axis=0).sum(axis=0), self.graph.rows[arcs], self)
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
            self.mixture = self.mixture if len(prefix) else master.mixture
            if ceiling - best <= TUNING.share_of_the_gap * min(tracker.cutoff - best, abs(ceiling)):
                break
        if len(prefix) and chosen is not None:
            self.bounds.append(chosen)

    def _weights(self, q: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """The weights by arc, with q moved toward the probabilities until none is negative."""
        weights = self.values @ q
        if (is_negative := weights < 0).any():
            means = self.values @ (p := self.core.risk.probabilities)
            share = float((means[is_negative] / (means - weights)[is_negative]).min())
            q, weights = p + share * (q - p), np.maximum(means + share * (weights - means), 0.0)
        return q, weights + self.uses[:, : len(prices)] @ prices if len(prices) else weights

    def _learn_limits(self, rows: Ints) -> None:
        """A limit that a path breaks holds in that path's worst scenario too."""
        if (sums := self.core.sums) is None or not sums.is_uncertain:
            return
        for index in np.flatnonzero((sums.robust_use(rows) > sums.capacity) & (sums.gamma > 0)):
            if self.uses.shape[1] < TUNING.most_scenarios_of_a_limit * len(sums.names):
                use = sums.use_in_worst_scenario(int(index), rows)
                self.uses = np.c_[self.uses, use[self.graph.rows] / sums.capacity[index]]

    def _drop_arcs(self, tree: Tree, constant: float) -> None:
        if (limit := (self.tracker.cutoff - constant) / SAFELY) == math.inf:
            return
        old: Graph = self.graph
        tree.end = old.source
        arcs = np.flatnonzero(tree.through(limit) < limit)
        if len(arcs) > 0.85 * len(old):
            return
        self.graph, self.values, self.uses = old.subgraph(arcs), self.values[arcs], self.uses[arcs]
        nodes = np.unique(np.r_[old.tail[arcs], old.head[arcs], old.source, old.target])
        self.bounds = [Bound(each.weights[arcs], each.to_go[nodes]) for each in self.bounds]
        if not self.graph.has_route(backward=True):
            self.tracker.prove()


class _Master:
    """The LP for the q and μ whose least plane is highest.

    q is a mixture of single scenarios. For mean-std, and where those are too many for the LP, it
    is one of the weights met so far.
    """

    def __init__(self, core: ScenarioCore, q: Floats, totals: Floats) -> None:
        self._core, self._risk, self._lp = core, core.risk, Maximin(mixture=True)
        self._unit = float(totals.max()) or 1.0
        self._totals, self._rows = np.empty((0, len(q))), list[Ints]()
        self._atoms = (
            [q] if core.risk.name == "mean-std" or len(q) > TUNING.most_scenarios_mixed else []
        )
        self._is_price = [False] * (1 if self._atoms else len(q))
        self._lp.add_mixed(np.ones(1) if self._atoms else core.risk.caps)
        self._uses: list[Floats] = []  # By row of the network.

    def add(self, totals: Floats, rows: Ints, fan: LagrangianBounds) -> None:
        for use in fan.uses.T[len(self._uses) :]:
            self._uses.append(np.zeros(len(self._core.closed)))
            self._uses[-1][fan.graph.rows] = use
            slopes = np.array([self._uses[-1][each].sum() - 1 for each in self._rows])
            self._lp.add_column(slopes, TUNING.highest_price)
            self._is_price.append(True)
        excess = (totals - self._core.offsets) / self._unit
        slopes, is_price = np.empty(len(self._is_price)), np.array(self._is_price)
        slopes[~is_price] = np.array(self._atoms) @ excess if self._atoms else excess
        slopes[is_price] = [use[rows].sum() - 1 for use in self._uses]
        self._lp.add_plane(0.0, slopes)
        self._totals = np.vstack([self._totals, excess])
        self._rows.append(rows)

    def next(self) -> tuple[Floats, Floats, float] | None:
        """The weights and prices to try, and a value that no bound exceeds."""
        solution, lack = self._lp.solve(), 0.0
        for _ in range(4 if self._atoms else 0):
            if solution is None:
                break
            mixture = solution[1] @ self._totals
            lack = self._risk.of(mixture) - float((np.array(self._atoms) @ mixture).max())
            if lack <= 1e-6:
                break
            self._atoms.append(self._risk.weights(mixture))
            self._is_price.append(False)
            self._lp.add_column(self._totals @ self._atoms[-1])
            solution = self._lp.solve()
        if solution is None:
            return None
        self.mixture = list(zip(solution[1].tolist(), self._rows, strict=True))
        is_price = np.array(self._is_price)
        q = solution[0][~is_price] / solution[0][~is_price].sum()
        if self._atoms:
            q = q @ np.array(self._atoms)
        elif (q > self._risk.caps).any():  # Only by the LP's tolerance; less weight is safe.
            q = np.minimum(q, self._risk.caps)
        return q, solution[0][is_price] * self._unit, (self._lp.height + lack) * self._unit
