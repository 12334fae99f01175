"""The tables that go with a table of links: its nodes, and GMNS's config."""

from __future__ import annotations

import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from robustsp.errors import InputError, warn
from robustsp.io.source import Source
from robustsp.io.tables import NoHeader, TableOptions, read_table
from robustsp.network import Network, topology_of
from robustsp.network.arc_table import plain_name, recognised
from robustsp.network.geography import is_geographic
from robustsp.network.network import place_nodes, points_of, with_arcs
from robustsp.network.node_labels import NODE_NAMES, point_columns, spelling

_CENTROID = r"(?i)centroid|^(?:zone|taz)$"


def beside(links: Source, name: str) -> Source | None:
    """The file of this name in GMNS's layout, if the links are in a file called link.csv."""
    path = Path(links.name)
    other = path.with_name(re.sub("(?i)link", name, path.name))
    is_there = re.fullmatch(r"(?i)link\.csv(\.gz)?", path.name) and other.is_file()
    return Source.open(other, links.encoding) if is_there else None


def with_nodes(network: Network, source: Source, kind: str, decimal: Any, places: bool) -> Network:
    """The network with a table's centroids as zones, and with its `places` if they are wanted."""

    def find(names: list[Any]) -> list[Any] | None:
        ids = [name for name in [recognised(names, *NODE_NAMES)] if name is not None]
        return ids if point_columns(names) or recognised(names, "node_id") else None

    advice = "Correct it, or set the option coordinates to another file or to False."
    with source.named_in_errors(advice):
        table, origin = read_table(source, kind, find, "x and y", TableOptions(decimal=decimal))
        for name in origin.doubts.keys() & set(point_columns(table.columns) or ()):
            raise InputError(origin.doubts[name])
        if places and (point_columns(table.columns) or "node.csv" not in source.name):
            place_nodes(network, table)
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
    keys = "long_length", "speed", "crs"
    try:
        table, _ = read_table(source, "csv", lambda n: [] if recognised(n, *keys) else None, "")
    except NoHeader:
        return network
    cells = table.head(1).dropna(axis=1)
    stated = {plain_name(name): spelling(cell) for name in cells for cell in cells[name]}
    origin = topology_of(network).origin
    units = dict(origin.units)
    for key, column in [("long_length", "length"), ("speed", "free_speed")]:
        if key in stated:
            units.setdefault(recognised(network.arcs.columns, column), stated[key])
    network = with_arcs(network, network.arcs, replace(origin, units=units))
    code = re.fullmatch(r"(?i)(epsg:)?([0-9]+)", stated.get("crs", ""))
    if code and network.crs is None and find_spec("pyproj"):
        points = points_of(network)
        try:
            crs = f"EPSG:{code[2]}"
            if is_geographic(crs, points) == is_geographic(None, points):
                network.crs = crs
        except InputError as error:
            warn(f"{source.name}: {error}")
    return network
