"""The network: the user's table of arcs, and the reading of its columns as quantities."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, InputWarning, check_number
from robustsp.network.arc_table import (
    as_frame,
    find_column,
    find_ends,
    table_of_graph,
    with_standard_ends,
)
from robustsp.network.directions import directed
from robustsp.network.geography import (
    distances_between,
    is_geo_frame,
    is_geographic,
    plain_table,
    points_of_ends,
    vertices_of,
    with_ends_of_lines,
)
from robustsp.network.node_labels import (
    coordinates_of,
    coordinates_of_graph,
    warn_of_twins,
    with_one_type_of_label,
)
from robustsp.network.quantities import Quantity, checked, one_value_an_arc
from robustsp.network.topology import Origin, Topology

if TYPE_CHECKING:
    import networkx as nx


class ArrowLike(Protocol):
    """A polars or Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table: TypeAlias = pd.DataFrame | ArrowLike
NetworkLike: TypeAlias = "Network | Table | nx.Graph"

_FAR = 0.1  # As a share of the distance across the whole network.


class Network:
    """A directed multigraph with data on its arcs.

    Parameters
    ----------
    arcs
        A pandas, polars or Arrow table with a row an arc; a square DataFrame whose rows and
        columns bear the nodes' labels; a GeoDataFrame of lines; or any networkx graph. None is
        changed. The edges of an undirected graph become two arcs each:
        first all of them one way, then all reversed.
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
    crs
        The coordinates' reference system, such as `"EPSG:4326"`, or None if it is unknown.
    """

    crs: str | None = None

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
        is_drawn = False
        if is_geo_frame(given):
            given, self.crs = plain_table(given)
            if is_drawn := tail is None and not (find_ends(given) or find_ends(given.index.names)):
                given = with_ends_of_lines(given, self.crs, f"{origin.file}: " * bool(origin.file))
        if given is None:
            graph: Any = arcs
            table, keys = table_of_graph(graph)
            table, origin = with_standard_ends(table, tail, head), replace(origin, keys=keys)
            nodes, placed = [*graph.nodes, *nodes], coordinates_of_graph(graph)
            self.crs = str(graph.graph["crs"]) if graph.graph.get("crs") else None
        else:
            table = with_standard_ends(given, tail, head)
            table = table if _origin else with_one_type_of_label(table)
            placed = points_of_ends(table) if is_geo_frame(arcs) else {}
        if direction or (direction is None and given is not None and _origin is None):
            table, origin = _with_directions(table, origin, direction)
        if is_drawn and direction is not False:
            _warn_of_one_way_lines(table)
        self.arcs: pd.DataFrame = table
        self._index = None if given is None or len(given) != len(table) else given.index
        self._topology = Topology(table, nodes, zones, origin)
        self.nodes: tuple[Hashable, ...] = self._topology.nodes
        self.zones: frozenset[Hashable] = self._topology.zones
        self.coordinates = placed | coordinates_of(coordinates, self.nodes)
        if given is not None and _origin is None and not self._topology.has_one_type_of_label:
            warn_of_twins(self.nodes)

    def nearest(self, x: float, y: float) -> Hashable:
        """The label of the node nearest to a point; on the earth, x is the longitude.

        A warning says so if even that node is far away.
        """
        point = np.array([[check_number(n, v, -1e100, 1e100) for n, v in [("x", x), ("y", y)]]])
        points = points_of(self)
        if not len(known := points[np.isfinite(points).all(axis=1)]):
            raise InputError("the network has no coordinates, so no node is nearest.")
        on_earth, topology = is_geographic(self.crs, known), self._topology
        away = distances_between(points, point, on_earth)
        node, corners = int(np.nanargmin(away)), (known.min(axis=0), known.max(axis=0))
        if (gap := away[node]) > _FAR * distances_between(*corners, on_earth):
            roads = distances_between(points[topology.tail], points[topology.head], on_earth)
            if gap > np.nanmax(roads, initial=0.0):
                distance = f"{gap / 1000:,.1f} km" if on_earth else f"{gap:,.6g}"
                advice = "x is the longitude" if on_earth else "It must be in the network's units"
                message = f"({x}, {y}) is {distance} from the nearest node. {advice}."
                warnings.warn(f"{message} Are x and y swapped?", InputWarning, stacklevel=2)
        return self.nodes[node]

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


def points_of(network: Network) -> Floats:
    """The position of each node, or NaN."""
    unknown, place = (np.nan, np.nan), network.coordinates.get
    return np.array([place(node, unknown) for node in network.nodes], dtype=float).reshape(-1, 2)


def lines_of(network: Network, rows: Any) -> list[Floats]:
    """The points of each of these arcs, from tail to head: its shape, or else its two ends."""
    topology, points = network._topology, points_of(network)
    lines = list(np.stack([points[topology.tail[rows]], points[topology.head[rows]]], axis=1))
    shapes = network.arcs["geometry"].to_numpy()[rows] if "geometry" in network.arcs else ()
    for number, shape in enumerate(shapes):
        if (line := vertices_of(shape)) is not None:
            ahead, back = (np.abs(line[e] - lines[number]).sum() for e in ([0, -1], [-1, 0]))
            lines[number] = line[::-1] if back < ahead else line
    return lines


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


def _warn_of_one_way_lines(table: pd.DataFrame) -> None:
    arcs = set(zip(table["tail"], table["head"], strict=True))
    if len(arcs) > 1 and not any((head, tail) in arcs for tail, head in arcs if tail != head):
        warnings.warn(
            "each line was taken as one-way, in the direction in which it is drawn. For two-way "
            "roads, read it with undirected or add a column oneway; direction=False confirms it.",
            InputWarning,
            stacklevel=3,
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
