"""Which arcs each row of observations is about. The work is done once for each distinct key."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, group_starts, ranges
from robustsp.errors import InputError, warn
from robustsp.network import Network, in_order_of_arcs, topology_of
from robustsp.network.arc_table import find_column, find_ends, is_identifier, plain_name, recognised
from robustsp.network.distinct import by_distinct, distinct, groups_of, words_of
from robustsp.network.node_labels import spelling

Key: TypeAlias = str | Sequence[str] | Mapping[str, str]

_ROADS = ("arc", "link", "edge", "road", "segment", "street", "way", "tmc", "tmc_code", "name")
_OF_A_WAY = re.compile(r"(\w+_)?(dir|direction)(_of)?(_?travel|_flag|_code)?|traveldir\w*")
_IS_TURNED = dict.fromkeys(["ab", "ft", "forward", "fwd", "+", "f"], False)
_IS_TURNED |= dict.fromkeys(["ba", "tf", "backward", "reverse", "bwd", "_", "t"], True)


class Matches(NamedTuple):
    """Each line of the table has a `key`, and `pairs` has a `key` with each `row` that it matches.

    A pair's `parts` is the number of its arc's ids, if the key names only one of them, and else 1.
    `keys` are the table's columns by the network's, and `spent` all that hold no observations.
    """

    key: Ints
    pairs: pd.DataFrame
    keys: dict[Any, Any]
    spent: list[Hashable]

    @property
    def counts(self) -> Ints:
        """The number of arcs that each line matches."""
        return np.bincount(self.pairs["key"], minlength=self.key.max(initial=0) + 1)[self.key]

    def expanded(self) -> tuple[Ints, Ints]:
        """Each line with each of its pairs."""
        starts = group_starts(self.pairs["key"].to_numpy(), self.key.max(initial=0) + 1)
        return np.arange(len(self.key)).repeat(self.counts), ranges(starts[self.key], self.counts)


def names_a_road(column: Hashable) -> bool:
    return is_identifier(column) or plain_name(column) in _ROADS


def key_columns(arc: Key | None) -> dict[str, str]:
    """The table's columns by the network's."""
    if arc is None or isinstance(arc, Mapping):
        return dict(arc or {})
    return {name: name for name in (arc if isinstance(arc, list | tuple) else [arc])}  # type: ignore[misc]


def with_index_as_columns(network: Network, table: pd.DataFrame, arc: Key | None) -> pd.DataFrame:
    """The table with the levels of its index that may be keys among its columns."""
    if find_ends(table.columns) and arc is None:
        return table
    if table.index.nlevels in (2, 3) and not any(table.index.names):
        table = table.rename_axis(["tail", "head", "key"][: table.index.nlevels])
    levels: list[Any] = [name for name in table.index.names if name and name not in table]
    if arc is not None:
        return table.reset_index(level=[n for n in levels if n in key_columns(arc).values()])
    own = topology_of(network).origin.index
    is_the_networks = own is not None and own.nlevels == 1 and own.names == table.index.names
    is_keyed = any(map(names_a_road, levels)) or find_ends(levels)
    return table.reset_index(level=levels) if is_keyed and not is_the_networks else table


def matched(network: Network, table: pd.DataFrame, arc: Key | None, is_long: bool) -> Matches:
    arcs = network.arcs
    keys = {
        find_column(ours, arcs.columns): find_column(theirs, table.columns)
        for ours, theirs in key_columns(arc).items()
    } or _evident_keys(network, table)
    spent = list(keys.values())
    is_in_order = not is_long and len(table) == len(arcs) and keys.keys() == {"tail", "head"}
    is_in_order = is_in_order and np.array_equal(table[spent], arcs[list(keys)])
    ids = {recognised(arcs.columns, plain_name(n)): n for n in table.columns if names_a_road(n)}
    ids = {ours: theirs for ours, theirs in ids.items() if ours and theirs not in spent}
    if not keys or (is_in_order and not ids):
        lines = pd.Series(np.arange(len(table)), table.index)
        lines = lines if keys else in_order_of_arcs(network, lines, "the table of observations")
        if is_long or len(lines) != len(arcs):
            raise InputError(
                f"cannot tell which of the {len(arcs)} arcs the {len(table)} rows observe. "
                "Give them tail and head columns, or name a column of identifiers with arc."
            )
        pairs = pd.DataFrame({"key": lines.to_numpy(), "row": np.arange(len(arcs)), "parts": 1})
        return Matches(np.arange(len(table)), pairs.sort_values("key"), {}, spent)
    ways = [n for n in table.columns if _OF_A_WAY.fullmatch(plain_name(n)) and n not in spent]
    ids = ids if "tail" in keys and arc is None else {}
    spent += ways[:1]
    key, firsts = groups_of(table, [*spent, *ids.values()])
    pairs = _pairs(firsts, arcs, keys)
    for ours, theirs in ids.items():  # They tell parallel arcs apart.
        own = by_distinct(arcs[ours], spelling, "")[pairs["row"]]
        agrees = pd.Series(by_distinct(firsts[theirs], spelling, "")[pairs["key"]] == own)
        pairs = pairs[
            (agrees | ~agrees.groupby(pairs["key"].to_numpy()).transform("any")).to_numpy()
        ]
    if ways and "tail" not in keys:
        pairs = _by_direction(network, firsts[ways[0]], pairs)
    if pairs.empty:
        example = table[spent].iloc[:1].to_numpy(object).ravel().tolist()
        raise InputError(f"observations: there is no arc {example}, nor for any other row.")
    if "tail" in keys and arc is None:
        _refuse_parallels(network, pairs)
    return Matches(key, pairs, keys, spent)


def _evident_keys(network: Network, table: pd.DataFrame) -> dict[Any, Any]:
    """The ends; or identifiers that one column of the network has too; or none, for row numbers."""
    arcs = network.arcs

    def texts(cells: Any) -> set[str]:
        return set(map(spelling, distinct(cells)[1]))

    def of_nodes(words: str) -> list[Any]:
        """Longer names of ends, such as osm_start_node_id."""
        names = [name for name in table.columns if re.search("node|junction", plain_name(name))]
        names = [n for n in names if re.search(f"(^|_)({words})_?(node|_|$)", plain_name(n))]
        return [name for name in names if texts(table[name]) & texts(arcs["tail"])][-1:]

    longer = [*of_nodes("start|from|source|begin|origin"), *of_nodes("end|to|target|destination")]
    ends = find_ends(table.columns) or longer
    if len(ends) == 2:
        has_keys = "key" in table and "key" in arcs
        return {"tail": ends[0], "head": ends[1]} | ({"key": "key"} if has_keys else {})
    ids = {name: texts(table[name]) for name in table.columns if names_a_road(name)}
    for name in sorted(ids, key=lambda name: -len(ids[name])):
        if (ours := recognised(arcs.columns, plain_name(name))) is not None:
            return {ours: name}
    for name, given in ids.items():
        if table[name].tolist() in ([*range(len(table))], [*range(1, len(table) + 1)]):
            continue
        fitting = [ours for ours in arcs if names_a_road(ours) and given <= texts(arcs[ours])]
        if len(fitting) != 1:
            raise InputError(
                f"the observations have identifiers under {name!r}, so they are not matched by "
                f"position. Say which column of the network has those, with arc={{ours: {name!r}}}."
            )
        warn(f"rows were matched by {name!r}, as the arcs' {fitting[0]!r}; arc names others.")
        return {fitting[0]: name}
    return {}


def _pairs(firsts: pd.DataFrame, arcs: pd.DataFrame, keys: dict[Any, Any]) -> pd.DataFrame:
    left = pd.DataFrame({"key": np.arange(len(firsts))})
    right = pd.DataFrame({"row": np.arange(len(arcs)), "parts": 1})
    for number, (ours, theirs) in enumerate(keys.items()):
        own = distinct(arcs[ours])[1]
        # 2, 2.0 and "2" are one key, unless the network has more than one of them.
        are_whole = arcs[ours].dtype.kind == firsts[theirs].dtype.kind == "i"
        text = repr if are_whole or len(set(map(spelling, own))) < len(own) else spelling
        left[number] = by_distinct(firsts[theirs], text, None)
        right[number] = by_distinct(arcs[ours], text, None)[right["row"]]
        # OSMnx lists the ids of the ways that it has merged into one arc.
        merged = right[right[number].str.fullmatch(r"\[[0-9, ]+\]", na=False)]
        if len(merged):
            listed = merged[number].str.findall("[0-9]+")
            merged = merged.assign(parts=listed.map(len), listed=listed).explode("listed")
            merged[number] = merged.pop("listed")
            right = pd.concat([right, merged])
    pairs = left.dropna().merge(right, on=list(range(len(keys))))
    return pairs[["key", "row", "parts"]].sort_values("key", kind="stable")


def _by_direction(network: Network, ways: pd.Series, pairs: pd.DataFrame) -> pd.DataFrame:
    """A line with AB is about the arc that runs as its row of the network's file does."""
    topology = topology_of(network)
    words = words_of(ways).to_numpy()[pairs["key"]]
    is_turned = pd.Series(words).map(_IS_TURNED)
    turned = topology.origin.turned
    is_agreed = is_turned.isna() | (turned is None)
    if turned is not None:
        is_agreed |= is_turned == turned[pairs["row"]]
    pairs = pairs.assign(word=words)[is_agreed.to_numpy()]
    tail, head = topology.tail[pairs["row"]], topology.head[pairs["row"]]
    runs = pd.MultiIndex.from_arrays([pairs["key"], tail, head])
    has_both = runs.isin(pd.MultiIndex.from_arrays([pairs["key"], head, tail])) & (tail != head)
    is_for_one = ~pairs["word"].isin(["", "b", "both"])
    if (has_both & is_for_one).any() or (pairs.groupby("row")["word"].nunique() > 1).any():
        raise InputError(
            f"the observations differ by {ways.name!r}, and it is unclear which direction is "
            "whose. Write AB and BA there, or add to arc the ends or a column of both tables."
        )
    return pairs


def _refuse_parallels(network: Network, pairs: pd.DataFrame) -> None:
    topology = topology_of(network)
    rows = pairs["row"].to_numpy()
    is_own = topology.tail[rows] != topology.head[rows]
    if topology.is_copy is not None:
        is_own &= ~topology.is_copy[rows]
    shared = rows[is_own][pairs["key"][is_own].duplicated()]
    if len(shared):
        raise InputError(
            f"{topology.place(shared[0])} has a parallel arc, and no observation says which "
            "is meant. Name a column of ids with arc; or the ends, to let both have them."
        )
