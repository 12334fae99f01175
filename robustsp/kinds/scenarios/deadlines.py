"""The search for the risks that count scenarios: `quantile` and `late`.

Both ask for a path whose totals pass some *cut* with at most some probability. For the quantile
each incumbent lowers the cut, and for lateness the probability.

With d[s] the shortest distances in scenario s, a path that starts with a label has
total[s] ≥ sums[s] + d[s][node]. Both risks never fall as totals rise, so the risk of those values
is the label's bound. Likewise an arc goes if the scenarios in which the shortest route over it
passes the cut are too likely together.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.scenarios.bounds import ScenarioBounds
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.network.graph import Graph, Tree
from robustsp.search.games.depth_first import DepthFirst
from robustsp.search.games.mixtures import Bound
from robustsp.search.tracker import Tracker
from robustsp.tolerances import REACH, SAFELY
from robustsp.uncertainty.risks import CountingRisk, Cvar


class DeadlineBounds(ScenarioBounds):
    """`bounds` has one for each scenario, and a label's own is the risk of those."""

    is_fixed = True

    def __init__(self, core: ScenarioCore, tracker: Tracker, graph: Graph | None = None) -> None:
        super().__init__(core, tracker, graph)
        assert isinstance(core.risk, CountingRisk)
        self._risk = core.risk
        self._means = core.typical_costs()

    def on(self, tracker: Tracker, graph: Graph) -> DeadlineBounds:
        return DeadlineBounds(self.core, tracker, graph)

    @property
    def _cut(self) -> float:
        """A total above this is late, or would not improve the quantile."""
        return self._risk.cut_to_beat(self.tracker.cutoff)

    def _can_win(self, chance: Floats) -> Mask:
        """Whether a path that is late with this probability can beat the incumbent."""
        return self._risk.can_beat(chance, self.tracker.cutoff)

    def combined(self, reach: Floats) -> Floats:
        bound = np.full(reach.shape[1], np.inf)
        alive = np.flatnonzero(self._can_win(self._risk.probabilities @ (reach > self._cut)))
        alive = alive[reach[0, alive] < np.inf]
        bound[alive] = self._risk.of_each(reach.take(alive, axis=1).T)
        return bound

    def offer(self, rows: Ints) -> None:
        tracker = self.tracker
        whole = self.core.graph
        rows = whole.rows[whole.without_cycles(whole.arcs_at(rows))]
        is_a_tie = tracker.offer(rows) == tracker.objective and tracker.wanted == 1
        best = rows if tracker.rows is None else tracker.rows
        if is_a_tie and self._means[rows].sum() < self._means[best].sum():
            tracker.prefer(rows)

    def start(self, reduces: bool, rounds: int | None = None) -> None:
        tracker = self.tracker
        graph = self.graph
        least_mean = graph.rows[graph.backward(self._means[graph.rows]).path()]
        self.offer(least_mean)
        if self.resources and graph is self.core.graph:
            self._keep_the_limits(rounds)
        # The scenarios that are hardest for the best path rule out most arcs on their own.
        totals = self.core.totals(least_mean if tracker.rows is None else tracker.rows)
        order = np.argsort(-totals, kind="stable")
        late = np.count_nonzero(totals > self._cut)
        hardest = order[: 2 * late + self._effort.hardest_beyond_the_late]
        if rounds is not None:
            self._sweep(hardest[: late + rounds], False)
            return
        if reduces and len(hardest) < len(order):
            self._sweep_while_it_pays(hardest, reduces)
        self._sweep_while_it_pays(order, reduces)

    def useful_rows(self) -> Ints:
        return self.graph.rows[:0] if self.tracker.closed else self.graph.rows

    def _sweep_while_it_pays(self, scenarios: Ints, reduces: bool) -> None:
        while not self.tracker.closed and self._sweep(scenarios, reduces):
            pass

    def _keep_the_limits(self, rounds: int | None) -> None:
        """The game for the least mean finds a path within the limits, and rows that state them."""
        core = self.core.on_same_graph(replace(self.core, risk=Cvar(self._risk.probabilities)))
        own = self.tracker.scratch(core)
        game = ScenarioBounds(core, own)
        game.start(False, rounds)
        self.uses = game.uses
        self.resources = game.resources
        if own.rows is None and not own.closed and rounds is None:
            DepthFirst(game, own).run(self._effort.labels_for_a_warm_start)
        if own.rows is not None:
            self.offer(own.rows)
        elif own.closed:
            self.tracker.prove()

    def _sweep(self, scenarios: Ints, reduces: bool) -> bool:
        """Bound and reduce by a tree in each of these scenarios. Say whether many arcs went."""
        graph = self.graph
        tracker = self.tracker
        chances = self._risk.probabilities
        lengths = np.zeros(len(chances))
        late = np.zeros(len(graph))
        trees: dict[int, Tree] = {}
        for s in scenarios.tolist():
            tracker.checkpoint(16 * len(trees) * len(graph))
            trees[s] = tree = graph.backward(np.ascontiguousarray(self.values[:, s]))
            lengths[s] = tree.length * SAFELY
            if len(trees) <= self._effort.own_paths_offered:
                self.offer(graph.rows[tree.path()])
        tracker.raise_bound(self._risk.of(lengths))
        if reduces and not tracker.closed:
            for s, tree in trees.items():
                tracker.checkpoint()
                is_surely_late = tree.through(self._cut * REACH) * SAFELY > self._cut
                late += chances[s] * is_surely_late
        if len(trees) == len(chances):
            self.bounds = [Bound(t.weights, t.distance * SAFELY) for _, t in sorted(trees.items())]
        arcs = np.flatnonzero(self._can_win(late))
        if reduces and not tracker.closed and len(arcs) < len(graph):
            self.keep(arcs)
        return len(self.graph) <= self._effort.share_worth_another_sweep * len(graph)
