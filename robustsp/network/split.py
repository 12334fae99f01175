"""The graph in which no path can make a banned turn, so that no search need know of turns."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from robustsp.arrays import Ints
from robustsp.network.topology import Topology
from robustsp.network.turns import every_turn


class SplitTopology(Topology):
    """The streets, with each junction that has a ban split up.

    Such a junction gets an *entry* node for each street in and an *exit* node for each street out.
    An arc joins an entry to an exit if that turn is allowed. The junction's own node stays as a
    zone, with an arc from each entry and to each exit, so that paths can start and end there but
    cannot pass. The simple paths of this graph are then just the legal paths of the streets.

    Streets keep their rows, and the new arcs follow them. Nodes keep their numbers, and the new
    nodes follow them, each with the label of its junction.
    """

    def __init__(self, streets: Topology) -> None:
        self._streets = streets
        self.origin = streets.origin
        count = len(streets)
        is_split = np.zeros(len(streets.nodes), dtype=bool)
        is_split[streets.head[streets.turns[:, 0]]] = True
        is_split &= ~streets.is_zone
        into = np.flatnonzero(is_split[streets.head])
        out_of = np.flatnonzero(is_split[streets.tail])
        junctions = np.r_[streets.head[into], streets.tail[out_of]]
        new_nodes = len(streets.nodes) + np.arange(len(junctions))
        tail, head = streets.tail.copy(), streets.head.copy()
        head[into], tail[out_of] = np.split(new_nodes, [len(into)])

        turns = every_turn(streets, into)
        is_banned = np.isin(turns @ [count, 1], streets.turns @ [count, 1])
        before, after = turns[~is_banned & (turns[:, 0] != turns[:, 1])].T
        # A path that started on the copy of a street would repeat one that starts on the street.
        starts = out_of if streets.is_copy is None else out_of[~streets.is_copy[out_of]]
        self.tail = np.r_[tail, head[before], head[into], streets.tail[starts]]
        self.head = np.r_[head, tail[after], streets.head[into], tail[starts]]
        self.nodes = streets.nodes + tuple(streets.nodes[node] for node in junctions.tolist())
        self.zones = streets.zones | {streets.nodes[n] for n in np.flatnonzero(is_split).tolist()}

    @property
    def streets(self) -> Topology:
        return self._streets

    @property
    def numbers(self) -> dict[Hashable, int]:
        return self.streets.numbers

    def number(self, label: Hashable, role: str) -> int:
        return self.streets.number(label, role)

    def place(self, row: int) -> str:
        if row < len(self.streets):
            return self.streets.place(row)
        return f"a turn at {self.nodes[self.tail[row]]!r}"

    def street_rows(self, rows: Ints) -> Ints:
        return rows[rows < len(self.streets)]

    def joined_up(self, streets: list[int], source: int, target: int) -> Ints:
        """A walk over these streets. It makes a banned turn by way of the junction's own node."""
        rows: list[int] = []
        at = source
        for row in streets:
            rows += [*self._link(at, self.tail[row]), row]
            at = self.head[row]
        return np.array(rows + self._link(at, target), dtype=np.intp)

    def _link(self, start: int, end: int) -> list[int]:
        if start == end:
            return []
        if direct := self._arc_between(start, end):
            return direct
        junction = self.numbers[self.nodes[start]]
        return self._arc_between(start, junction) + self._arc_between(junction, end)

    def _arc_between(self, start: int, end: int) -> list[int]:
        arcs = self.adjacency
        leaving = range(arcs.first.item(start), arcs.first.item(start + 1))
        rows = [arcs.rows.item(arc) for arc in leaving if arcs.head.item(arc) == end]
        return [row for row in rows if row >= len(self.streets)]

    def banned_along(self, streets: list[int]) -> list[str]:
        banned = [self.streets.edges(turn) for turn in pairwise(streets) if not self.allows(*turn)]
        return [f"the turn {a[0]!r} -> {a[1]!r} -> {b[1]!r} is banned" for a, b in banned]

    def allows(self, before: int, after: int) -> bool:
        start, end = self.head[before], self.tail[after]
        return bool(start == end or self._arc_between(start, end))


def split_of(streets: Topology) -> Topology:
    """The topology that problems are solved on. It is made once for a network."""
    if not len(streets.turns):
        return streets
    if streets.split is None:
        streets.split = SplitTopology(streets)
    return streets.split
