"""From tables of turns to banned pairs of rows: an arc, and the arc that may not follow it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, group_starts, order_by, ranges
from robustsp.errors import InputError, warn
from robustsp.network.arc_table import as_frame, recognised
from robustsp.network.node_labels import spelling
from robustsp.network.topology import Origin, Topology

_BY_ARCS, _BY_NODES = ("from_arc", "to_arc"), ("from", "via", "to")
_MOVEMENTS = ("node_id", "ib_link_id", "ob_link_id")
_LAYOUTS = (
    "a table of turns has the columns from_arc and to_arc (rows), or from, via and to (nodes), or "
    "GMNS's node_id, ib_link_id and ob_link_id"
)


class TurnTable(NamedTuple):
    """A table, and where its rows stand in a file, so that errors can point there."""

    cells: pd.DataFrame
    origin: Origin = Origin()

    @property
    def file(self) -> str:
        return self.origin.file or "turns"

    def place(self, row: int, column: Any) -> str:
        return self.origin.cell(row, column, "turns")


def turn_table(bans: Any) -> TurnTable:
    """Any table, or a list of pairs of rows or of triples of nodes."""
    if (frame := as_frame(bans)) is not None:
        return TurnTable(frame)
    if isinstance(bans, str) or not isinstance(bans, Iterable):
        raise InputError(f"{_LAYOUTS}. For a file, use read_network(..., turns=file).")
    rows = list(bans)
    widths = {len(row) if isinstance(row, tuple | list | np.ndarray) else 0 for row in rows}
    if widths - {2} and widths - {3}:
        raise InputError("a list of bans must have pairs of rows, or else triples of nodes.")
    names = _BY_NODES if widths == {3} else _BY_ARCS
    return TurnTable(pd.DataFrame([list(row) for row in rows], columns=list(names), dtype=object))


def columns_of_turns(columns: Any) -> list[Any] | None:
    """The columns that state the turns, in the first layout that the table has."""
    for layout in (_BY_ARCS, _BY_NODES, _MOVEMENTS):
        if None not in (found := [recognised(columns, name) for name in layout]):
            return found
    return None


def banned_pairs(table: TurnTable, topology: Topology, arcs: pd.DataFrame) -> Ints:
    if (columns := columns_of_turns(table.cells.columns)) is None:
        has = ", ".join(map(str, table.cells.columns))
        raise InputError(f"{table.file}: {_LAYOUTS}; this one has {has}.")
    if recognised(columns, "ib_link_id") is not None:
        return _all_but_movements(table, columns, topology, arcs)
    if len(columns) == len(_BY_ARCS) and (pairs := _plain_pairs(table, topology)) is not None:
        return pairs
    stated = _by_arcs if len(columns) == len(_BY_ARCS) else _by_nodes
    banned, only = list[tuple[int, int]](), defaultdict[int, list[set[int]]](list)
    for is_only, (befores, afters) in zip(
        _are_only(table), stated(table, columns, topology), strict=True
    ):
        for before in befores:
            if is_only:
                only[before].append(set(afters))
            else:
                banned += [(before, after) for after in afters]
    allowed = {before: set.intersection(*each) for before, each in only.items()}
    if stuck := [before for before, afters in allowed.items() if not afters]:
        warn(
            f"{table.file}: {topology.place(stuck[0])} has two rules `only`. Each bans every other "
            "way on, so none is left. To allow several ways, ban the others."
        )
    return np.r_[as_pairs(banned), all_but(topology, allowed)]


def as_pairs(pairs: Any) -> Ints:
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)


def every_turn(topology: Topology, befores: Ints) -> Ints:
    """Each pair of one of these arcs and an arc that leaves its head."""
    by_tail = order_by(topology.tail, len(topology.nodes))
    first = group_starts(topology.tail[by_tail], len(topology.nodes))
    heads = topology.head[befores]
    counts = first[heads + 1] - first[heads]
    return np.c_[befores.repeat(counts), by_tail[ranges(first[heads], counts)]]


def all_but(topology: Topology, allowed: dict[int, set[int]]) -> Ints:
    """The turns from each of these arcs, other than those onto the arcs that it is allowed."""
    turns = every_turn(topology, np.array(list(allowed), dtype=np.intp)).tolist()
    return as_pairs([(before, after) for before, after in turns if after not in allowed[before]])


def u_turns_of(topology: Topology) -> Ints:
    """The turns straight back to the node before, from each arc that has another way on."""
    tail, head = topology.tail, topology.head
    before, after = every_turn(topology, np.flatnonzero(tail != head)).T
    is_back = head[after] == tail[before]
    leads_on = np.bincount(before, ~is_back & (tail[after] != head[after]), len(tail)) > 0
    return np.c_[before, after][is_back & leads_on[before]]


def _plain_pairs(table: TurnTable, topology: Topology) -> Ints | None:
    """A table of nothing but right pairs of rows needs no look at each of them."""
    cells = table.cells
    if tuple(cells.columns) != _BY_ARCS or any(each.kind != "i" for each in cells.dtypes):
        return None
    pairs = as_pairs(cells.to_numpy())
    if ((pairs < 0) | (pairs >= len(topology))).any():
        return None
    return pairs if (topology.head[pairs[:, 0]] == topology.tail[pairs[:, 1]]).all() else None


def _are_only(table: TurnTable) -> list[bool]:
    """A rule is `no`, `only` or blank. OpenStreetMap's words, such as no_left_turn, will do."""
    if (column := recognised(table.cells.columns, "rule", "restriction")) is None:
        return [False] * len(table.cells)
    found = []
    for row, cell in enumerate(table.cells[column].tolist()):
        word = "" if pd.isna(cell) else str(cell).strip().casefold().partition("_")[0]
        if word not in ("", "no", "ban", "banned", "only"):
            raise InputError(f"{table.place(row, column)}: expected no or only, not {cell!r}.")
        found.append(word == "only")
    return found


