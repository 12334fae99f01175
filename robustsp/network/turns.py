"""From tables of turns to banned pairs of rows: an arc, and the arc that may not follow it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, Mask, group_starts, order_by, ranges
from robustsp.errors import InputError, warn
from robustsp.network.arc_table import as_frame, plain_name, recognised
from robustsp.network.cars import USES, admits_cars
from robustsp.network.distinct import by_distinct, words_of
from robustsp.network.node_labels import spelling
from robustsp.network.quantities import as_numbers
from robustsp.network.topology import Origin, Topology

_BY_ARCS, _BY_NODES = ("from_arc", "to_arc"), ("from", "via", "to")
_MOVEMENTS = ("node_id", "ib_link_id", "ob_link_id")
_LAYOUTS = (
    "a table of turns has the columns from_arc and to_arc (rows), or from, via and to (nodes), or "
    "GMNS's node_id, ib_link_id and ob_link_id"
)
_COST = re.compile(
    r"penal|cost|delay|imped|duration|toll|weight|(^|_)(time|sec(ond)?s?|min(ute)?s?)$"
)
_ALLOWS = re.compile(r"(is_|turn_)?(allow(ed)?|permit(ted)?|legal|open|possible)")
_BANS = re.compile(r"(is_|turn_)?(ban(ned)?|prohibit(ed)?|forbid(den)?|restricted|closed|illegal)")
_PRESCRIBES = "only|mandatory|compulsory|obligatory|prescribed|required|must"
_ONLY = f"(is_)?({_PRESCRIBES})([_ ](left|right|straight|u))?([_ ](turn|on))?"
_YES, _NO = ("yes", "y", "true", "t", "1"), ("no", "n", "false", "f", "0")


class TurnTable(NamedTuple):
    """A table, and where its rows stand in a file, so that errors can point there."""

    cells: pd.DataFrame
    origin: Origin = Origin()

    @property
    def file(self) -> str:
        return self.origin.file or "turns"

    def place(self, row: int, column: Any) -> str:
        return self.origin.cell(row, column, "turns")

    def check(self, is_right: Any, column: Any, rule: str) -> None:
        for row in np.flatnonzero(~np.asarray(is_right))[:1].tolist():
            cell = str(self.cells[column].iloc[row])
            raise InputError(f"{self.place(row, column)}: {rule}, not {cell!r}.")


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
    is_allowed, is_banned = np.zeros((2, len(table.cells)), dtype=bool)
    for name in table.cells.columns.drop(columns):
        allows, bans = _verdicts(table, name)
        is_allowed, is_banned = is_allowed | allows, is_banned | bans
    if recognised(columns, "ib_link_id") is not None:
        return _all_but_movements(table, columns, topology, arcs, is_banned)
    turns = (_by_arcs if len(columns) == len(_BY_ARCS) else _by_nodes)(table, columns, topology)
    is_only = _are_only(table, columns)[turns["rule"]]
    ways_on = turns[is_only].groupby(["before", "rule"])["after"].agg(frozenset)
    only: dict[int, Any] = {}
    for before, afters in zip(ways_on.index.get_level_values(0), ways_on, strict=True):
        if only.setdefault(before, afters) != afters:
            raise InputError(
                f"{table.file}: {topology.place(before)} has two rules `only`, each of which "
                "bans the other's way on. To allow several ways, ban the others."
            )
    banned = turns[~is_only & (is_banned | ~is_allowed)[turns["rule"]]]
    return np.r_[as_pairs(banned[["before", "after"]]), all_but(topology, only)]


def _verdicts(table: TurnTable, column: Any) -> tuple[Any, Any]:
    """Which turns a further column allows, and which it bans."""
    name = plain_name(column)
    words = words_of(table.cells[column])
    if name in USES:
        return False, ~by_distinct(table.cells[column], admits_cars, True)
    if _ALLOWS.fullmatch(name) or _BANS.fullmatch(name):
        yes, no = (words.isin(each).to_numpy() for each in (_YES, _NO))
        table.check(yes | no, column, "expected yes or no")
        return (yes, no) if _ALLOWS.fullmatch(name) else (no, yes)
    if not _COST.search(name):
        return words.str.fullmatch(_ALLOWS.pattern).to_numpy(bool), False
    costs = as_numbers(table.cells[column].to_numpy())
    bans = (costs < 0) | (costs == np.inf) | words.str.fullmatch(_BANS.pattern).to_numpy(bool)
    rule = "a turn is free or banned, so its penalty must be 0 or inf"
    table.check(bans | (costs == 0) | (words == ""), column, rule)
    return costs == 0, bans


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


def u_turns_of(topology: Topology, street: Ints | None = None) -> Ints:
    """The turns straight back, from each arc that has another way on.

    `street` has one number for the two arcs of a street. Without it, any way back counts.
    """
    tail, head = topology.tail, topology.head
    before, after = every_turn(topology, np.flatnonzero(tail != head)).T
    is_back = head[after] == tail[before] if street is None else street[after] == street[before]
    leads_on = np.bincount(before, ~is_back & (tail[after] != head[after]), len(tail)) > 0
    return np.c_[before, after][is_back & leads_on[before]]


def _are_only(table: TurnTable, columns: list[Any]) -> Mask:
    """A rule is `no`, `only` or blank. OpenStreetMap's words, such as no_left_turn, will do."""
    is_only, is_stated = np.zeros((2, len(table.cells)), dtype=bool)
    if (column := recognised(table.cells.columns, "rule", "restriction")) is not None:
        words = words_of(table.cells[column])
        known = f"((no|only)(_.*)?|{_BANS.pattern}|{_ALLOWS.pattern})?"
        table.check(words.str.fullmatch(known).to_numpy(bool), column, "expected no or only")
        is_only |= words.str.startswith("only").to_numpy(bool)
        is_stated |= (words != "").to_numpy(bool)
    for name in table.cells.columns.drop(columns):
        is_only |= _prescribed(table, name, is_stated)
    return is_only


