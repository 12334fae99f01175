"""Which arcs each row of observations is about."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from robustsp.arrays import Ints
from robustsp.errors import InputError, InputWarning
from robustsp.network import Network, topology_of, warn_of_another_order
from robustsp.network.arc_table import find_column, find_ends, is_identifier, plain_name, recognised
from robustsp.network.network import column_of_ids, has_its_index
from robustsp.network.node_labels import spelling

Key: TypeAlias = str | Sequence[str] | Mapping[str, str]

_ROADS = ("arc", "link", "edge", "road", "segment", "street", "way", "tmc", "tmc_code", "name")
_AS_DRAWN = dict.fromkeys(["ab", "ft", "forward", "fwd", "+", "f"], False)
_IS_TURNED = _AS_DRAWN | dict.fromkeys(["ba", "tf", "backward", "reverse", "bwd", "_", "t"], True)


class Matches(NamedTuple):
    """Pairs of a line of the table and a row of the network.

    Attributes
    ----------
    keys
        The table's columns that said so, by the network's.
    spent
        The table's columns that hold no observations.
    strays
        Words for the lines that match no arc, if there are any.
    """

    lines: Ints
    rows: Ints
    keys: dict[Any, Any]
    spent: list[Hashable]
    strays: str = ""


def names_a_road(column: Hashable) -> bool:
    return is_identifier(column) or plain_name(column) in _ROADS


def key_columns(arc: Key | None) -> dict[str, str]:
    """The table's columns by the network's."""
    if arc is None or isinstance(arc, Mapping):
        return dict(arc or {})
    return {name: name for name in (arc if isinstance(arc, list | tuple) else [arc])}  # type: ignore[misc]


def ids_in_the_index(network: Network, table: pd.DataFrame) -> Any:
    """The network's column whose ids the table's index has, under any name and in another order."""
    is_keyed = find_ends(table.columns) or any(map(names_a_road, table.columns))
    is_of_rows = table.index.nlevels > 1 or has_its_index(network, table.index)
    is_of_rows = is_of_rows or bool(table.index.isin(network.arcs.index).all())
    return None if is_keyed or is_of_rows else column_of_ids(network, table.index)


def _columns_of_nodes(columns: Any) -> tuple[Hashable, Hashable] | None:
    """Ends under the usual names, or under longer ones such as osm_start_node_id."""

    def having(words: str) -> list[Hashable]:
        names = (name for name in columns if re.search("node|junction", plain_name(name)))
        return [
            name for name in names if re.search(f"(^|_)({words})_?(node|_|$)", plain_name(name))
        ]

    tails, heads = having("start|from|source|begin|origin"), having("end|to|target|destination")
    return find_ends(columns) or ((tails[-1], heads[-1]) if tails and heads else None)


def with_index_as_columns(network: Network, table: pd.DataFrame, arc: Key | None) -> pd.DataFrame:
    """The table with the levels of its index that may be keys among its columns."""
    index, wanted = table.index, key_columns(arc).values()
    if index.nlevels in (2, 3) and not any(index.names) and not find_ends(table.columns):
        table = table.rename_axis(["tail", "head", "key"][: index.nlevels])
    is_keyed = arc is not None or find_ends(table.columns)
    levels = [
        name
        for name in table.index.names
        if name is not None and name not in table and (name in wanted or not is_keyed)
    ]
    if arc is None and not any(map(names_a_road, levels)) and not find_ends(levels):
        return table
    is_the_networks = arc is None and index.nlevels == 1 and has_its_index(network, index)
    return table if is_the_networks else table.reset_index(level=levels)


def matched(network: Network, table: pd.DataFrame, arc: Key | None, is_long: bool) -> Matches:
    keys = {
        find_column(ours, network.arcs.columns): find_column(theirs, table.columns)
        for ours, theirs in key_columns(arc).items()
    } or _evident_keys(network, table)
    if not keys:
        if is_long or len(table) != len(network.arcs):
            raise InputError(
                f"cannot tell which of the {len(network.arcs)} arcs the {len(table)} rows observe. "
                "Give them tail and head columns, or name a column of identifiers with arc."
            )
        warn_of_another_order(network, table, "the table of observations")
        return Matches(np.arange(len(table)), np.arange(len(table)), {}, [])
    lines, rows = _pairs(network, table, keys)
    spent = list(keys.values())
    way = recognised(table.columns.drop(spent), "direction", "dir", "travel_direction")
    if way is not None:
        lines, rows = _by_direction(network, table[way], lines, rows)
        spent.append(way)
    strays = ""
    if len(left := np.setdiff1d(np.arange(len(table)), lines)):
        example = f"row {left[0]}: there is no arc {table[spent].iloc[left[0]].tolist()}"
        if not len(lines):
            raise InputError(f"observations, {example}, nor for any other row.")
        strays = f"{len(left):,} of {len(table):,} rows of observations were left out, as {example}"
    if (is_shared := pd.Series(lines).duplicated().to_numpy()).any():
        place, others = (
            topology_of(network).place(rows[is_shared][0]),
            len(set(rows[is_shared])) - 1,
        )
        if "tail" in keys:
            _warn(
                f"{place} and {others:,} more arcs have a parallel one, and share its "
                "observations. To tell them apart, name a column of identifiers with arc"
            )
        elif way is None and (
            _columns_of_nodes(table.columns) or any(map(_has_a_way, table.columns))
        ):
            _warn(
                f"the observations seem to be by direction, but {place} shares its own with "
                "another arc. Add the ends to arc, or a column direction with AB and BA"
            )
    return Matches(lines, rows, keys, spent, strays)


def _has_a_way(column: Hashable) -> bool:
    return bool(re.search(r"(^|_)(ab|ba|direction)(_|$)", plain_name(column)))


def _evident_keys(network: Network, table: pd.DataFrame) -> dict[Any, Any]:
    """The ends; or identifiers that one column of the network has too; or none, for row numbers."""
    arcs = network.arcs
    ends = _columns_of_nodes(table.columns)
    if ends is not None and find_ends(table.columns) is None:
        are_nodes = table[ends[0]].map(spelling).isin(set(map(spelling, network.nodes)))
        ends = ends if are_nodes.any() else None
    if ends is not None:
        has_keys = "key" in table and "key" in arcs
        return {"tail": ends[0], "head": ends[1]} | ({"key": "key"} if has_keys else {})
    ids = [name for name in table.columns if names_a_road(name)]
    for name in sorted(ids, key=lambda name: -table[name].astype(str).nunique()):
        if (ours := recognised(arcs.columns, plain_name(name))) is not None:
            return {ours: name}
    for name in ids:
        given = set(map(spelling, table[name]))
        fitting = [c for c in arcs if names_a_road(c) and given <= set(map(spelling, arcs[c]))]
        counts = table[name].tolist() in ([*range(len(table))], [*range(1, len(table) + 1)])
        if len(fitting) == 1 and not counts:
            _warn(f"rows were matched by {name!r}, as the arcs' {fitting[0]!r}; arc names others")
            return {fitting[0]: name}
        if not counts:
            raise InputError(
                f"the observations have identifiers under {name!r}, so they are not matched by "
                f"position. Say which column of the network has those, with arc={{ours: {name!r}}}."
            )
    return {}


def _pairs(network: Network, table: pd.DataFrame, keys: dict[Any, Any]) -> tuple[Ints, Ints]:
    left, right = (
        _one_id_a_row(each, name)
        for each, name in [(table[[*keys.values()]], "line"), (network.arcs[[*keys]], "row")]
    )
    for key in range(len(keys)):
        theirs, ours = left[key], right[key]
        codes, labels = pd.factorize(np.r_[theirs.to_numpy(object), ours.to_numpy(object)])
        if len({spelling(label) for label in ours.unique()}) == ours.nunique(dropna=False):
            alike = pd.factorize(np.array([spelling(label) for label in labels], object))[0]
            codes = np.append(alike, -1)[codes]  # 2, 2.0 and "2" are one key.
        left[key], right[key] = np.split(codes, [len(left)])
    pairs = left[(left >= 0).all(axis=1)].merge(right, on=list(range(len(keys))))
    pairs = pairs.drop_duplicates(["line", "row"])
    return pairs["line"].to_numpy(), pairs["row"].to_numpy()


def ids_in(cell: Any) -> Any:
    """A merged road's identifiers, which a file holds as text; any other cell as it is."""
    if isinstance(cell, str) and re.fullmatch(r"\[[0-9, ]+\]", cell):
        return re.findall("[0-9]+", cell)
    return list(cell) if isinstance(cell, np.ndarray | set) else cell


