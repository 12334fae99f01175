"""The tables that go with a table of links: nodes, turns, and GMNS's config."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from robustsp.errors import InputError, warn
from robustsp.instances.source import Source
from robustsp.instances.tables import origin_of, read_beside
from robustsp.network import Network, topology_of
from robustsp.network.arc_table import recognised
from robustsp.network.geography import is_geographic
from robustsp.network.network import place_nodes, points_of, with_arcs
from robustsp.network.node_labels import NODE_NAMES, point_columns, spelling
from robustsp.network.turns import TurnTable, columns_of_turns
from robustsp.network.units import length_unit_in, speed_unit_in

_CENTROID = r"(?i)centroid|^(?:zone|taz)$"


def beside(links: Source, name: str) -> Source | None:
    """The file of this name in GMNS's layout, if the links are in a file called link.csv."""
    path = Path(links.name)
    other = path.with_name(re.sub("(?i)link", name, path.name))
    is_there = re.fullmatch(r"(?i)link\.csv(\.gz)?", path.name) and other.is_file()
    return Source.open(other, links.encoding) if is_there else None


def with_nodes(network: Network, source: Source, kind: str, decimal: str | None) -> Network:
    """The network with the places in a table of nodes. Its centroids become zones."""
    table = read_beside(source, kind, point_columns, "x and y, or lon and lat", False, decimal)
    try:
        place_nodes(network, table)
    except InputError as error:
        raise source.error(str(error)) from None
    is_centroid = pd.Series(False, table.index)
    if (column := recognised(table.columns, "node_type", "type")) is not None:
        is_centroid |= table[column].map(str).str.contains(_CENTROID)
    if (column := recognised(table.columns, "is_centroid", "centroid")) is not None:
        is_centroid |= table[column].map(spelling).str.lower().isin(["1", "true", "yes"])
    if not is_centroid.any() or (ids := recognised(table.columns, *NODE_NAMES)) is None:
        return network
    centroids = set(table.loc[is_centroid, ids].map(spelling))
    zones = [node for node in network.nodes if spelling(node) in centroids]
    return with_arcs(network, network.arcs, topology_of(network).origin, zones=zones)


def with_config(network: Network, source: Source) -> Network:
    """GMNS's config states the units of `length` and `free_speed`, and the reference system."""

    def find(header: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
        name = recognised(header, "long_length", "speed", "crs")
        return None if name is None else (name, name)

    table = read_beside(source, "csv", find, "long_length, speed or crs")
    stated = {
        key: spelling(table[name].iloc[0])
        for key in ("long_length", "speed", "crs")
        if (name := recognised(table.columns, key))
    }
    units = {
        "length": length_unit_in(stated.get("long_length")),
        "free_speed": speed_unit_in(stated.get("speed")),
    }
    known = {recognised(network.arcs.columns, name): unit for name, unit in units.items() if unit}
    network = with_arcs(network, network.arcs, replace(topology_of(network).origin, units=known))
    code = re.fullmatch(r"(?i)(epsg:)?([0-9]+)", stated.get("crs", ""))
    if code and network.crs is None and find_spec("pyproj"):
        points = points_of(network)
        try:
            if is_geographic(crs := f"EPSG:{code[2]}", points) == is_geographic(None, points):
                network.crs = crs
        except InputError as error:
            warn(f"{source.name}: {error}")
    return network


def turns_in(source: Source, kind: str) -> TurnTable:
    def find(header: Sequence[Hashable]) -> tuple[Any, Any] | None:
        columns = columns_of_turns(header)
        return None if columns is None else (columns[0], columns[-1])

    wanted = "from_arc and to_arc; or from, via and to; or node_id, ib_link_id and ob_link_id"
    table = read_beside(source, kind, find, wanted, has_labels=True)
    return TurnTable(table, origin_of(table))
