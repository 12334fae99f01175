"""A beam heuristic: good paths for a search whose bound is far ahead of its incumbent.

With the thresholds θ fixed, each robust sum is at most Γθ + Σ (t + (h − θ)⁺), so a path that keeps
those plain limits is feasible. A beam of labels runs on that problem, ranked by Lagrangian bounds.
Each label is also tried with each shortest-path tree as its completion.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints, among_the_least
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.tuning import TUNING
from robustsp.network.graph import Tree
from robustsp.search.lagrangian import maximise
from robustsp.search.partial_paths import Level, traced
from robustsp.search.tracker import Tracker


def with_beams(data: Budgets, tracker: Tracker) -> AbstractContextManager[None]:
    """Let beams help a search that lasts; sooner if it has no path yet and its steps are slow."""
    haste = (
        TUNING.haste
        if len(data.graph) > TUNING.arcs_of_a_large_graph
        else min(len(data.uncertain) or 1, TUNING.haste // 2)
    )
    return tracker.helped_by(
        Beams(data, tracker).improve, TUNING.checkpoints_before_the_heuristic, haste
    )


class Beams:
    """Each call of `improve` runs a wider beam, at the thresholds of the best path so far."""

    def __init__(self, data: Budgets, tracker: Tracker) -> None:
        self._data, self._tracker, self._width = data, tracker, TUNING.heuristic_width
        self._multipliers: Floats | None = None
        self._effort, self._rng = 1, np.random.default_rng(0)
        self._met: list[Ints] = []

    def improve(self) -> None:
        data, tracker = self._data, self._tracker
        gap = tracker.state().gap
        if (
            len(data.graph) > TUNING.arcs_of_a_huge_graph
            and gap is not None
            and gap < TUNING.small_gap
        ):
            return  # There a beam would cost more than the rest of the search.
        if not self._met:
            shares = np.r_[0.0, 1 / np.abs(data.capacity[1:])] if data.resources else np.ones(1)
            self._met.append(data.graph.backward(shares @ data.nominal).path())
            tracker.offer(data.graph.rows[self._met[0]])
        # Uncertain quantities gain more from other thresholds than from a wider beam.
        tries = self._effort if data.uncertain else 1
        for attempt in range(tries + bool(data.uncertain)):
            model = self._met[-1] if tracker.rows is None else data.graph.arcs_at(tracker.rows)
            thresholds = data.thresholds_of(model[model >= 0])
            thresholds *= self._rng.uniform(0.6, 1.4, len(thresholds)) if attempt > 1 else 1.0
            plain, multipliers = self._priced(data.within(thresholds, thresholds))
            _Beam(plain, multipliers, tracker).run(self._width, 2 * len(self._met[-1]) + 20)
        self._effort = min(
            TUNING.heuristic_widening * self._effort,
            TUNING.heuristic_widest // TUNING.heuristic_width,
        )
        self._width = TUNING.heuristic_width * (2 if data.uncertain else self._effort)

    def _priced(self, plain: Budgets) -> tuple[Budgets, Floats]:
        """The problem on its most promising arcs, and its multipliers, of which none is 0."""

        def shortest(multipliers: Floats) -> tuple[float, Floats, Tree]:
            tree = plain.graph.backward(multipliers @ plain.nominal)
            self._met.append(tree.path())
            self._tracker.offer(plain.graph.rows[self._met[-1]])
            return tree.length + float(multipliers @ plain.fixed), plain.totals(self._met[-1]), tree

        known = [plain.totals(arcs) for arcs in self._met[-20:]]
        dual = maximise(
            shortest,
            plain.capacity,
            known,
            self._tracker,
            self._multipliers,
            TUNING.heuristic_precision,
        )
        self._multipliers, cost = dual.multipliers, plain.totals(self._met[-1])[0] or 1.0
        floor = TUNING.least_price * cost / plain.capacity / len(plain.capacity)
        multipliers = np.maximum(dual.multipliers, floor)
        tree = plain.graph.backward(multipliers @ plain.nominal)
        count = (
            TUNING.heuristic_arcs_a_hop * len(self._met[-1]) * self._width // TUNING.heuristic_width
        )
        return plain.keep(among_the_least(tree.through(), count)), multipliers


class _Beam:
    def __init__(self, plain: Budgets, multipliers: Floats, tracker: Tracker) -> None:
        self._plain, self._tracker, count = plain, tracker, len(multipliers)
        turns = np.eye(count)[1:]
        each = (change * turns for change in TUNING.changes_to_one_price)
        every = np.outer(TUNING.changes_to_all_prices, turns.sum(axis=0))
        factors = np.vstack([every, *each])
        self._fan, self._trees = multipliers * (1 + factors), []
        for row in self._fan:
            tracker.checkpoint()
            self._trees.append(plain.graph.backward(row @ plain.nominal))
        self._room = (plain.capacity - plain.fixed)[1:, None]
        prices = self._fan[:, 1:] @ self._room
        self._to_go = np.array([tree.distance for tree in self._trees]) - prices
        self._rest = np.array([tree.sums_to_the_root(plain.nominal) for tree in self._trees])
        self._levels: list[Level] = []

    def run(self, width: int, most_arcs: int) -> None:
        graph, values = self._plain.graph, self._plain.nominal
        node, behind, sums = np.array([graph.source]), np.array([-1]), np.zeros((len(values), 1))
        best = math.inf, 0, 0, 0, 0
        while len(node) and len(self._levels) < most_arcs:
            self._tracker.checkpoint()
            label, arc = graph.leaving(node)
            head, sums = graph.head[arc], sums.take(label, axis=1) + values.take(arc, axis=1)
            reach = self._fan @ sums + self._to_go.take(head, axis=1)
            bound = reach.max(axis=0)
            kept = np.flatnonzero((bound < best[0]) & (head != behind[label]))
            # The mean breaks ties in favour of labels that keep their options open.
            rank = bound[kept] + 0.05 * reach.take(kept, axis=1).mean(axis=0)
            kept = kept[rank.argsort()[:width]]
            node, behind, sums = head[kept], node[label[kept]], sums.take(kept, axis=1)
            self._levels.append(Level(arc[kept], label[kept]))
            some = slice(0, None, len(node) // TUNING.labels_completed + 1)
            totals = sums[:, some] + self._rest.take(node[some], axis=2)
            costs = np.where((totals[:, 1:] <= self._room).all(axis=1), totals[:, 0], np.inf)
            if costs.size and costs.min() < best[0]:
                tree, place = divmod(int(costs.argmin()), costs.shape[1])
                place *= some.step
                best = float(costs.min()), len(self._levels), place, tree, int(node[place])
        if best[0] < math.inf:
            self._offer(*best[1:])

    def _offer(self, depth: int, label: int, tree: int, node: int) -> None:
        graph, rest = self._plain.graph, replace(self._trees[tree], end=node).path()
        walk = np.concatenate([traced(self._levels[:depth], label), rest])
        self._tracker.offer(graph.rows[graph.without_cycles(walk)])