def _one_id_a_row(keys: pd.DataFrame, position: str) -> pd.DataFrame:
    table = keys.set_axis(range(keys.shape[1]), axis=1).reset_index(drop=True)
    for key in [key for key, cells in table.items() if cells.dtype.kind == "O"]:
        cells = table[key].astype(object).map(ids_in)
        if any(isinstance(cell, list) for cell in cells):
            table = table.assign(listed=cells).explode("listed")
            table[key] = table.pop("listed").map(spelling, na_action="ignore")
    return table.rename_axis(position).reset_index()


def _by_direction(network: Network, ways: pd.Series, lines: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """A line with AB is about the arc that runs as its row of the network's file does."""
    words, turned = ways.astype(str).map(plain_name), topology_of(network).origin.turned
    if turned is not None and (is_turned := words.map(_IS_TURNED)).notna().all():
        agrees = is_turned.to_numpy(bool)[lines] == turned[rows]
        return lines[agrees], rows[agrees]
    if words.nunique() > 1 and pd.Series(words.to_numpy()[lines]).groupby(rows).nunique().max() > 1:
        raise InputError(
            f"the observations of an arc differ under {ways.name!r}, and it is unclear which "
            "direction is whose. Write AB and BA there, or add to arc a column of both tables."
        )
    return lines, rows


def _warn(message: str) -> None:
    warnings.warn(f"{message}.", InputWarning, stacklevel=5)
