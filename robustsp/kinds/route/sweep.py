"""One pass of labeling, in which a whole batch of labels is extended at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from robustsp.arrays import Floats, Ints, ranges, ranks
from robustsp.kinds.route.completion_bounds import CompletionBound
from robustsp.kinds.route.extension import Direction, Extension
from robustsp.kinds.route.label_queue import Labels, Queue
from robustsp.kinds.route.ng_memory import NgMemory
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.batches import Words, leads_of, undominated, without_twins
from robustsp.search.tracker import Tracker
from robustsp.search.tuning import SearchTuning


class Sweep:
    """The walks from the source that the memory allows and that may cost less than `cutoff`.

    With a `width`, it is a beam, which keeps only that many labels of a batch; unless `is_cut`
    stays false, it then proves nothing.

    A label B often escapes dominance only because a cheaper and earlier label A remembers a node or
    two more. Those nodes are B's *leads*. B is extended only to a lead, or to a node that remembers
    one. At any other node, A's extension dominates B's.
    """

    def __init__(
        self,
        direction: Direction,
        resources: list[Extension],
        costs: Floats,
        memory: NgMemory,
        completion: CompletionBound,
        tracker: Tracker[RouteCore],
        cutoff: float,
        width: float = math.inf,
    ) -> None:
        self.direction = direction
        self.memory = memory
        self.cutoff = cutoff
        self.is_cut = False
        self._resources = resources
        self._costs = costs
        self._completion = completion
        self._tracker = tracker
        self._width = width
        core = tracker.core
        self._tuning = tracker.tuning[RouteTuning]
        self._undominated = partial(
            undominated,
            checkpoint=tracker.checkpoint,
            subsets=core.subsets,
            few_labels=tracker.tuning[SearchTuning].few_labels,
        )
        self._subsets = core.subsets
        # In both directions an arc counts for its own head, so two halves share no node.
        self._entered = core.topology.head[direction.graph.rows] if self._subsets else None
        self.has_all_resources = set(direction.resources) <= set(resources)
        self.has_second_cost = completion.reads_second_cost
        self._batches: list[Labels] = []
        self._arrivals: list[Labels] = []
        self._queue = Queue(direction, self._start(), width == math.inf, self._tuning)
        self._earlier: Labels | None = None
        self._thinning_due = self._tuning.fewest_thinned
        self._count = self.work = 0

    def run(
        self, allowance: float = math.inf, on_arrival: Callable[[Sweep, float], None] | None = None
    ) -> bool:
        """Go on until `work`, a count of labels, exceeds the `allowance`; say whether it is done.

        `on_arrival` is told the least cost of each batch at the target, and may lower `cutoff`.
        """
        graph = self.direction.graph
        queue = self._queue
        while queue:
            if self.work > allowance:
                return False
            for grown in self._extended(*self._settled(queue.pop())):
                has_arrived = grown.node == graph.target
                if has_arrived.any():
                    self._arrivals.append(grown.take(has_arrived.nonzero()[0]))
                    if on_arrival is not None:
                        on_arrival(self, float(self._arrivals[-1].cost.min()))
                queue.push(grown, (~has_arrived & (grown.bound < self.cutoff)).nonzero()[0])
        return True

    def bound_at_the_source(self) -> float:
        start = self._start()
        value = start.values[0] if self._resources else None
        start.bound[:] = self._completion.rough(start.node, value)
        return float(self._completion.fine(start, self.memory)[0])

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
        costs = ends.cost[chosen].tolist()
        table = self._traced(ends.take(chosen))
        return [(cost, row[row >= 0]) for cost, row in zip(costs, table, strict=True)]

    def _traced(self, ends: Labels) -> Ints:
        """A line with the arcs of each label's walk. Shorter walks start with some −1."""
        before = np.concatenate([batch.before for batch in self._batches])
        arc = np.concatenate([batch.arc for batch in self._batches])
        steps = [ends.arc]
        label = ends.before
        while label.any():  # Label 0 is the start, which is its own predecessor.
            steps.append(arc[label])
            label = before[label]
        return np.array(steps[::-1]).T

    def _start(self) -> Labels:
        source = self.direction.graph.source
        values = [value for resource in self._resources for value in resource.start(source)]
        words = len(self.memory) + (len(self._subsets.bits) if self._subsets else 0)
        return Labels(
            node=np.array([source]),
            cost=np.zeros(1),
            values=np.array(values).reshape(-1, 1),
            words=np.zeros((words, 1), dtype=np.uint64),
            before=np.array([0]),
            arc=np.array([-1]),
            bound=np.array([-np.inf]),
        )

    def _settled(self, batch: Labels) -> tuple[Labels, Words | None]:
        """The labels of a batch that are worth extending, which get numbers; and their leads."""
        batch = self._narrowed(batch, self._tuning.candidates_a_place * self._width)
        # A beam that never forgets has no cycle to stop, and is quicker without looking back.
        never_forgets = self.memory.is_full and self._width < math.inf
        earlier = self._earlier_at(batch.node)
        first_new = sum(len(each.node) for each in earlier)
        if never_forgets:
            batch = batch.take(without_twins(*batch[:4]))
        elif first_new + len(batch.node) > 1:
            both = Labels.joined([*earlier, batch])
            batch = batch.take(self._undominated(*both[:4], first_new))
        batch = self._numbered(self._narrowed(batch, self._width))
        count = len(batch.node)
        if never_forgets or self.direction.depth is not None or not count:
            return batch, None
        self._add_to_earlier(batch)
        if count < self._tuning.fewest_with_leads or not len(self.memory) or not self._resources:
            return batch, None
        both = Labels.joined([*earlier, batch])
        leads, odd = np.split(leads_of(*both[:4], first_new), [len(self.memory)])
        if len(odd):
            # A dominates B only if cost(A) + the fees that only A may still pay ≤ cost(B). Leads
            # compare the costs alone, so B has none if A is odd in a subset where B is even.
            leads[:, odd.any(axis=0)] = 0
        return batch, leads

    def _numbered(self, batch: Labels) -> Labels:
        count = len(batch.node)
        self._batches.append(batch)
        self._count += count
        self.work += self._tuning.work_of_a_kept_label * count
        self._tracker.counts["labels"] += count
        return batch

    def _earlier_at(self, nodes: Ints) -> list[Labels]:
        if self._earlier is None:
            return []
        is_met = np.zeros(self.direction.graph.size, dtype=bool)
        is_met[nodes] = True
        return [self._earlier.take(is_met[self._earlier.node].nonzero()[0])]

    def _add_to_earlier(self, batch: Labels) -> None:
        """Keep the labels that may dominate later ones.

        Batches come in order of the first resource, so every later label has at least this batch's
        least value t of it. Then value(A) ≤ value(B) exactly if max(value(A), t) ≤ value(B). With
        their values raised to t, many of the kept labels dominate each other, and can go.
        """
        labels = batch if self._earlier is None else Labels.joined([self._earlier, batch])
        if len(labels.node) > self._thinning_due and self._queue.is_by_resource:
            values = labels.values.copy()
            own = slice(self._resources[0].height)
            values[own] = np.maximum(values[own], batch.values[own].min(axis=1, keepdims=True))
            parts = labels.node, labels.cost, values, labels.words
            labels = labels.take(self._undominated(*parts, first_new=0))
            self._thinning_due = max(2 * len(labels.node), self._tuning.fewest_thinned)
        self._earlier = labels

    def _narrowed(self, batch: Labels, width: float) -> Labels:
        if len(batch.node) <= width:
            return batch
        self.is_cut = True
        return batch.take(batch.bound.argpartition(int(width))[: int(width)])

    def _extended(self, batch: Labels, leads: Words | None) -> Iterator[Labels]:
        counts = self.direction.degree[batch.node]
        total = int(counts.sum())
        if not total:
            return
        step = max(len(counts) * self._tuning.arcs_at_once // total, 1)
        held = self._count
        label_bytes = 3 * 8 * (5 + len(batch.values) + len(batch.words))  # With the copies made.
        parts: list[Labels] = []
        for start in range(0, len(counts), step):
            self._tracker.checkpoint(held * label_bytes)
            some = slice(start, start + step)
            label, arc, bound = self._promising(batch, some, counts[some])
            if len(self.memory):
                head = self.direction.graph.head.take(arc)
                goes_on = ~self.memory.forbids(batch.words, label, head)
                if leads is not None:
                    # Dominated walks may end too, since their cycles teach the memory.
                    is_last = head == self.direction.graph.target
                    goes_on &= is_last | self.memory.tells_apart(leads, label, head)
                kept = goes_on.nonzero()[0]
                label, arc, bound = label.take(kept), arc.take(kept), bound.take(kept)
            grown = self._grown(batch, label, arc, bound)
            parts.append(grown)
            held += len(grown.node)
            self.work += len(grown.node)
            is_the_end = some.stop >= len(counts)
            if is_the_end or sum(len(each.node) for each in parts) > self._tuning.arcs_at_once:
                yield Labels.joined(parts)
                parts = []

    def _promising(self, batch: Labels, some: slice, counts: Ints) -> tuple[Ints, Ints, Floats]:
        """The pairs of a label and an arc that pass the rough completion bound, and that bound."""
        graph = self.direction.graph
        resources = self._resources
        completion = self._completion
        arc = ranges(graph.first[batch.node[some]], counts)
        value = None
        if completion.reads_resource:
            value = resources[0].use.take(arc)
            value += batch.values[resources[0].height - 1, some].repeat(counts)
        bound = completion.rough(graph.head.take(arc), value)
        bound += (resources[-1].use if self.has_second_cost else self._costs).take(arc)
        bound += (batch.values[-1] if self.has_second_cost else batch.cost)[some].repeat(counts)
        kept = (bound < self.cutoff).nonzero()[0]
        label = np.arange(some.start, some.start + len(counts)).repeat(counts)
        return label.take(kept), arc.take(kept), bound.take(kept)

    def _grown(self, batch: Labels, label: Ints, arc: Ints, rough: Floats) -> Labels:
        graph = self.direction.graph
        first = self._count - len(batch.node)
        head = graph.head.take(arc)
        cost = batch.cost.take(label) + self._costs.take(arc)
        values = batch.values.take(label, axis=1)
        fits = self.direction.extend(self._resources, values, arc)
        words = batch.words.take(label, axis=1)
        self.memory.enter(words[: len(self.memory)], head)
        if self._subsets is not None and self._entered is not None:
            fees = self._subsets.enter(words[len(self.memory) :], self._entered[arc])
            cost += fees
            rough = rough if self.has_second_cost else rough + fees
        grown = Labels(head, cost, values, words, label + first, arc, rough)
        grown.bound[:] = self._completion.fine(grown, self.memory)
        fits &= grown.bound < self.cutoff
        return grown if fits.all() else grown.take(fits.nonzero()[0])


class SpreadBeam(Sweep):
    """A beam that shares its width evenly among the nodes. Its memory must be full.

    A plain beam crowds round the best route. Column generation gains more from routes that differ.
    """

    def _settled(self, batch: Labels) -> tuple[Labels, Words | None]:
        batch = batch.take(without_twins(*batch[:4]))
        if len(batch.node) > self._width:
            self.is_cut = True
            order = np.lexsort((batch.bound, batch.node))
            rank_at_its_node = ranks(batch.node[order])
            best_first = order[np.lexsort((batch.bound[order], rank_at_its_node))]
            batch = batch.take(best_first[: int(self._width)])
        return self._numbered(batch), None
