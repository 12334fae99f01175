"""Column generation over paths, and then all paths whose gain could still matter."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.scenarios.prepared.gains import GainBounds, ShortestWays
from robustsp.kinds.scenarios.prepared.pool import Pool, PriceLp
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.kinds.scenarios.tuning import ScenarioTuning
from robustsp.search.games.depth_first import DepthFirst
from robustsp.search.tracker import ALL_PATHS, SolveState, Tracker
from robustsp.tolerances import TIE
from robustsp.uncertainty.risks import Capped


class SetSearch:
    """It closes `state` with the best set of `pool`, which must have a path to start from."""

    def __init__(
        self, core: ScenarioCore, count: int, state: SolveState, pool: Pool, ways: ShortestWays
    ) -> None:
        self._core = core
        self._count = count
        self._state = state
        self._pool = pool
        self._ways = ways
        self._tuning = state.tuning[ScenarioTuning]
        self._weighted = (core.values[ways.graph.rows] * pool.probabilities).T.copy()
        self._tried: set[bytes] = set()

    def run(self) -> None:
        pool = self._pool
        state = self._state
        graph = self._ways.graph
        with state.phase("warm start"):
            pool.add([graph.rows[tree.path()] for tree in self._ways.trees])
            self._improve(pool.chosen)
            self._improve([])
        if state.closed:
            return
        with state.phase("search"):
            prices, gain = self._generate_paths()
            if not state.closed:
                self._close_the_gap(prices, gain)

    def _improve(self, start: list[int]) -> None:
        """Give each scenario to its best path, and try the shortest path for each such group."""
        places = self._pool.improve_by_swaps(start)
        while True:
            best = self._pool.totals[places].argmin(axis=0)
            if not self._add_shortest([best == number for number in range(len(places))]):
                return
            places = self._pool.improve_by_swaps(places)

    def _add_shortest(self, groups: list[np.ndarray]) -> bool:
        """Add the path of least mean over each group of scenarios, and say whether any is new."""
        graph = self._ways.graph
        paths: list[Ints] = []
        for group in groups:
            if group.any() and (key := group.tobytes()) not in self._tried:
                self._state.checkpoint()
                self._tried.add(key)
                paths.append(graph.rows[graph.backward(group @ self._weighted).path()])
        return self._pool.add(paths)

    def _generate_paths(self) -> tuple[Floats, float]:
        """Column generation. Returns the last prices, and a gain that no path exceeds at those."""
        pool = self._pool
        state = self._state
        count = self._count
        lp = PriceLp(pool, count, state.objective, state)
        labels = self._tuning.labels_for_a_gain
        while True:
            # Any prices give a true bound, so a failed LP costs only time.
            prices, shares = lp.solve() or (pool.totals[pool.chosen].min(axis=0), np.zeros(0))
            self._improve(np.argsort(-shares, kind="stable")[:count].tolist())
            gains = pool.gains(prices)
            total = float(prices @ pool.probabilities)
            # A path matters only if it gains more than the pool's best, and keeps the bound open.
            best_in_the_pool = float(gains.max()) + TIE * total / (4 * count)
            known = max(best_in_the_pool, (total - state.cutoff) / count)
            promising = np.argsort(-gains, kind="stable")[: self._tuning.paths_tried_again]
            has_grown = self._add_shortest(list(pool.totals[promising] < prices))
            if has_grown and pool.gains(prices).max() > known:
                continue
            own = self._search(prices, total - known, 1, labels)
            while not own.closed and own.rows is None:
                labels *= self._tuning.growth_of_labels
                own = self._search(prices, total - known, 1, labels)
            gain = max(known, total - own.bound) if own.rows is not None else known
            state.raise_bound(total - count * gain)
            is_proved = own.rows is None and total - count * known >= state.cutoff - TIE * total / 4
            if is_proved:
                state.prove()
            if state.closed or own.rows is None or not pool.add([own.rows]):
                return prices, gain
            state.counts["pricing_rounds"] += 1

    def _close_the_gap(self, prices: Floats, gain: float) -> None:
        """In a set below the cutoff, each path gains over Σ p·λ − cutoff − (count − 1)·`gain`."""
        risk_to_beat = self._state.cutoff + (self._count - 1) * gain
        listed = self._search(prices, risk_to_beat, ALL_PATHS, math.inf)
        self._pool.add([rows for _, rows in listed.found])
        self._pool.search_all_sets(prices)
        self._state.prove()

    def _search(self, prices: Floats, ceiling: float, wanted: int, labels: float) -> Tracker:
        """Seek paths whose risk Σ p·min(totals, λ), which is Σ p·λ less their gain, is lower."""
        risk = Capped(self._pool.probabilities, prices=prices)
        core = self._core.on_same_graph(replace(self._core, risk=risk))
        own = self._state.scratch(core, wanted=wanted)
        own.discard_from(ceiling)
        bounds = GainBounds(core, own, self._ways)
        if bounds.graph.has_route():
            DepthFirst(bounds, own).run(labels)
        else:
            own.prove()
        return own