def _prescribed(table: TurnTable, column: Any, is_stated: Mask) -> Mask:
    """Which turns a column of any name prescribes, of those whose rule is not yet stated."""
    words = words_of(table.cells[column])
    if re.fullmatch(_ONLY, plain_name(column)):
        table.check(words.isin([*_YES, *_NO, ""]), column, "expected yes or no")
        return words.isin(_YES).to_numpy(bool)
    is_plain = words.str.fullmatch(_ONLY).to_numpy(bool)
    # A remark such as "only on weekdays" may belong to a ban as well as to a prescribed turn.
    is_mentioned = words.str.contains(f"(?:^|[^a-z])(?:{_PRESCRIBES})").to_numpy(bool)
    rule = "this may prescribe the turn or ban it, so a column `rule` must say no or only"
    table.check(is_stated | is_plain | ~is_mentioned, column, rule)
    return is_plain & ~is_stated


def _by_arcs(table: TurnTable, columns: list[Any], topology: Topology) -> pd.DataFrame:
    """The arcs `before` and `after` each turn, with the row of its `rule`."""
    rows = [as_numbers(table.cells[name].to_numpy()) for name in columns]
    rule = f"expected a row of the network, from 0 to {len(topology) - 1}"
    for name, own in zip(columns, rows, strict=True):
        table.check((own >= 0) & (own < len(topology)) & (own == own.round()), name, rule)
    before, after = np.array(rows, dtype=np.intp)
    for row in np.flatnonzero(topology.head[before] != topology.tail[after])[:1].tolist():
        raise InputError(
            f"{table.place(row, columns[1])}: {topology.place(after[row])} does not start where "
            f"{topology.place(before[row])} ends. These columns hold row positions, and not ids."
        )
    return pd.DataFrame({"rule": np.arange(len(before)), "before": before, "after": after})


def _by_nodes(table: TurnTable, columns: list[Any], topology: Topology) -> pd.DataFrame:
    """The same for rules by nodes, which hold for all parallel arcs between those."""
    joining = pd.Series(topology.tail).groupby([topology.tail, topology.head]).indices
    turns: list[Any] = []
    for row, cells in enumerate(table.cells[columns].to_numpy(object)):
        places = [table.place(row, column) for column in columns]
        start, via, end = map(topology.number, cells, places)
        for ends, place in [((start, via), places[0]), ((via, end), places[2])]:
            if ends not in joining:
                tail, head = (topology.nodes[node] for node in ends)
                raise InputError(f"{place}: no arc leads from {tail!r} to {head!r}.")
        turns += product([row], joining[start, via], joining[via, end])
    return pd.DataFrame(turns, columns=["rule", "before", "after"], dtype=np.intp)


def _all_but_movements(
    table: TurnTable, columns: list[Any], topology: Topology, arcs: pd.DataFrame, is_banned: Mask
) -> Ints:
    """At a node that some movement mentions, every turn that is not a movement is banned."""
    ids = arcs.get(recognised(arcs.columns, "link_id"), arcs["tail"][:0])
    of_link = ids.groupby(by_distinct(ids, spelling, "")).indices
    allowed = defaultdict[int, set[int]](set)
    nodes: set[int] = set()
    strays: list[int] = []
    for row, (label, *links) in enumerate(table.cells[columns].to_numpy(object)):
        into, out_of = (of_link.get(spelling(link), ()) for link in links)
        if len(into) or len(out_of):  # Else it lies outside the network, or is for walkers.
            node = topology.number(label, table.place(row, columns[0]))
            nodes.add(node)
            befores = [arc for arc in into if topology.head[arc] == node]
            afters = [arc for arc in out_of if topology.tail[arc] == node]
            if not (befores and afters):
                strays.append(row)
            if not is_banned[row]:
                for before in befores:
                    allowed[before].update(afters)
    if len(table.cells) and not nodes:
        raise InputError(f"{table.file}: no movement names a link_id that the network has.")
    if strays:
        first = table.place(strays[0], columns[0])
        warn(f"{first}: its links do not meet there. {len(strays):,} such movements allow nothing.")
    entering = np.flatnonzero(np.isin(topology.head, list(nodes))).tolist()
    return all_but(topology, {before: allowed[before] for before in entering})
