"""The network: the user's table of arcs, and the reading of its columns as quantities."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from robustsp.arc_table import as_frame, find_column, table_of_graph, with_standard_ends
from robustsp.arrays import Floats
from robustsp.directions import directed
from robustsp.errors import InputError, InputWarning
from robustsp.labels import (
    coordinates_of,
    coordinates_of_graph,
    warn_of_twins,
    with_one_type_of_label,
)
from robustsp.quantities import Quantity, checked, one_value_an_arc
from robustsp.topology import Origin, Topology

if TYPE_CHECKING:
    import networkx as nx


class ArrowLike(Protocol):
    """A polars or Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table: TypeAlias = pd.DataFrame | ArrowLike
NetworkLike: TypeAlias = "Network | Table | nx.Graph"


class Network:
    """A directed multigraph with data on its arcs.

    Parameters
    ----------
    arcs
        A pandas, polars or Arrow table with a row an arc; a square DataFrame whose rows and
        columns bear the nodes' labels; or any networkx graph. None is changed. The edges of an
        undirected graph become two arcs each: first all of them one way, then all reversed.
    tail, head
        The columns with the ends of the arcs, if they are not called tail and head, from and
        to, source and target, or u and v.
    nodes
        Further nodes, which may have no arcs.
    zones
        Nodes at which a path may start or end, but through which it may not pass.
    coordinates
        An (x, y) position for any of the nodes: a mapping, or a table with a row a node.
    direction
        The column that says which rows are two-way, or True to find it. The other directions of
        those rows are then added at the end. By default each row is one arc, with a warning if
        the table seems to have such a column; False says that it has none.

    Attributes
    ----------
    arcs
        The table, with the ends in `tail` and `head`. An arc is known by its row position.
        Columns may be added; to change the rows, their order or their ends, make a new `Network`.
    nodes
        The labels of all nodes.
    """

    def __init__(
        self,
        arcs: Table | nx.Graph,
        *,
        tail: str | None = None,
        head: str | None = None,
        nodes: Iterable[Hashable] = (),
        zones: Iterable[Hashable] = (),
        coordinates: Mapping[Any, tuple[float, float]] | Table | None = None,
        direction: str | bool | None = None,
        _origin: Origin | None = None,
    ) -> None:
        origin, placed, given = _origin or Origin(), {}, as_frame(arcs)
        if given is None:
            graph: Any = arcs
            table, keys = table_of_graph(graph)
            table, origin = with_standard_ends(table, tail, head), replace(origin, keys=keys)
            nodes, placed = [*graph.nodes, *nodes], coordinates_of_graph(graph)
        else:
            table = with_standard_ends(given, tail, head)
            table = table if _origin else with_one_type_of_label(table)
        if direction or (direction is None and given is not None and _origin is None):
            table, origin = _with_directions(table, origin, direction)
        self.arcs: pd.DataFrame = table
        self._index = None if given is None or len(given) != len(table) else given.index
        self._topology = Topology(table, nodes, zones, origin)
        self.nodes: tuple[Hashable, ...] = self._topology.nodes
        self.zones: frozenset[Hashable] = self._topology.zones
        self.coordinates = placed | coordinates_of(coordinates, self.nodes)
        if given is not None and _origin is None and not self._topology.has_one_type_of_label:
            warn_of_twins(self.nodes)

    def __repr__(self) -> str:
        columns = ", ".join(map(str, self.arcs.columns))
        return f"<Network: {len(self.nodes):,} nodes, {len(self._topology):,} arcs; {columns}>"


def as_network(network: NetworkLike) -> Network:
    """A `Network` whose rows are still its arcs, or a table or graph converted."""
    if not isinstance(network, Network):
        return Network(network)
    network._topology.check_rows(network.arcs)
    return network


def topology_of(network: Network) -> Topology:
    return network._topology


def values_of(network: Network, quantity: Quantity, role: str, signed: bool = False) -> Floats:
    """A private copy of a quantity, with one checked number an arc; negative only if `signed`."""
    topology = network._topology
    if isinstance(quantity, str):
        raw, what = column_of(network, quantity, role), f"column {quantity!r}"
    else:
        raw, what = one_value_an_arc(quantity, role, len(topology)), role
        warn_of_another_order(network, quantity, role)
    return checked(raw, lambda row: f"{topology.place(row)}, {what}", signed)


def column_of(network: Network, name: str, role: str) -> np.ndarray:
    """The cells of a column, unless the reader could not tell what they mean."""
    origin = network._topology.origin
    try:
        column = find_column(name, network.arcs.columns)
    except InputError as error:
        raise InputError(f"{origin.file or role}: {error}") from None
    raw = network.arcs[column].to_numpy()
    if column in origin.doubts and raw.dtype.kind not in "fiu":
        raise InputError(origin.doubts[column])
    return raw


def warn_of_another_order(network: Network, data: object, role: str) -> None:
    """Warn if a Series or DataFrame, which is taken by position, is indexed in another order."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return
    orders = [index for index in (network.arcs.index, network._index) if index is not None]
    if any(data.index.equals(index) for index in orders) or not data.index.is_unique:
        return
    if any(data.index.isin(index).all() for index in orders):
        warnings.warn(
            f"{role} is taken by position, but its index is that of the arcs in another order. "
            "Pass it with .reindex(network.arcs.index), or with .to_numpy() if position is meant.",
            InputWarning,
            stacklevel=4,
        )


def _with_directions(
    table: pd.DataFrame, origin: Origin, direction: str | bool | None
) -> tuple[pd.DataFrame, Origin]:
    if not isinstance(direction, str | bool | None):
        raise InputError(f"direction must be a column's name, True or False, not {direction!r}.")
    place = f"{origin.file}: " if origin.file else ""
    try:
        found = directed(table, direction if isinstance(direction, str) else None)
    except InputError as error:
        raise InputError(f"{place}{error}") from None
    if found is None:
        return table, origin
    if direction is None:
        if (
            len(found.table) > len(table)
            or found.doubts
            or not found.table["tail"].equals(table["tail"])
        ):
            warnings.warn(
                f"the column {found.column!r} seems to say which way rows run, but each row was "
                f"taken as one arc. Make the Network with direction={found.column!r} to follow "
                "it, or with direction=False.",
                InputWarning,
                stacklevel=3,
            )
        return table, origin
    for doubt in found.doubts:
        message = f"{place}{doubt}. The option direction names the column to follow, or none."
        warnings.warn(message, InputWarning, stacklevel=3)
    lines = None if origin.lines is None else np.asarray(origin.lines)[found.rows]
    keys = origin.keys and [origin.keys[row] for row in found.rows]
    return found.table, replace(origin, lines=lines, keys=keys)
