"""The ng-route relaxation, tightened by decremental state-space relaxation (DSSR).

A memory says which visited nodes a label remembers, and so may not enter again.

Remembering all of them makes labels hard to compare. So each node remembers only some others (the
ng-routes of Baldacci, Mingozzi and Roberti), and a label forgets what its new node does not. The
cheapest such walk is a bound. If it has a cycle, the nodes of that cycle learn to remember.
"""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.label_queue import Labels
from robustsp.search.batches import Words

_LABELS_SAMPLED = 5_000


class NgMemory:
    """Node `v` has bit `bit[v]` of word `word[v]`, or 0, and keeps the bits in `masks[:, v]`."""

    def __init__(self, size: int, nodes: Ints, keeps: Mask) -> None:
        """`keeps[i, v]` says whether node v remembers `nodes[i]`. Each remembers itself."""
        self._nodes = nodes
        self._keeps = keeps
        place = np.arange(len(nodes))
        self.word = np.zeros(size, dtype=np.intp)
        self.bit = np.zeros(size, dtype=np.uint64)
        self.word[nodes] = place >> 6
        self.bit[nodes] = np.uint64(1) << (place & 63).astype(np.uint64)
        padded = np.zeros((size, -(-len(nodes) // 64) * 64), dtype=bool)
        padded[:, : len(nodes)] = keeps.T
        padded[nodes, place] = True
        self.masks: Words = np.packbits(padded, axis=1, bitorder="little").view("<u8").T.copy()
        self.is_full = len(nodes) == size and bool(keeps.all())

    @classmethod
    def of_all(cls, size: int, nodes: Ints) -> NgMemory:
        """These nodes are never forgotten."""
        return cls(size, nodes, np.ones((len(nodes), size), dtype=bool))

    def unforgetting(self) -> NgMemory:
        return NgMemory.of_all(len(self.bit), self._nodes)

    def __len__(self) -> int:
        return len(self.masks)

    def forbids(self, words: Words, label: Ints, head: Ints) -> Mask:
        flat = label if len(self) == 1 else self.word[head] * words.shape[1] + label
        return (words.take(flat) & self.bit[head]) != 0

    def holds(self, words: Words, nodes: Ints) -> Mask:
        """Whether each label remembers the nodes in its column of `nodes`."""
        if len(self) > 1:
            words = words.take(self.word.take(nodes) * words.shape[1] + np.arange(words.shape[1]))
        else:
            words = words[:1]
        return (words & self.bit.take(nodes)) != 0

    def likeliest(self, labels: Labels, count: int) -> Ints:
        """For each node, in its column, the other nodes that its labels remember most often."""
        size = len(self.bit)
        step = len(labels.node) // _LABELS_SAMPLED + 1
        words = labels.words[: len(self), ::step].T.copy()
        bits = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").view(bool)
        label, place = np.divmod(np.flatnonzero(bits), bits.shape[1])
        pairs = self._nodes[place] * size + labels.node[::step][label]
        counts = np.bincount(pairs, minlength=size**2).reshape(size, size)
        np.fill_diagonal(counts, -1)
        return (-counts).argsort(axis=0, kind="stable")[:count]

    def tells_apart(self, leads: Words, label: Ints, head: Ints) -> Mask:
        """Whether each extension of a label to a `head` is needed; see `Sweep` for leads.

        It is if the label has no leads, or if the head is a lead or remembers one.
        """
        differs = ~leads.any(axis=0).take(label)
        for lead, mask in zip(leads, self.masks, strict=True):
            differs |= (lead.take(label) & mask.take(head)) != 0
        return differs

    def enter(self, words: Words, head: Ints) -> None:
        """Change the words of labels that have just come to these nodes."""
        if not self.is_full:
            words &= self.masks.take(head, axis=1)
        if len(self) == 1:
            words |= self.bit[head]
        elif len(self):
            words[self.word[head], np.arange(len(head))] |= self.bit[head]

    def taught(self, walks: list[list[int]]) -> NgMemory:
        """A memory that forbids every cycle of these walks, which are lists of nodes."""
        cycles = []
        for walk in walks:
            seen: dict[int, int] = {}
            for position, node in enumerate(walk):
                if node in seen:
                    cycles.append(walk[seen[node] : position])
                seen[node] = position
        nodes = list(dict.fromkeys([*self._nodes.tolist(), *(cycle[0] for cycle in cycles)]))
        keeps = np.zeros((len(nodes), len(self.bit)), dtype=bool)
        keeps[: len(self._nodes)] = self._keeps
        place = dict(zip(nodes, range(len(nodes)), strict=True))
        for cycle in cycles:
            keeps[place[cycle[0]], cycle] = True
        return NgMemory(len(self.bit), np.array(nodes, dtype=np.intp), keeps)


def first_memory(direction: Direction, whole: NgMemory, costs: Floats, neighbours: int) -> NgMemory:
    """Each node remembers those with which it makes the cheapest cycle of two arcs."""
    graph = direction.graph
    resources = direction.resources
    if not whole.is_full:
        return whole
    cycles = two_cycles(direction, costs)
    near = cycles.argpartition(min(neighbours, graph.size - 1), axis=1)[:, :neighbours]
    keeps = np.zeros(cycles.shape, dtype=bool)
    keeps[near, np.arange(graph.size)[:, None]] = True
    keeps &= cycles < np.inf
    rising = [resource for resource in resources if resource.only_rises]
    if not rising:
        return whole
    # A walk could repeat a negative cycle that uses no resource for ever. So the nodes on
    # arcs that use nothing remember the heads of such arcs with a negative cost.
    free = np.flatnonzero(rising[0].use == 0)
    if len(free) > graph.size:
        ends = np.unique(graph.head[free[costs[free] < 0]])
        keeps[np.ix_(ends, np.unique(graph.head[free]))] = True
    return NgMemory(graph.size, np.arange(graph.size), keeps)


def two_cycles(direction: Direction, costs: Floats) -> Floats:
    """For each pair of nodes, the least cost of going there and back."""
    graph = direction.graph
    direct = np.full(graph.size**2, np.inf)
    np.minimum.at(direct, graph.tail * graph.size + graph.head, costs)
    square = direct.reshape(graph.size, -1)
    return square + square.T
