"""Czekaj and Socha's two orders of relaxing arcs: extended Bellman–Ford, and a queue of nodes."""

from __future__ import annotations

import math
from collections import deque

from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.papers.label_lists import LabelLists
from robustsp.search.partial_paths import arcs_of
from robustsp.search.tracker import Tracker

_LABEL_BYTES = 220
_LABELS_BETWEEN_CHECKPOINTS = 256


class LabelCorrecting:
    """Relaxes arcs until no list changes, offering each improvement at the target."""

    def __init__(self, data: Moments, lists: LabelLists, tracker: Tracker) -> None:
        self._graph = data.graph
        self._lists = lists
        self._tracker = tracker
        self._first = data.graph.first.tolist()
        self._heads = data.graph.head.tolist()
        self._means, self._variances = data.mean.tolist(), data.variance.tolist()
        self._until_checkpoint = 0
        self._best = math.inf
        lists.admit(data.graph.source, -1, None, 0.0, 0.0)

    def in_passes(self) -> None:
        """EBF: relax every arc, in at most n − 1 passes."""
        for _ in range(self._graph.size - 1):
            self._tracker.counts["passes"] += 1
            changed = [node for node in range(self._graph.size) if self._relax_out_of(node)]
            if not changed:
                break

    def by_queue(self) -> None:
        """GLC: relax the arcs out of each node whose list changed, first in, first out."""
        queue = deque([self._graph.source])
        queued = {self._graph.source}
        while queue:
            node = queue.popleft()
            queued.remove(node)
            for head in self._relax_out_of(node):
                if head not in queued:
                    queued.add(head)
                    queue.append(head)

    def _relax_out_of(self, node: int) -> list[int]:
        """Extend a node's labels along its arcs; return the heads whose lists changed."""
        labels = list(self._lists.at(node))
        admit = self._lists.admit
        counts = self._tracker.counts
        changed = []
        for arc in range(self._first[node], self._first[node + 1]):
            head = self._heads[arc]
            mean = self._means[arc]
            variance = self._variances[arc]
            self._until_checkpoint -= 1
            for label in labels:
                self._until_checkpoint -= 1
                if self._until_checkpoint < 0:
                    self._checkpoint()
                if admit(head, arc, label, label.mean + mean, label.variance + variance):
                    counts["labels"] += 1
                    changed.append(head)
        if self._until_checkpoint < 0 or self._graph.target in changed:
            self._checkpoint()
        return changed

    def _checkpoint(self) -> None:
        tracker = self._tracker
        self._until_checkpoint = _LABELS_BETWEEN_CHECKPOINTS
        for label in self._lists.at(self._graph.target):
            if (second := label.mean * label.mean + label.variance) < self._best:
                self._best = second
                tracker.offer(self._graph.rows[arcs_of(label)])
        tracker.checkpoint(tracker.counts["labels"] * _LABEL_BYTES)
