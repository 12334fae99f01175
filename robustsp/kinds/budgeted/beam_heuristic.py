"""A beam heuristic: good paths for a search whose bound is far ahead of its incumbent.

With the thresholds θ fixed, each robust sum is at most Γθ + Σ (t + (h − θ)⁺), so a path that keeps
those plain limits is feasible. A beam of labels runs on that problem, ranked by Lagrangian bounds.
Each label is also tried with each shortest-path tree as its completion.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, among_the_least
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.network.graph import Tree
from robustsp.search.lagrangian import maximise
from robustsp.search.partial_paths import Level, traced
from robustsp.search.tracker import Tracker


def with_beams(data: Budgets, tracker: Tracker) -> AbstractContextManager[None]:
    """Let beams help a search that lasts; sooner if it has no path yet and its steps are slow."""
    tuning = tracker.tuning[BudgetedTuning]
    haste = tuning.haste
    if len(data.graph) <= tuning.arcs_of_a_large_graph:
        haste = min(len(data.uncertain) or 1, haste // 2)
    beams = Beams(data, tracker)
    return tracker.helped_by(beams.improve, tuning.checkpoints_before_the_heuristic, haste)


class Beams:
    """Each call of `improve` runs a wider beam, at the thresholds of the best path so far."""

    def __init__(self, data: Budgets, tracker: Tracker) -> None:
        self._data = data
        self._tracker = tracker
        self._tuning = tracker.tuning[BudgetedTuning]
        self._width = self._tuning.heuristic_width
        self._multipliers: Floats | None = None
        self._effort = 1
        self._rng = np.random.default_rng(0)
        self._met: list[Ints] = []

    def improve(self) -> None:
        data = self._data
        tracker = self._tracker
        tuning = self._tuning
        gap = tracker.state().gap
        is_nearly_closed = gap is not None and gap < tuning.small_gap
        if is_nearly_closed and len(data.graph) > tuning.arcs_of_a_huge_graph:
            return  # There a beam would cost more than the rest of the search.
        if not self._met:
            shares = np.r_[0.0, 1 / np.abs(data.capacity[1:])] if data.resources else np.ones(1)
            self._met.append(data.graph.backward(shares @ data.nominal).path())
            tracker.offer(data.graph.rows[self._met[0]])
        # Uncertain quantities gain more from other thresholds than from a wider beam.
        for attempt in range(self._effort + 1 if data.uncertain else 1):
            best = self._met[-1] if tracker.rows is None else data.graph.arcs_at(tracker.rows)
            thresholds = data.thresholds_of(best[best >= 0])
            if attempt > 1:
                thresholds *= self._rng.uniform(0.6, 1.4, len(thresholds))
            plain, multipliers = self._priced(data.within(thresholds, thresholds))
            _Beam(plain, multipliers, tracker).run(self._width, 2 * len(self._met[-1]) + 20)
        most_effort = tuning.heuristic_widest // tuning.heuristic_width
        self._effort = min(tuning.heuristic_widening * self._effort, most_effort)
        self._width = tuning.heuristic_width * (2 if data.uncertain else self._effort)

    def _priced(self, plain: Budgets) -> tuple[Budgets, Floats]:
        """The problem on its most promising arcs, and its multipliers, of which none is 0."""

        def shortest(multipliers: Floats) -> tuple[float, Floats, Tree]:
            tree = plain.graph.backward(multipliers @ plain.nominal)
            self._met.append(tree.path())
            self._tracker.offer(plain.graph.rows[self._met[-1]])
            return tree.length + float(multipliers @ plain.fixed), plain.totals(self._met[-1]), tree

        known = [plain.totals(arcs) for arcs in self._met[-20:]]
        tuning = self._tuning
        precision = tuning.heuristic_precision
        dual = maximise(
            shortest, plain.capacity, known, self._tracker, self._multipliers, precision
        )
        self._multipliers = dual.multipliers
        cost = plain.totals(self._met[-1])[0] or 1.0
        floor = tuning.least_price * cost / plain.capacity / len(plain.capacity)
        multipliers = np.maximum(dual.multipliers, floor)
        tree = plain.graph.backward(multipliers @ plain.nominal)
        hops = len(self._met[-1])
        count = tuning.heuristic_arcs_a_hop * hops * self._width // tuning.heuristic_width
        return plain.keep(among_the_least(tree.through(), count)), multipliers


class _Completed(NamedTuple):
    """The label at this `place` of the beam's level `depth`, completed from its node by a tree."""

    cost: float
    depth: int
    place: int
    node: int
    tree: Tree


class _Beam:
    """A beam on a problem with no deviations, ranked by a fan around the given multipliers."""

    def __init__(self, plain: Budgets, multipliers: Floats, tracker: Tracker) -> None:
        self._plain = plain
        self._tracker = tracker
        self._tuning = tracker.tuning[BudgetedTuning]
        one_price = np.eye(len(multipliers))[1:]
        changes = [np.outer(self._tuning.changes_to_all_prices, one_price.sum(axis=0))]
        changes += [change * one_price for change in self._tuning.changes_to_one_price]
        self._fan = multipliers * (1 + np.vstack(changes))
        self._trees = []
        for row in self._fan:
            tracker.checkpoint()
            self._trees.append(plain.graph.backward(row @ plain.nominal))
        self._room = (plain.capacity - plain.fixed)[1:, None]
        prices = self._fan[:, 1:] @ self._room
        self._to_go = np.array([tree.distance for tree in self._trees]) - prices
        self._rest = np.array([tree.sums_to_the_root(plain.nominal) for tree in self._trees])
        self._levels: list[Level] = []

    def run(self, width: int, most_arcs: int) -> None:
        graph = self._plain.graph
        values = self._plain.nominal
        node = np.array([graph.source])
        behind = np.array([-1])
        sums = np.zeros((len(values), 1))
        best: _Completed | None = None
        while len(node) and len(self._levels) < most_arcs:
            self._tracker.checkpoint()
            label, arc = graph.leaving(node)
            head = graph.head[arc]
            sums = sums.take(label, axis=1) + values.take(arc, axis=1)
            reach = self._fan @ sums + self._to_go.take(head, axis=1)
            bound = reach.max(axis=0)
            cutoff = math.inf if best is None else best.cost
            kept = np.flatnonzero((bound < cutoff) & (head != behind[label]))
            # The mean breaks ties in favour of labels that keep their options open.
            rank = bound[kept] + 0.05 * reach.take(kept, axis=1).mean(axis=0)
            kept = kept[rank.argsort()[:width]]
            behind = node[label[kept]]
            node = head[kept]
            sums = sums.take(kept, axis=1)
            self._levels.append(Level(arc[kept], label[kept]))
            best = self._completed(node, sums, cutoff) or best
        if best is not None:
            start = traced(self._levels[: best.depth], best.place)
            rest = replace(best.tree, end=best.node).path()
            self._tracker.offer(graph.rows[graph.without_cycles(np.concatenate([start, rest]))])

    def _completed(self, node: Ints, sums: Floats, cutoff: float) -> _Completed | None:
        """The best feasible completion of a sample of the last level, if it is below `cutoff`."""
        step = len(node) // self._tuning.labels_completed + 1
        totals = sums[:, ::step] + self._rest.take(node[::step], axis=2)
        costs = np.where((totals[:, 1:] <= self._room).all(axis=1), totals[:, 0], np.inf)
        if not costs.size or costs.min() >= cutoff:
            return None
        tree, sampled = divmod(int(costs.argmin()), costs.shape[1])
        place = sampled * step
        cost = float(costs.min())
        return _Completed(cost, len(self._levels), place, int(node[place]), self._trees[tree])