def _by_arcs(
    table: TurnTable, columns: list[Any], topology: Topology
) -> Iterator[tuple[list[int], list[int]]]:
    def arc(row: int, column: Any, cell: Any) -> int:
        text = str(cell).strip().removesuffix(".0")
        if not (text.isdecimal() and int(text) < len(topology)):
            raise InputError(
                f"{table.place(row, column)}: expected a row of the network, from 0 to "
                f"{len(topology) - 1}, not {cell!r}."
            )
        return int(text)

    for row, cells in enumerate(
        zip(*(table.cells[name].tolist() for name in columns), strict=True)
    ):
        before, after = (arc(row, *each) for each in zip(columns, cells, strict=True))
        if topology.head[before] != topology.tail[after]:
            raise InputError(
                f"{table.place(row, columns[1])}: {topology.place(after)} does not start where "
                f"{topology.place(before)} ends. These columns hold row positions, and not ids."
            )
        yield [before], [after]


def _by_nodes(
    table: TurnTable, columns: list[Any], topology: Topology
) -> Iterator[tuple[list[int], list[int]]]:
    """A rule holds for all parallel arcs between its nodes."""
    joining = defaultdict[tuple[int, int], list[int]](list)
    for arc, ends in enumerate(zip(topology.tail.tolist(), topology.head.tolist(), strict=True)):
        joining[ends].append(arc)
    for row, cells in enumerate(
        zip(*(table.cells[name].tolist() for name in columns), strict=True)
    ):
        places = [table.place(row, column) for column in columns]
        start, via, end = map(topology.number, cells, places)
        for ends, place in [((start, via), places[0]), ((via, end), places[2])]:
            if ends not in joining:
                tail, head = (topology.nodes[node] for node in ends)
                raise InputError(f"{place}: no arc leads from {tail!r} to {head!r}.")
        yield joining[start, via], joining[via, end]


def _all_but_movements(
    table: TurnTable, columns: list[Any], topology: Topology, arcs: pd.DataFrame
) -> Ints:
    """At a node that some movement mentions, every turn that is not a movement is banned."""
    if (ids := recognised(arcs.columns, "link_id")) is None:
        raise InputError(f"{table.file}: movements name links, and the network has no link_id.")
    of_link = defaultdict[str, list[int]](list)
    for arc, link in enumerate(arcs[ids].tolist()):
        of_link[spelling(link)].append(arc)
    allowed, nodes, strays = defaultdict[int, set[int]](set), set[int](), list[str]()
    for row, (label, *links) in enumerate(
        zip(*(table.cells[n].tolist() for n in columns), strict=True)
    ):
        node = topology.number(label, table.place(row, columns[0]))
        nodes.add(node)
        sides = []
        for link, ends, column in zip(
            links, (topology.head, topology.tail), columns[1:], strict=True
        ):
            sides.append([arc for arc in of_link.get(spelling(link), []) if ends[arc] == node])
            if not sides[-1]:
                strays.append(
                    f"{table.place(row, column)}: no link {link!r} runs that way at node {label!r}"
                )
        for before in sides[0]:
            allowed[before].update(sides[1])
    if strays:
        warn(
            f"{strays[0]}. Such movements allow nothing; there are {len(strays):,} of these cells."
        )
    entering = np.flatnonzero(np.isin(topology.head, list(nodes))).tolist()
    return all_but(topology, {before: allowed[before] for before in entering})
