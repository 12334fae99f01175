"""Completion bounds: the least cost from a label to the target, by q-routes or shortest paths."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats, Ints, is_whole
from robustsp.kinds.route.extension import Direction, least_uses
from robustsp.kinds.route.label_queue import Labels
from robustsp.kinds.route.ng_memory import NgMemory
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.lagrangian import maximise
from robustsp.search.tracker import Tracker
from robustsp.tolerances import ROUNDING, SAFELY


class CompletionBound:
    """A bound h with cost(any way on from a label) ≥ h(label).

    `rough` sees only the worst value of resource 0, and so can judge a label before it is made.

    It bounds the rest of the route's cost, or if it `reads_second_cost`, of the last resource's
    sum.
    """

    reads_resource = reads_second_cost = False

    def rough(self, head: Ints, value: Floats | None) -> Floats:
        raise NotImplementedError

    def fine(self, labels: Labels, memory: NgMemory) -> Floats:
        """A bound on the whole route's cost. The labels have the rough one."""
        return labels.bound


@dataclass(frozen=True)
class Table(CompletionBound):
    """`cells[k, v]` bounds the cost from node v once resource 0 is k steps past its `origin`."""

    cells: Floats
    origin: float
    step: float
    reads_resource = True

    def rough(self, head: Ints, value: Floats | None) -> Floats:
        assert value is not None
        return self.cells.take(self.places(head, value))

    def places(self, head: Ints, value: Floats) -> Ints:
        steps = (value - self.origin) * (1 / self.step)
        np.minimum(steps, len(self.cells) - 1, out=steps)
        return steps.astype(np.intp) * self.cells.shape[1] + head


