"""The network: the user's table of arcs, and the reading of its columns as quantities."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, InputWarning, check_flag, check_number, warn
from robustsp.network.arc_table import (
    as_frame,
    find_column,
    table_of_graph,
    with_standard_ends,
)
from robustsp.network.directions import directed
from robustsp.network.geography import LONGITUDE_AND_LATITUDE, is_geo_frame, vertices_of
from robustsp.network.layers import SHARE, Layer, points_of_ends
from robustsp.network.node_labels import (
    are_in_degrees,
    coordinates_of,
    coordinates_of_graph,
    spelling,
    warn_of_twins,
    with_one_type_of_label,
)
from robustsp.network.places import largest_part, nearest_nodes
from robustsp.network.quantities import Quantity, checked, one_value_an_arc
from robustsp.network.topology import Origin, Topology
from robustsp.network.turns import TurnTable, banned_pairs, turn_table, u_turns_of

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
    join
        For a layer of lines: split them where they cross or touch, and close gaps of up to so many
        metres. Bridges, tunnels, other layers and other heights join only at their ends.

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
        join: float | None = None,
        _origin: Origin | None = None,
    ) -> None:
        origin, placed, given = _origin or Origin(), {}, as_frame(arcs)
        is_drawn = False
        if given is not None and _origin is None:
            origin = replace(origin, is_renumbered=_names_other_rows(given.index))
        if is_geo_frame(given):
            layer = Layer(given, origin, tail, head, join)
            given, origin, self.crs, is_drawn = layer.table, layer.origin, layer.crs, layer.is_drawn
            tail, head = ("tail", "head") if is_drawn else (tail, head)
        elif join is not None:
            raise InputError("join is for a layer of lines, such as a GeoDataFrame or a shapefile.")
        if given is None:
            graph: Any = arcs
            table, keys = table_of_graph(graph)
            table, origin = with_standard_ends(table, tail, head), replace(origin, keys=keys)
            nodes, placed = [*graph.nodes, *nodes], coordinates_of_graph(graph)
            self.crs = str(graph.graph["crs"]) if graph.graph.get("crs") else None
        else:
            table = with_standard_ends(given, tail, head)
            table = table if _origin and not is_geo_frame(arcs) else with_one_type_of_label(table)
            placed = points_of_ends(table) if is_geo_frame(arcs) else {}
        if direction or (direction is None and given is not None and _origin is None):
            table, origin = _with_directions(table, origin, direction)
        if is_drawn and direction is not False and directed(table) is None:
            _warn_of_one_way_lines(table)
        self.arcs: pd.DataFrame = table
        self._index = None if given is None or len(given) != len(table) else given.index
        self._topology = Topology(table, nodes, zones, origin)
        self.nodes: tuple[Hashable, ...] = self._topology.nodes
        self.zones: frozenset[Hashable] = self._topology.zones
        self.coordinates: dict[Any, tuple[float, float]] = placed
        place_nodes(self, coordinates)
        if given is not None and _origin is None and not self._topology.has_one_type_of_label:
            warn_of_twins(self.nodes)

    def nearest(self, x: float, y: float) -> Hashable:
        """The label of the node nearest to a point; on the earth, x is the longitude.

        A warning says so if even that node is far away, or is cut off from most others.

        Parameters
        ----------
        x
            The point's first coordinate, in the network's reference system.
        y
            Its second.

        Returns
        -------
        Hashable
            A node's label.
        """
        point = np.array([[check_number(n, v, -1e100, 1e100) for n, v in [("x", x), ("y", y)]]])
        return self.nodes[nearest_nodes(self._topology, points_of(self), self.crs, point)[0]]

    def connected(self) -> Network:
        """A copy with only the largest part in which every node reaches every other.

        Labels and banned turns stay as they are, and rows are numbered anew.

        Returns
        -------
        Network
            The copy.
        """
        topology = as_network(self)._topology
        is_kept = largest_part(topology)
        rows = np.flatnonzero(is_kept[topology.tail] & is_kept[topology.head])
        nodes = list(compress(self.nodes, is_kept))
        return with_arcs(self, self.arcs.take(rows), topology.origin.of_rows(rows), nodes)

    @property
    def turns(self) -> pd.DataFrame:
        """The banned turns, as a table of pairs of rows: `from_arc` and `to_arc`."""
        return pd.DataFrame(self._topology.turns, columns=["from_arc", "to_arc"], copy=True)

    def with_turns(self, bans: Any = None, u_turns: bool = True) -> Network:
        """A copy in which these turns are banned too.

        A path then uses no arc twice, and passes a node twice only where a turn is banned.

        Parameters
        ----------
        bans
            A table with the columns `from_arc` and `to_arc` (rows), or `from`, `via` and `to`
            (nodes); or a list of such pairs or triples. In an optional column `rule`, `only` bans
            every other way on. GMNS's movements list what is allowed at the nodes that they
            mention.
        u_turns
            If False, going straight back is banned, except at a dead end.

        Returns
        -------
        Network
            The copy, with the same rows.
        """
        topology = as_network(self)._topology
        table = bans if isinstance(bans, TurnTable) else turn_table([] if bans is None else bans)
        turns = [topology.turns, banned_pairs(table, topology, self.arcs)]
        if not check_flag("u_turns", u_turns):
            turns.append(u_turns_of(topology))
        other = copy.copy(self)
        other.arcs, other.coordinates = self.arcs.copy(), dict(self.coordinates)
        other._topology = copy.copy(topology)
        codes = np.unique(np.concatenate(turns) @ [len(topology), 1])
        pairs = np.c_[divmod(codes, max(len(topology), 1))]
        other._topology.origin = replace(topology.origin, turns=pairs)
        return other

    def __repr__(self) -> str:
        columns = ", ".join(map(str, self.arcs.columns))
        bans = f", {count:,} banned turns" if (count := len(self._topology.turns)) else ""
        return (
            f"<Network: {len(self.nodes):,} nodes, {len(self._topology):,} arcs{bans}; {columns}>"
        )


def _names_other_rows(index: pd.Index) -> bool:
    """Whether some label of an index is the position of another row than its own."""
    if index.nlevels > 1 or index.dtype.kind not in "iuf":
        return False
    labels = index.to_numpy(dtype=float, na_value=np.nan)
    return bool(((labels >= 0) & (labels < len(index)) & (labels != np.arange(len(index)))).any())


def as_network(network: NetworkLike) -> Network:
    """A `Network` whose rows are still its arcs, or a table or graph converted."""
    if not isinstance(network, Network):
        return Network(network)
    network._topology.check_rows(network.arcs)
    return network


def with_arcs(
    network: Network,
    table: pd.DataFrame,
    origin: Origin,
    nodes: Iterable[Hashable] | None = None,
    direction: str | None = None,
    zones: Iterable[Hashable] = (),
) -> Network:
    """A network with other arcs, and all the nodes of this one or some of them."""
    kept = dict.fromkeys(network.nodes if nodes is None else nodes)
    origin = replace(origin, aliases={k: v for k, v in origin.aliases.items() if v in kept})
    other = Network(
        table,
        nodes=kept,
        zones={*network.zones, *zones} & kept.keys(),
        coordinates={node: xy for node, xy in network.coordinates.items() if node in kept},
        direction=direction,
        _origin=origin,
    )
    other.crs = network.crs
    return other


def place_nodes(network: Network, coordinates: Any) -> None:
    """Add positions from a mapping or a table. Columns such as lon and lat say what they are."""
    network.coordinates |= coordinates_of(coordinates, network.nodes)
    if network.crs is None and are_in_degrees(as_frame(coordinates)):
        network.crs = LONGITUDE_AND_LATITUDE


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
        name = find_column(quantity, network.arcs.columns) if topology.origin.copied else None
    else:
        quantity, name = by_its_ends(network, quantity), getattr(quantity, "name", None)
        raw, what = one_value_an_arc(quantity, role, len(topology)), role
        warn_of_another_order(network, quantity, role)
    if name in topology.origin.copied and pd.Series(raw).equals(
        pd.Series(topology.origin.copied[name].to_numpy())
    ):
        raise InputError(
            f"each piece of a line has that line's whole {name!r}, so a sum along a path would "
            f"count it too often. Share it out: arcs[{name!r}] *= arcs[{SHARE!r}]."
        )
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


def has_its_index(network: Network, index: pd.Index) -> bool:
    """Whether this is the index of the table that the network was made from."""
    return index.equals(network._index)


def by_its_ends(network: Network, data: Any) -> Any:
    """A Series or a DataFrame in the arcs' order, if it is indexed by their ends as in OSMnx."""
    index = data.index if isinstance(data, pd.Series | pd.DataFrame) else None
    if not isinstance(index, pd.MultiIndex) or index.nlevels > 3 or not index.is_unique:
        return data
    ends = network.arcs.filter(["tail", "head", "key"][: index.nlevels])
    if ends.shape[1] < index.nlevels:
        return data
    rows = index.get_indexer(pd.MultiIndex.from_frame(ends))
    return data if (rows < 0).any() else data.take(rows).reset_index(drop=True)


