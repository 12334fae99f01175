"""The user's quantities, as one checked number for each arc of a network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError
from robustsp.network.arc_table import find_column, is_identifier
from robustsp.network.distinct import by_distinct
from robustsp.network.layers import SHARE
from robustsp.network.network import Network, topology_of
from robustsp.network.node_labels import spelling
from robustsp.network.quantities import Quantity, checked, one_value_an_arc


def values_of(network: Network, quantity: Quantity, role: str, signed: bool = False) -> Floats:
    """A private copy of a quantity, with one checked number an arc; negative only if `signed`."""
    topology = topology_of(network)
    copied = topology.origin.copied
    if isinstance(quantity, str):
        raw = column_of(network, quantity, role)
        what = f"column {quantity!r}"
        name = find_column(quantity, network.arcs.columns) if copied else None
    else:
        name = getattr(quantity, "name", None)
        raw = one_value_an_arc(in_order_of_arcs(network, quantity, role), role, len(topology))
        what = role
    if name in copied and pd.Series(raw).equals(pd.Series(copied[name].to_numpy())):
        raise InputError(
            f"each piece of a line has that line's whole {name!r}, so a sum along a path would "
            f"count it too often. Share it out: arcs[{name!r}] *= arcs[{SHARE!r}]."
        )
    return checked(raw, lambda row: f"{topology.place(row)}, {what}", signed)


def column_of(network: Network, name: str, role: str) -> np.ndarray:
    """The cells of a column, unless the reader could not tell what they mean."""
    origin = topology_of(network).origin
    try:
        column = find_column(name, network.arcs.columns)
    except InputError as error:
        raise InputError(f"{origin.file or role}: {error}") from None
    raw = network.arcs[column].to_numpy()
    if column in origin.doubts and raw.dtype.kind not in "fiu":
        raise InputError(origin.doubts[column])
    return raw


def in_order_of_arcs(network: Network, data: Any, role: str) -> Any:
    """A Series or a DataFrame with a row for each arc, if its index says which is whose.

    The index may have the labels of the user's own table, the arcs' positions, their ends, or
    their ids. Anything else is returned as it is, to be taken by position.
    """
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data
    index = data.index
    arcs = network.arcs
    origin = topology_of(network).origin
    if index.name == arcs.index.name and index.name is not None:
        return _taken(data, _places(index, arcs.index))
    if index.name is not None and index.name in arcs and not index.equals(origin.index):
        return _taken(data, _by_ids(index, arcs[index.name]))
    by_label = None if origin.index is None else _places(index, origin.index)
    if by_label is not None and arcs.index.name is not None and index.equals(arcs.index):
        raise InputError(
            f"{role} has the index 0, 1, 2 and so on, but the table of arcs had those labels in "
            "another order. To go by label, pass it with .loc[table.index]; to go by position in "
            "network.arcs, with .to_numpy()."
        )
    if by_label is not None:
        return _taken(data, by_label if origin.rows is None else by_label[origin.rows])
    if origin.index is not None and not index.is_unique and set(index) == set(origin.index):
        raise InputError(f"{role} has the arcs' index in another order, and its labels repeat.")
    if 1 < index.nlevels <= 3 and index.is_unique:
        ends = arcs.filter(["tail", "head", "key"][: index.nlevels])
        is_whole = ends.shape[1] == index.nlevels
        rows = index.get_indexer(pd.MultiIndex.from_frame(ends)) if is_whole else None
        return _taken(data, rows)
    if (rows := _places(index, arcs.index)) is not None:
        return _taken(data, rows)
    named = sorted(arcs.columns.drop(["tail", "head"]), key=lambda name: not is_identifier(name))
    found = (_by_ids(index, arcs[name]) for name in named if arcs[name].dtype.kind in "iuO")
    return _taken(data, next((each for each in found if each is not None), None))


def _taken(data: Any, rows: Ints | None) -> Any:
    if rows is None or (rows < 0).any() or np.array_equal(rows, np.arange(len(data))):
        return data
    return data.take(rows)


def _places(index: pd.Index, wanted: pd.Index) -> Ints | None:
    """Where the index has each of the wanted labels, if it has just those."""
    if index.equals(wanted):
        return np.arange(len(index))
    if len(index) != len(wanted) or index.nlevels != wanted.nlevels or not index.is_unique:
        return None
    places = index.get_indexer(wanted)
    return places if wanted.is_unique and (places >= 0).all() else None


def _by_ids(index: pd.Index, ids: pd.Series) -> Ints | None:
    """The same for ids, which the two directions of a road may share."""
    given = pd.Index(by_distinct(index, spelling, ""))
    if not given.is_unique or (isinstance(index, pd.RangeIndex) and index.name is None):
        return None
    places = given.get_indexer(pd.Index(by_distinct(ids, spelling, "")))
    return places if (places >= 0).all() and len(np.unique(places)) == len(index) else None
