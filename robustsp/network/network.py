"""The network: the user's table of arcs, with its nodes' places and its banned turns."""

from __future__ import annotations

import copy
import operator
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import compress, repeat
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_flag, check_number
from robustsp.network.arc_table import as_frame
from robustsp.network.geography import LONGITUDE_AND_LATITUDE, vertices_of
from robustsp.network.intake import Intake
from robustsp.network.node_labels import are_in_degrees, coordinates_of
from robustsp.network.places import Locator, largest_part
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
    nodes, zones
        Further nodes, which may have no arcs; and those at which a path may only start or end.
    coordinates
        An (x, y) position for any of the nodes: a mapping, or a table with a row a node.
    direction
        The column that says which rows are two-way, if it has no usual name such as `oneway`.
        Their other directions are added at the end, and rows that are closed to cars are left
        out. False takes each row as one arc, whatever the table says.
    undirected
        Let every row go both ways: the table is followed by its rows reversed.
    join
        For a layer of lines: split them where they cross or touch, and close gaps of up to so many
        metres. `"vertices"` joins them only at common vertices, and `"ends"` only at their ends.
    labels
        Whether labels such as Mill and mill are one node (`"loose"`) or two (`"exact"`).
    zeros
        Whether the zeros of a matrix are arcs (`"free"`) or not (`"absent"`).
    crs
        The reference system, in place of the one that the data state.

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
        undirected: bool = False,
        join: float | str | None = None,
        labels: str | None = None,
        zeros: str | None = None,
        crs: str | None = None,
        _origin: Origin | None = None,
    ) -> None:
        taken = Intake(arcs, _origin, tail, head, direction, undirected, join, labels, zeros, crs)
        self.arcs: pd.DataFrame = taken.table
        self.crs = taken.crs
        self._topology = Topology(self.arcs, [*taken.nodes, *nodes], zones, taken.origin)
        self.nodes: tuple[Hashable, ...] = self._topology.nodes
        self.zones: frozenset[Hashable] = self._topology.zones
        self.coordinates: dict[Any, tuple[float, float]] = taken.coordinates
        place_nodes(self, coordinates)

    def nearest(self, x: float, y: float, within: float | None = None) -> Hashable:
        """The label of the node nearest to a point; on the earth, x is the longitude.

        It is an error if even that node is far away, or is cut off from most others. `within`
        accepts any node up to that distance: in metres for degrees, else in the network's unit.
        """
        point = [check_number("x", x, -1e100, 1e100), check_number("y", y, -1e100, 1e100)]
        within = None if within is None else check_number("within", within)
        nodes, faults = locator_of(self).nearest(np.array([point]), within)
        if faults:
            raise InputError(faults[0])
        return self.nodes[nodes[0]]

    def connected(self) -> Network:
        """A copy with only the largest part in which every node reaches every other.

        Labels and banned turns stay as they are, and rows are numbered anew.
        """
        topology = as_network(self)._topology
        is_kept = largest_part(topology)
        rows = np.flatnonzero(is_kept[topology.tail] & is_kept[topology.head])
        nodes = list(compress(self.nodes, is_kept))
        part = with_arcs(self, self.arcs.take(rows), topology.origin.of_rows(rows), nodes)
        # Under bans, the only legal way to a node may have led through one that is now gone.
        return part if is_kept.all() or not len(topology.turns) else part.connected()

    @property
    def turns(self) -> pd.DataFrame:
        """The banned turns, as a table of pairs of rows: `from_arc` and `to_arc`."""
        return pd.DataFrame(self._topology.turns, columns=["from_arc", "to_arc"], copy=True)

    def with_turns(self, bans: Any = None, u_turns: bool = True) -> Network:
        """A copy in which these turns are banned too.

        A path then uses no arc twice, and passes a node twice only where a turn is banned.
        `bans` is a table with the columns `from_arc` and `to_arc` (rows), or `from`, `via` and `to`
        (nodes); or a list of such pairs or triples; or GMNS's movements, which list what is
        allowed. With `u_turns=False`, going straight back is banned, except at a dead end.
        """
        topology = as_network(self)._topology
        table = bans if isinstance(bans, TurnTable) else turn_table([] if bans is None else bans)
        turns = [topology.turns, banned_pairs(table, topology, self.arcs)]
        if not check_flag("u_turns", u_turns):
            turns.append(u_turns_of(topology))
        other = copy.copy(self)
        other.arcs = self.arcs.copy()
        other.coordinates = dict(self.coordinates)
        other._topology = copy.copy(topology)
        codes = np.unique(np.concatenate(turns) @ [len(topology), 1])
        pairs = np.c_[divmod(codes, max(len(topology), 1))]
        other._topology.origin = replace(topology.origin, turns=pairs)
        return other

    def __repr__(self) -> str:
        columns = ", ".join(map(str, self.arcs.columns))
        count = len(self._topology.turns)
        bans = f", {count:,} banned turns" if count else ""
        size = f"{len(self.nodes):,} nodes, {len(self._topology):,} arcs"
        return f"<Network: {size}{bans}; {columns}>"


