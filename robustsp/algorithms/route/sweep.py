"""One pass of labeling, in which all labels with the same number of arcs are extended at once."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from robustsp.algorithms.batches import undominated
from robustsp.algorithms.route.guides import Guide
from robustsp.algorithms.route.memory import Memory, Words
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints, ranges
from robustsp.problems.clocks import Clock, Side

_ARCS_AT_ONCE = 1 << 16  # So few stay in the processor's cache.
_WORK_OF_A_KEPT_LABEL = 20  # All later labels are compared with it.
_CANDIDATES_A_PLACE = 3  # A beam tests this many labels for dominance for each that it keeps.


class Labels(NamedTuple):
    """Labels side by side. `before` is the number of the label that each one extends."""

    node: Ints
    cost: Floats
    values: Floats
    words: Words
    before: Ints
    arc: Ints
    bound: Floats

    def take(self, chosen: Ints) -> Labels:
        return Labels._make([part.take(chosen, axis=-1) for part in self])

    @staticmethod
    def joined(parts: list[Labels]) -> Labels:
        if len(parts) == 1:
            return parts[0]
        return Labels(*[np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)])


class Sweep:
    """The walks from the source that the memory allows and that may cost less than `cutoff`.

    With a `width`, it is a beam, which keeps only that many labels of a batch; unless `is_cut`
    stays false, it then proves nothing. In an acyclic graph a batch is a layer of nodes.
    """

    def __init__(
        self,
        side: Side,
        clocks: list[Clock],
        costs: Floats,
        memory: Memory,
        guide: Guide,
        tracker: Tracker,
        cutoff: float,
        width: float = math.inf,
    ) -> None:
        self.side, self.cutoff, self.is_cut = side, cutoff, False
        self._clocks, self._costs, self._memory, self._guide = clocks, costs, memory, guide
        self._tracker, self._width = tracker, width
        self.has_all_clocks = set(side.clocks) <= set(clocks)
        self._batches: list[Labels] = []
        self._arrivals: list[Labels] = []
        self._waiting = defaultdict(list, {0: [self._start()]})
        self._count = self.work = 0

    def run(
        self, allowance: float = math.inf, on_arrival: Callable[[Sweep, float], None] | None = None
    ) -> bool:
        """Go on until `work`, a count of labels, exceeds the `allowance`; say whether it is done.

        `on_arrival` is told the least cost of each batch at the target, and may lower `cutoff`.
        """
        graph, depth, waiting = self.side.graph, self.side.depth, self._waiting
        # No route has more arcs than there are nodes, which ends even cycles that use nothing.
        while waiting and (turn := min(waiting)) < graph.size:
            if self.work > allowance:
                return False
            parts = list(self._extended(self._settled(Labels.joined(waiting.pop(turn)))))
            if not parts:
                continue
            grown = Labels.joined(parts)
            if (has_arrived := grown.node == graph.target).any():
                self._arrivals.append(grown.take(np.flatnonzero(has_arrived)))
                if on_arrival is not None:
                    on_arrival(self, float(self._arrivals[-1].cost.min()))
            onward = np.flatnonzero(~has_arrived & (grown.bound < self.cutoff))
            if depth is None:
                waiting.update({turn + 1: [grown.take(onward)]} if len(onward) else {})
                continue
            onward = onward[depth[grown.node[onward]].argsort(kind="stable")]
            layers, starts = np.unique(depth[grown.node[onward]], return_index=True)
            grown = grown.take(onward)
            for layer, start, end in zip(
                layers.tolist(), starts, [*starts[1:], len(onward)], strict=False
            ):
                waiting[layer].append(Labels._make([part[..., start:end] for part in grown]))
        return True

    def labels(self) -> Labels:
        """All that were settled, and those at the target."""
        return Labels.joined(self._batches + self._arrivals)

    def walks(self, count: int, below: float, newest: bool = False) -> list[tuple[float, Ints]]:
        """The cost and the arcs of the cheapest walks that have reached the target."""
        if not self._arrivals:
            return []
        ends = self._arrivals[-1] if newest else Labels.joined(self._arrivals)
        chosen = np.flatnonzero(ends.cost < below)
        chosen = chosen[ends.cost[chosen].argsort(kind="stable")[:count]]
        if not len(chosen):
            return []
        before, arc = (
            np.concatenate([getattr(b, name) for b in self._batches]) for name in ("before", "arc")
        )
        steps, label = [ends.arc[chosen]], ends.before[chosen]
        while label.any():  # Label 0 is the start, which is its own predecessor.
            steps.append(arc[label])
            label = before[label]
        table = np.array(steps[::-1]).T
        return [
            (cost, row[row >= 0])
            for cost, row in zip(ends.cost[chosen].tolist(), table, strict=True)
        ]

    def _start(self) -> Labels:
        source, zero = np.array([self.side.graph.source]), np.zeros(1)
        values = np.array([v for clock in self._clocks for v in clock.start(source[0])]).reshape(
            -1, 1
        )
        words = np.zeros((len(self._memory), 1), dtype=np.uint64)
        return Labels(source, zero, values, words, 0 * source, 0 * source - 1, zero - np.inf)

    def _settled(self, batch: Labels) -> Labels:
        """The labels of a batch that are worth extending, which are given numbers."""
        batch = self._narrowed(batch, _CANDIDATES_A_PLACE * self._width)
        parts: list[Labels] = []
        # A beam that never forgets has no cycle to stop, and is quicker without looking back.
        looks_back = self.side.depth is None and not (
            self._memory.is_full and self._width < math.inf
        )
        if looks_back and self._batches:
            self._batches = [earlier := Labels.joined(self._batches)]
            is_met = np.zeros(self.side.graph.size, dtype=bool)
            is_met[batch.node] = True
            parts = [earlier.take(np.flatnonzero(is_met[earlier.node]))]
        both, tracker = Labels.joined([*parts, batch]), self._tracker
        if len(both.node) > 1:
            first_new = len(both.node) - len(batch.node)
            batch = batch.take(undominated(*both[:4], first_new, tracker.checkpoint))
        self._batches.append(batch := self._narrowed(batch, self._width))
        self._count += len(batch.node)
        self.work += _WORK_OF_A_KEPT_LABEL * len(batch.node)
        tracker.counts["labels"] += len(batch.node)
        return batch

    def _narrowed(self, batch: Labels, width: float) -> Labels:
        if len(batch.node) <= width:
            return batch
        self.is_cut = True
        return batch.take(batch.bound.argpartition(int(width))[: int(width)])

    def _extended(self, batch: Labels) -> Iterator[Labels]:
        counts, first = self.side.degree[batch.node], self._count - len(batch.node)
        if not (total := int(counts.sum())):
            return
        step, held = max(len(counts) * _ARCS_AT_ONCE // total, 1), self._count
        label_bytes = 3 * 8 * (5 + len(batch.values) + len(batch.words))  # With the copies made.
        for start in range(0, len(counts), step):
            self._tracker.checkpoint(held * label_bytes)
            some = slice(start, start + step)
            grown = self._grown(batch, some, counts[some], first)
            held, self.work = held + len(grown.node), self.work + len(grown.node)
            yield grown

    def _grown(self, batch: Labels, some: slice, counts: Ints, first: int) -> Labels:
        graph, clocks, memory, guide = self.side.graph, self._clocks, self._memory, self._guide
        arc = ranges(graph.first[batch.node[some]], counts)
        head, cost = graph.head.take(arc), self._costs.take(arc)
        cost += batch.cost[some].repeat(counts)
        value = None
        if guide.reads_clock:
            value = clocks[0].use.take(arc)
            value += batch.values[clocks[0].height - 1, some].repeat(counts)
        bound = guide.rough(head, value)
        bound += cost
        kept = np.flatnonzero(bound < self.cutoff)
        label = np.arange(some.start, some.start + len(counts)).repeat(counts).take(kept)
        if len(memory):
            is_new = ~memory.forbids(batch.words, label, head.take(kept))
            kept, label = kept[is_new], label[is_new]
        arc, head, cost = arc.take(kept), head.take(kept), cost.take(kept)
        values, row, fits = batch.values.take(label, axis=1), 0, np.ones(len(kept), dtype=bool)
        for clock in clocks:
            rows, row = slice(row, row + clock.height), row + clock.height
            values[rows], in_time = clock.extended(values[rows], arc, head, graph.target)
            fits &= in_time
        bound = guide.fine(head, cost, values, bound.take(kept))
        words = memory.entered(batch.words.take(label, axis=1), head)
        grown = Labels(head, cost, values, words, label + first, arc, bound)
        fits &= bound < self.cutoff
        return grown if fits.all() else grown.take(np.flatnonzero(fits))
