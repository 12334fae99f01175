"""Depth-first search over paths in batches, bounded by a fan that grows as it goes.

No label dominates another: with many scenarios that would be rare, and where arcs can offset each
other it would be wrong.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.search.games.mixtures import LagrangianBounds
from robustsp.search.tracker import Tracker
from robustsp.search.tuning import SearchTuning
from robustsp.tolerances import CLEARLY_MORE


class _Batch(NamedTuple):
    """Paths of equal length. Each has a row of `arcs`, and a column of `sums` by bound.

    `edition` says which state of the fan those sums are for.
    """

    arcs: Ints
    node: Ints
    sums: Floats
    bound: Floats
    edition: int

    def take(self, chosen: Ints) -> _Batch:
        parts = self.arcs.take(chosen, axis=0), self.node[chosen], self.sums.take(chosen, axis=1)
        return _Batch(*parts, self.bound[chosen], self.edition)


class DepthFirst:
    """A bound of the fan earns *credit* for each label that it prunes, and stays by its credit."""

    def __init__(self, game: LagrangianBounds, tracker: Tracker) -> None:
        self._game = game
        self._tracker = tracker
        self._graph = game.graph
        self._tuning = tracker.tuning[SearchTuning]
        self._heads = game.graph.head.astype(np.int32)
        self._limits = [(use, game.graph.backward(use).distance) for use in game.uses.T]
        self._rng = np.random.default_rng(0)
        self._edition = 0
        self._credit = np.zeros(0)
        self._load()

    def run(self, effort: float = math.inf, proves: bool = True) -> None:
        """Search until done, or for `effort` labels. Unless it `proves`, only paths count."""
        tracker = self._tracker
        made = 0
        due = self._tuning.labels_between_bounds
        source = np.array([self._graph.source])
        root = _Batch(np.empty((1, 0), np.int32), source, np.empty((0, 1)), np.zeros(1), -1)
        # One narrow dive gives a good path for the search to beat.
        dives = len(self._graph) > self._tuning.arcs_worth_a_dive or tracker.rows is None
        beam = [root] if dives else []
        while beam:
            beam = self._children(self._current(beam[0]), self._tuning.first_batch)[-1:]
        stack = [root]
        while stack and made < effort:
            tracker.checkpoint(len(stack) * (stack[-1].arcs.nbytes + stack[-1].sums.nbytes))
            if made >= due:
                due = made + self._tuning.labels_between_bounds + made // 40
                if proves:
                    tracker.raise_bound(min(each.bound.min() for each in stack))
                self._grow(stack)
            batch = self._current(stack.pop())
            made += len(batch.node)
            tracker.counts["labels"] += len(batch.node)
            stack += self._children(batch, self._tuning.batch)
        if proves:
            tracker.raise_bound(min((each.bound.min() for each in stack), default=math.inf))

    def _load(self) -> None:
        """Put the fan into arrays, less the bounds that have done the least."""
        bounds = self._game.bounds
        credit = np.r_[self._credit * 0.8, np.full(len(bounds) - len(self._credit), np.inf)]
        most = len(bounds) if self._game.is_fixed else self._tuning.most_bounds
        kept = np.sort(credit.argsort(kind="stable")[-most:])
        bounds[:] = [bounds[number] for number in kept]
        newcomers_credit = self._credit.mean() if len(self._credit) else 0.0
        self._credit = np.where(credit[kept] < np.inf, credit[kept], newcomers_credit)
        rows = [(each.weights, each.to_go) for each in bounds] + self._limits
        self._weights, self._to_go = (np.array(part) for part in zip(*rows, strict=True))
        self._by_arc = self._weights.T.copy()
        self._edition += 1

    def _grow(self, stack: list[_Batch]) -> None:
        """Add to the fan the bound that is best for a random open label."""
        batch = self._current(stack[self._rng.integers(len(stack))])
        if len(batch.node) and batch.arcs.shape[1] and not self._game.is_fixed:
            self._game.improve_for(batch.arcs[self._rng.integers(len(batch.node))])
            self._load()

    def _current(self, batch: _Batch) -> _Batch:
        """The labels that can still win, under the fan as it is now."""
        batch = batch.take(np.flatnonzero(batch.bound < self._tracker.cutoff))
        if batch.edition == self._edition:
            return batch
        sums = np.zeros((len(batch.node), len(self._weights)))
        for arcs in batch.arcs.T:
            sums += self._by_arc.take(arcs, axis=0)
        bound = np.maximum(self._bound(sums.T + self._to_go[:, batch.node]), batch.bound)
        batch = _Batch(batch.arcs, batch.node, sums.T, bound, self._edition)
        return batch.take(np.flatnonzero(bound < self._tracker.cutoff))

    def _bound(self, reach: Floats) -> Floats:
        count = len(self._credit)
        self._credit += np.count_nonzero(reach[:count, :64] >= self._tracker.cutoff, axis=1)
        bound = self._game.combined(reach[:count])
        if self._limits:
            least_shares_of_limits = reach[count:]
            bound[least_shares_of_limits.max(axis=0) > CLEARLY_MORE] = np.inf
        return bound

    def _children(self, batch: _Batch, size: int) -> list[_Batch]:
        """Each path with one more arc, in batches of `size`; the most promising comes last."""
        graph = self._graph
        tracker = self._tracker
        tracker.checkpoint()
        if not len(batch.node):
            return []
        label, arc = graph.leaving(batch.node)
        head = self._heads.take(arc)
        sums = batch.sums.take(label, axis=1)
        sums += self._weights.take(arc, axis=1)
        bound = self._bound(sums + self._to_go.take(head, axis=1))
        kept = np.flatnonzero((bound < tracker.cutoff) & (head != graph.source))
        before = batch.arcs.take(label[kept], axis=0)
        is_new = ~(self._heads.take(before) == head[kept, None]).any(axis=1)
        kept, before = kept[is_new], before[is_new]
        order = bound[kept].argsort(kind="stable")
        arcs = np.c_[before[order], arc[kept[order]].astype(np.int32)]
        kept = kept[order]
        has_arrived = head[kept] == graph.target
        self._judge(arcs[has_arrived], bound[kept[has_arrived]])
        kept, arcs = kept[~has_arrived], arcs[~has_arrived]
        parts = [(kept[n : n + size], arcs[n : n + size]) for n in range(0, len(kept), size)]
        return [
            _Batch(paths, head[some], sums.take(some, axis=1), bound[some], self._edition)
            for some, paths in parts[::-1]
        ]

    def _judge(self, paths: Ints, bounds: Floats) -> None:
        """Offer whole paths. Of many, only those whose risk can win are worth the call."""
        bounds = self._game.screened(paths, bounds)
        for number in bounds.argsort(kind="stable").tolist():
            if bounds[number] >= self._tracker.cutoff:
                break
            self._tracker.checkpoint()
            self._game.offer(self._graph.rows[paths[number]])
