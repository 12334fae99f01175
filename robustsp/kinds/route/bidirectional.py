"""Bidirectional labeling: a finished sweep as the completion bound of the opposite one."""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.completion_bounds import CompletionBound, Table
from robustsp.kinds.route.extension import Extension
from robustsp.kinds.route.label_queue import Labels
from robustsp.kinds.route.ng_memory import NgMemory
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.batches import running_least


class Joins(CompletionBound):
    """Joins each label to the cheapest from the other end that it meets in time.

    Split a route that can still win at the node of a label F. Its other part is dominated by one
    of the `labels` B of the finished sweep. B is in time for F, and remembers no node that F does.
    So the route costs at least

        cost(F) + the least cost(B) over all such B.

    The table has that least cost by node, by step of the first resource, and by which of a few
    neighbours of the node F remembers. Clashes at other nodes are ignored, which only lowers it.
    """

    reads_resource = True

    def __init__(
        self,
        resource: Extension,
        step: float,
        memory: NgMemory,
        tuning: RouteTuning,
        labels: Labels,
    ) -> None:
        self._worst_row = resource.height - 1
        size = len(resource.latest)
        origin = float(resource.earliest.min())
        step = min(step, (resource.latest.max() - origin) / tuning.least_steps + 1e-300)
        count = int((resource.latest.max() - origin) / step) + 3
        sets = min(tuning.cells_a_label * len(labels.node), tuning.most_cells) // (count * size)
        bits = min(max(sets, 1).bit_length() - 1, tuning.most_neighbours, size - 1)
        if size**2 > tuning.most_cells or not len(memory):
            bits = 0
        self._near = memory.likeliest(labels, bits) if bits else np.zeros((0, size), dtype=np.intp)
        self._weights = (count * size) << np.arange(bits)
        latest = np.clip((-labels.values[0] - origin) / step + 1e-7, 0, count - 2).astype(np.intp)
        places = (count * size) * (2**bits - 1) - self._set_of(labels, memory)
        places += latest * size + labels.node
        self._cells = cells = np.full((2**bits, count, size), np.inf)
        np.minimum.at(cells.ravel(), places, labels.cost)
        # A label that avoids a set of neighbours also avoids each subset of it.
        for bit in range(bits):
            halves = cells.reshape(-1, 2, (count * size) << bit)
            np.minimum(halves[:, 0], halves[:, 1], out=halves[:, 0])
        running_least(cells.swapaxes(0, 1)[::-1])
        self._table = Table(cells[0], origin, step)

    def rough(self, head: Ints, value: Floats | None) -> Floats:
        return self._table.rough(head, value)

    def fine(self, labels: Labels, memory: NgMemory) -> Floats:
        places = self._table.places(labels.node, labels.values[self._worst_row])
        places += self._set_of(labels, memory)
        return labels.cost + self._cells.take(places)

    def _set_of(self, labels: Labels, memory: NgMemory) -> Ints | int:
        """Where the table begins for the neighbours that each label remembers."""
        if not len(self._near) or not len(memory):
            return 0
        return self._weights @ memory.holds(labels.words, self._near.take(labels.node, axis=1))