class Steps:
    """Resource 0 in whole steps, rounded down, with the arcs of each node side by side.

    With s(a) = ⌊use(a) / step⌋, the table solves T[k, v] = min over arcs a = (v, w) of
    cost(a) + T[k + s(a), w]. Rounding down keeps every feasible route, so T is a bound.

    An arc with s(a) = 0 would make that circular, and is charged one step. A route enters each node
    once, so every deadline is put off by the number of nodes that such arcs enter.
    """

    def __init__(self, direction: Direction, step: float) -> None:
        graph = direction.graph
        resource = direction.resources[0]
        self.origin = float(resource.earliest.min())
        self.step = step
        self._graph = graph
        steps = np.floor(resource.use / step * (1 + ROUNDING))
        is_last = graph.head == graph.target
        entered = np.where(graph.tail == graph.source, -1, graph.head)  # Only one arc is first.
        extra = len(np.unique(entered[(steps == 0) & ~is_last]))
        self._first = np.floor((resource.earliest - self.origin) / step).astype(np.intp)
        self._last = np.floor((resource.latest - self.origin) / step + 1e-9).astype(np.intp) + extra
        self.count = max(int(self._last.max()), 0) + 1
        steps = np.where(is_last, steps, np.maximum(steps, 1))
        steps = np.minimum(steps, self.count).astype(np.intp)
        self._first = np.minimum(self._first, self.count)
        self._place = graph.tail, np.arange(len(graph)) - graph.first[graph.tail]
        self.shape = graph.size, int(direction.degree.max(initial=1))
        self._ahead, self._heads = np.zeros((2, *self.shape), dtype=np.intp)
        self._ahead[self._place] = steps * graph.size + graph.head
        self._heads[self._place] = graph.head
        self._longest = int(steps.max(initial=0))
        self._block = int(steps[~is_last].min(initial=self.count))

    @classmethod
    def of(cls, direction: Direction, tuning: RouteTuning) -> Steps | None:
        """None if no resource bounds the routes, or if the table would be too large."""
        if tuning not in direction.steps:
            step = _size_of_a_step(direction, tuning)
            direction.steps[tuning] = None if step is None else cls(direction, step)
        return direction.steps[tuning]

    def table(self, costs: Floats, tracker: Tracker) -> Table:
        """The costs of the cheapest walks with no cycle of two arcs.

        Each cell keeps its best walk, and the best whose next node is another. An arc (v, w) takes
        the second where the first goes straight back from w to v.
        """
        graph = self._graph
        size, degree = self.shape
        by_node = np.full(self.shape, np.inf)
        by_node[self._place] = costs
        best, second = np.full((2, self.count + self._longest + 1, size), np.inf)
        onward = np.full(best.shape, -1, dtype=np.int16 if size < 2**15 else np.int32)
        best[: max(self._last[graph.target] + 1, 0), graph.target] = 0.0
        # No arc is shorter than `_block` steps, so that many rows of the table are filled at once.
        cells_at_once = tracker.tuning[RouteTuning].cells_at_once
        block = max(min(self._block, cells_at_once // (size * degree)), 1)
        ahead = self._ahead + size * np.arange(block)[:, None, None]
        nodes = np.arange(size)
        tails = nodes[:, None].astype(onward.dtype)
        starts = np.arange(block * size).reshape(block, size) * degree
        is_over = (np.arange(self.count)[:, None] > self._last) | (nodes == graph.target)
        waits = np.flatnonzero(self._first > 0)
        for end in range(self.count, 0, -block):
            tracker.checkpoint()
            start = max(end - block, 0)
            rows = slice(start, end)
            places = ahead[: end - start]
            own = starts[: end - start]
            totals = best[start:].take(places)
            turns = np.flatnonzero(onward[start:].take(places) == tails)
            totals.put(turns, second[start:].take(places.take(turns)))
            totals += by_node
            pick = totals.argmin(axis=2)
            np.copyto(best[rows], totals.take(pick + own), where=~is_over[rows])
            np.copyto(onward[rows], self._heads.take(pick + own[0]), "unsafe", ~is_over[rows])
            totals.put(pick + own, np.inf)
            pick = totals.argmin(axis=2)
            np.copyto(second[rows], totals.take(pick + own), where=~is_over[rows])
            early = waits[self._first[waits] > start]  # Before its window, a label waits for it.
            if len(early):
                at = np.maximum(np.arange(start, end)[:, None], self._first[early])
                for cells in (best, second, onward):
                    cells[rows, early] = cells[at, early]
        return Table(best[: self.count + 1], self.origin, self.step)


def _size_of_a_step(direction: Direction, tuning: RouteTuning) -> float | None:
    """A small part of a typical arc's use of resource 0. Whole uses get a whole step."""
    if not (direction.resources and direction.is_monotone):
        return None
    resource = direction.resources[0]
    uses = least_uses(direction.graph, resource)
    if not uses.any():
        return None
    span = float(resource.latest.max() - resource.earliest.min())
    step = max(span / tuning.most_steps, float(np.median(uses)) / tuning.steps_in_a_use)
    if span <= 2 * tuning.most_steps and is_whole(resource.use):
        step = math.floor(step) if step >= 3 else 1.0
    cells_a_step = direction.graph.size * direction.degree.max()
    return step if step > 0 and span / step * cells_a_step <= tuning.most_cells_of_work else None


@dataclass(frozen=True)
class Distances(CompletionBound):
    """Lagrangian bounds from shortest paths d at the weights cost + μ·use, for several μ ≥ 0.

    A label's way on costs at least d[node] + μ·(values − latest at the target). For the i-th μ that
    is `prices[i] @ values + to_go[i, node]`.
    """

    to_go: Floats
    prices: Floats

    def rough(self, head: Ints, value: Floats | None) -> Floats:
        return self.to_go[0].take(head)

    def fine(self, labels: Labels, memory: NgMemory) -> Floats:
        to_go = self.prices @ labels.values + self.to_go.take(labels.node, axis=1)
        return labels.cost + to_go.max(axis=0)

    @classmethod
    def of(cls, direction: Direction, costs: Floats, tracker: Tracker, cutoff: float) -> Distances:
        graph = direction.graph
        resources = direction.resources
        lifted, extra = _not_negative(direction, costs)
        worst_rows = np.cumsum([resource.height for resource in resources], dtype=np.intp) - 1
        priced = [
            n for n, resource in enumerate(resources) if resource.only_rises and resource.use.any()
        ]
        uses = np.array([lifted, *(resources[n].use for n in priced)])
        starts = np.array([resources[n].earliest[graph.source] for n in priced])
        ends = np.array([resources[n].latest[graph.target] for n in priced])
        trees: dict[bytes, Floats] = {}

        def shortest(multipliers: Floats) -> tuple[float, Floats, None]:
            tree = graph.backward(multipliers @ uses)
            trees[multipliers.tobytes()] = tree.distance
            if tree.length == math.inf:
                return math.inf, multipliers, None
            return tree.length, uses.take(tree.path(), axis=1).sum(axis=1), None

        scratch = tracker.scratch(tracker.core)
        above_every_route = 2 * lifted[lifted < np.inf].sum() + 1
        scratch.discard_from(min(cutoff - extra[graph.source], above_every_route))
        room = np.r_[np.inf, np.maximum(ends - starts, 1e-9)]
        best = maximise(shortest, room, [], scratch, precision=1e-3).multipliers[1:]
        factors = tracker.tuning[RouteTuning].fan if best.any() else ()
        fan = np.array([np.r_[1.0, best * factor] for factor in (0.0, *factors)])
        for multipliers in fan:
            if multipliers.tobytes() not in trees:
                shortest(multipliers)
        to_go = np.array([trees[each.tobytes()] for each in fan]) * SAFELY + extra
        prices = np.zeros((len(fan), sum(resource.height for resource in resources)))
        prices[:, worst_rows[priced]] = fan[:, 1:]
        return cls(to_go - (fan[:, 1:] @ ends)[:, None], prices)


def _not_negative(direction: Direction, costs: Floats) -> tuple[Floats, Floats]:
    """Costs c′ ≥ 0 by arc and an `extra` by node: a route on from v costs ≥ Σ c′ + extra[v]."""
    graph = direction.graph
    if not (costs < 0).any():
        return costs, np.zeros(graph.size)
    if direction.depth is not None:
        rate = -costs.min()
        lift = rate * (direction.depth[graph.head] - direction.depth[graph.tail])
        extra = rate * (direction.depth - direction.depth[graph.target])
        return costs + lift, extra * (1 + ROUNDING)
    gains = np.zeros(graph.size)  # A route collects each node's gain at most once.
    np.minimum.at(gains, graph.head, costs)
    extra = gains.sum() - gains
    extra[graph.target] = 0.0
    return costs - gains[graph.head], extra
