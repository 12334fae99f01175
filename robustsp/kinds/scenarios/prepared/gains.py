"""The paths of greatest gain, as the scenario search finds them under the risk `Capped`."""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.scenarios.bounds import ScenarioBounds
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.kinds.scenarios.tuning import ScenarioTuning
from robustsp.network.graph import Graph
from robustsp.search.games.mixtures import Bound
from robustsp.search.tracker import SolveState, Tracker
from robustsp.tolerances import SAFELY
from robustsp.uncertainty.risks import Capped


class ShortestWays:
    """In each scenario: the shortest path, and the least totals by node and by arc, a row each."""

    def __init__(self, graph: Graph, values: Floats, state: SolveState) -> None:
        self.graph = graph
        self.trees = []
        self.to_go = np.empty((values.shape[1], graph.size))
        self.through = np.empty((values.shape[1], len(graph)))
        for s, weights in enumerate(np.ascontiguousarray(values[graph.rows].T)):
            state.checkpoint(32 * s * len(graph))
            tree = graph.backward(weights)
            self.trees.append(tree)
            self.to_go[s] = tree.distance * SAFELY
            to_the_head = (graph.forward(weights).distance[graph.tail] + weights) * SAFELY
            self.through[s] = to_the_head + self.to_go[s, graph.head]


class GainBounds(ScenarioBounds):
    """A label's bound is the risk of its totals plus each scenario's shortest way on.

    Only the scenarios in which some path can gain have a place in `bounds`.
    """

    is_fixed = True

    def __init__(self, core: ScenarioCore, tracker: Tracker, ways: ShortestWays) -> None:
        assert isinstance(core.risk, Capped)
        p = core.risk.probabilities
        prices = core.risk.prices
        alive = np.flatnonzero((p > 0) & (ways.to_go[:, ways.graph.source] < prices))
        alive = alive if len(alive) else np.zeros(1, dtype=np.intp)
        self._p = p[alive]
        self._prices = prices[alive, None]
        self._rest = float(np.delete(p, alive) @ np.delete(prices, alive))
        graph = ways.graph
        through = ways.through[alive]
        values = core.values[:, alive]
        share_of_the_last_turn = tracker.tuning[ScenarioTuning].share_worth_another_sweep
        # Without the arcs of no use, the shortest ways are longer and rule out more.
        while True:
            arcs = np.flatnonzero(self.combined(through) < tracker.cutoff)
            is_last = len(arcs) >= share_of_the_last_turn * len(graph)
            graph = graph.subgraph(arcs)
            ways = ShortestWays(graph, values, tracker)
            if is_last:
                break
            through = ways.through
        super().__init__(core, tracker, graph)
        self.bounds = [Bound(t.weights, own) for t, own in zip(ways.trees, ways.to_go, strict=True)]

    def combined(self, reach: Floats) -> Floats:
        bound = self._rest + self._p @ np.minimum(reach, self._prices)
        bound[reach[0] == np.inf] = np.inf
        return bound