def as_network(network: NetworkLike) -> Network:
    """A `Network` whose rows are still its arcs, or a table or graph converted."""
    if not isinstance(network, Network):
        made = Network(network)
        # Its user has seen only the table, and arcs were added to that or left out.
        origin = made._topology.origin
        if origin.index is not None and origin.rows is not None:
            made._topology.origin = replace(origin, is_renumbered=True)
        return made
    network._topology.check_rows(network.arcs)
    return network


def with_arcs(
    network: Network,
    table: pd.DataFrame,
    origin: Origin,
    nodes: Iterable[Hashable] | None = None,
    zones: Iterable[Hashable] = (),
    **options: Any,
) -> Network:
    """A network with other arcs, and all the nodes of this one or some of them."""
    kept = dict.fromkeys(network.nodes if nodes is None else nodes)
    origin = replace(origin, aliases={k: v for k, v in origin.aliases.items() if v in kept})
    places = {node: xy for node, xy in network.coordinates.items() if node in kept}
    options |= {"nodes": kept, "zones": {*network.zones, *zones} & kept.keys()}
    return Network(table, coordinates=places, crs=network.crs, _origin=origin, **options)


def place_nodes(network: Network, coordinates: Any) -> None:
    """Add positions from a mapping or a table. Columns such as lon and lat say what they are."""
    network.coordinates |= coordinates_of(coordinates, network.nodes)
    if network.crs is None and are_in_degrees(as_frame(coordinates)):
        network.crs = LONGITUDE_AND_LATITUDE


def topology_of(network: Network) -> Topology:
    return network._topology


def points_of(network: Network) -> Floats:
    """The position of each node, or NaN."""
    places = map(network.coordinates.get, network.nodes, repeat((np.nan, np.nan)))
    return np.array(list(places), dtype=float).reshape(-1, 2)


def locator_of(network: Network) -> Locator:
    """It is made once, and again only if the coordinates or their system have changed."""
    topology = network._topology
    state = [network.crs, *network.coordinates.values()]
    known = topology.locator[0] if topology.locator else []
    if len(known) != len(state) or not all(map(operator.is_, known, state)):
        topology.locator = state, Locator(topology, points_of(network), network.crs)
    return topology.locator[1]


def lines_of(network: Network, rows: Any) -> list[Floats]:
    """The points of each of these arcs, from tail to head: its shape, or else its two ends."""
    topology = network._topology
    points = points_of(network)
    lines = list(np.stack([points[topology.tail[rows]], points[topology.head[rows]]], axis=1))
    shapes = network.arcs["geometry"].to_numpy()[rows] if "geometry" in network.arcs else ()
    for number, shape in enumerate(shapes):
        if (line := vertices_of(shape)) is not None:
            ahead, back = (np.abs(line[e] - lines[number]).sum() for e in ([0, -1], [-1, 0]))
            lines[number] = line[::-1] if back < ahead else line
    return lines