def warn_of_another_order(network: Network, data: object, role: str) -> None:
    """Warn if a Series or DataFrame, which is taken by position, is indexed in another order."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return
    orders = [index for index in (network.arcs.index, network._index) if index is not None]
    if isinstance(data.index, pd.MultiIndex) and by_its_ends(network, data) is not data:
        ends = network.arcs[["tail", "head", "key"][: data.index.nlevels]]
        orders = [pd.MultiIndex.from_frame(ends)]
    orders = [index for index in orders if index.nlevels == data.index.nlevels]
    if any(data.index.equals(index) for index in orders) or not data.index.is_unique:
        return
    if any(data.index.isin(index).all() for index in orders):
        warnings.warn(
            f"{role} is taken by position, but its index is that of the arcs in another order. "
            "Pass it with .reindex(network.arcs.index), or with .to_numpy() if position is meant.",
            InputWarning,
            stacklevel=4,
        )
    elif (column := column_of_ids(network, data.index)) is not None:
        warn(
            f"{role} is taken by position, but its index has the arcs' {column!r} in another "
            f"order. Pass it with .loc[network.arcs[{column!r}]], or with .to_numpy() if position "
            "is meant."
        )


def column_of_ids(network: Network, index: pd.Index) -> Hashable | None:
    """The column whose distinct values are just those of an index, in another order."""
    if index.nlevels > 1 or isinstance(index, pd.RangeIndex) or len(index) != len(network.arcs):
        return None
    given, found = [spelling(each) for each in index], None
    for name, cells in network.arcs.items():
        if cells.dtype.kind in "iuO" and name not in ("tail", "head", "geometry"):
            if (own := [spelling(each) for each in cells]) == given:
                return None
            if found is None and len(set(own)) == len(own) and set(own) == set(given):
                found = name
    return found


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
    return found.table, origin.of_rows(found.rows, found.is_turned)
