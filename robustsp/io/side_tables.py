"""Tables that go with a network: a row for each node, for each pair of nodes, or for each arc."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd

from robustsp.errors import InputError
from robustsp.files import PathLike
from robustsp.io.read import detect_format
from robustsp.io.source import Source
from robustsp.io.tables import Finder, read_table
from robustsp.network.arc_table import find_column, recognised
from robustsp.network.node_labels import NODE_NAMES
from robustsp.network.topology import Origin


def read_keyed(path: PathLike, find: Finder, wanted: str) -> tuple[pd.DataFrame, Origin]:
    """A table with the columns that `find` looks for; `wanted` describes them."""
    source = Source.open(path)
    table, origin = read_table(source, detect_format(source), find, wanted)
    for doubt in origin.doubts.values():
        raise InputError(f"{doubt} Give that to pandas.read_csv, and pass its table.")
    if table.empty:
        raise source.error("there are no rows below the header.")
    return table, origin


def _by_node(path: PathLike, *names: str, may_repeat: bool = False) -> pd.DataFrame:
    """The columns with these names, indexed by the table's nodes."""

    def find(header: list[Any]) -> list[Any] | None:
        found = [recognised(header, *NODE_NAMES), *(recognised(header, name) for name in names)]
        return None if None in found else found[:1]

    table, _ = read_keyed(path, find, f"node and {', '.join(names)}")
    table = table.set_index(recognised(table.columns, *NODE_NAMES) or table.index)
    if not may_repeat:
        for node in table.index[table.index.duplicated()].tolist():
            raise InputError(f"{path}: the node {node!r} has two rows.")
    return pd.DataFrame({name: table[find_column(name, table.columns)] for name in names})


def read_windows(path: PathLike) -> dict[Hashable, Any]:
    return {row[0]: row[1:] for row in _by_node(path, "earliest", "latest").itertuples(name=None)}


def read_prizes(path: PathLike) -> dict[Hashable, Any]:
    return _by_node(path, "prize")["prize"].to_dict()


def read_subsets(path: PathLike) -> dict[tuple[Hashable, ...], Any]:
    """A row for each node of each subset, with that subset's name and fee."""
    table = _by_node(path, "subset", "fee", may_repeat=True)
    fees: dict[tuple[Hashable, ...], Any] = {}
    for name, own in table.groupby("subset", sort=False, dropna=False)["fee"]:
        if own.nunique() != 1 or (members := tuple(own.index.tolist())) in fees:
            raise InputError(f"{path}: the subset {name!r} must have one fee.")
        fees[members] = own.dropna().tolist()[0]
    return fees
