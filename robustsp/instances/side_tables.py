"""Tables that go with a network: a row for each node, for each pair of nodes, or for each arc."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from robustsp.errors import InputError
from robustsp.files import PathLike
from robustsp.instances.read import detect_format
from robustsp.instances.source import Source
from robustsp.instances.tables import Finder, read_beside
from robustsp.network.arc_table import find_column, plain_name, recognised
from robustsp.network.node_labels import NODE_NAMES


def read_keyed(path: PathLike, find: Finder, wanted: str, has_labels: bool = True) -> pd.DataFrame:
    """A table with the two columns that `find` looks for; `wanted` describes them."""
    source = Source.open(path)
    return read_beside(source, detect_format(source), find, wanted, has_labels)


def read_by_node(path: PathLike, names: Sequence[str]) -> dict[Hashable, Any]:
    """For each node of a table, its value in the one named column, or a tuple of several."""

    def find(header: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
        plain = {plain_name(name): name for name in header}
        key = next((plain[name] for name in NODE_NAMES if name in plain), None)
        return (key, key) if key is not None and set(names) <= plain.keys() else None

    wanted = f"node and {', '.join(names)}"
    table = read_keyed(path, find, wanted)
    if (keys := find(list(table.columns))) is None:
        raise InputError(f"{path} needs the columns {wanted}.")
    if (twice := table[keys[0]].duplicated()).any():
        raise InputError(f"{path}: the node {table[keys[0]][twice].tolist()[0]!r} has two rows.")
    columns = [table[find_column(name, table.columns)].tolist() for name in names]
    values = columns[0] if len(names) == 1 else zip(*columns, strict=True)
    return dict(zip(table[keys[0]].tolist(), values, strict=True))


def read_windows(path: PathLike) -> dict[Hashable, Any]:
    return read_by_node(path, ["earliest", "latest"])


def read_prizes(path: PathLike) -> dict[Hashable, Any]:
    return read_by_node(path, ["prize"])


def read_subsets(path: PathLike) -> dict[tuple[Hashable, ...], Any]:
    """A row for each node of each subset, with that subset's name and fee."""
    names = "node", "subset", "fee"

    def find(header: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
        found = [recognised(header, name) for name in names]
        return None if None in found else (found[0], found[0])

    table = read_keyed(path, find, "subset, node and fee")
    node, subset, fee = (find_column(name, table.columns) for name in names)
    fees: dict[tuple[Hashable, ...], Any] = {}
    for name, rows in table.groupby(table[subset], sort=False, dropna=False):
        if rows[fee].nunique() != 1 or (nodes := tuple(rows[node].tolist())) in fees:
            raise InputError(f"{path}: the subset {name!r} must have one fee.")
        fees[nodes] = rows[fee].dropna().tolist()[0]
    return fees
