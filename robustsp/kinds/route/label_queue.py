"""Labels side by side, and the order in which they are extended."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.batches import Words


class Labels(NamedTuple):
    """A label is a column of each array. `before` is the number of the label that it extends."""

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


class Queue:
    """Labels that wait to be extended, in batches.

    In an acyclic graph a batch is a layer of nodes. Otherwise it is all that wait, unless they are
    many and the queue `is_by_resource`. Then the earliest on resource 0 go first, so that few
    labels are extended that a later one dominates.

    Turn t takes at least the buckets up to t. So a walk of k arcs into bucket b has its turn by
    b + k, and no route needs more turns than there are nodes and buckets. That ends even cycles
    that use nothing.
    """

    def __init__(
        self, direction: Direction, start: Labels, may_wait: bool, tuning: RouteTuning
    ) -> None:
        self._tuning = tuning
        self._depth = direction.depth
        self._turn = 0
        self._turns = direction.graph.size
        self._waiting = defaultdict(list, {0: [start]})
        rising = [resource for resource in direction.resources[:1] if resource.only_rises]
        self.is_by_resource = may_wait and direction.depth is None and bool(rising)
        if self.is_by_resource:
            self._origin = float(rising[0].earliest.min())
            self._span = max(float(rising[0].latest.max()) - self._origin, 1e-300)
            self._turns += self._tuning.buckets

    def __bool__(self) -> bool:
        return bool(self._waiting) and self._turn < self._turns

    def pop(self) -> Labels:
        parts = self._waiting.pop(min(self._waiting))
        while self.is_by_resource and self._waiting:
            key = min(self._waiting)
            count = sum(len(part.node) for part in parts)
            if key > self._turn and count >= self._tuning.least_batch:
                break
            parts += self._waiting.pop(key)
        self._turn += 1
        return Labels.joined(parts)

    def push(self, labels: Labels, chosen: Ints) -> None:
        if not len(chosen):
            return
        if self._depth is not None:
            keys = self._depth[labels.node[chosen]]
        elif self.is_by_resource and (self._waiting or len(chosen) > self._tuning.least_batch):
            shares = (labels.values[0].take(chosen) - self._origin) / self._span
            keys = (shares * self._tuning.buckets).astype(np.int8)
        else:
            self._waiting[0].append(labels.take(chosen))
            return
        order = keys.argsort(kind="stable")
        keys = keys[order]
        labels = labels.take(chosen[order])
        starts = (np.flatnonzero(np.diff(keys)) + 1).tolist()
        for start, end in pairwise([0, *starts, len(keys)]):
            part = Labels._make([column[..., start:end] for column in labels])
            self._waiting[int(keys[start])].append(part)
