"""Telling formats apart, by content first, and reading any of them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustsp.collector import collector_paused
from robustsp.errors import InputError, check_choice, warn
from robustsp.files import PathLike
from robustsp.instances.cars import hidden_non_roads
from robustsp.instances.companions import beside, turns_in, with_config, with_nodes
from robustsp.instances.demands import has_demands, read_demands
from robustsp.instances.dimacs import read_dimacs
from robustsp.instances.foreign import refuse_foreign
from robustsp.instances.gis import gis_format, read_layer
from robustsp.instances.graphml import read_graphml
from robustsp.instances.orlib import read_orlib
from robustsp.instances.osm import osm_format, read_osm
from robustsp.instances.problem_file import read_problem_file
from robustsp.instances.routing import SOLOMON, TSPLIB, read_solomon, read_tsplib
from robustsp.instances.source import Source
from robustsp.instances.tables import TableOptions, read_table
from robustsp.instances.tntp import companions, read_tntp
from robustsp.network import Network, Table, topology_of
from robustsp.network.network import place_nodes, with_arcs
from robustsp.problems import Problem
from robustsp.shapes import AnyWorst

_TABLES = ("csv", "excel", "parquet")
_ROUTING: dict[str, Callable[..., Problem]] = {"solomon": read_solomon, "tsplib": read_tsplib}
_PROBLEMS = _ROUTING | {"json": read_problem_file, "orlib": read_orlib}
_LAYERS = ("geojson", "geopackage", "shapefile", "flatgeobuf", "geoparquet")
FORMATS = (*_TABLES, *_LAYERS, "osm", "tntp", "dimacs", "graphml", *_PROBLEMS)
_BY_ENDING = {".tntp": "tntp", ".gr": "dimacs", ".graphml": "graphml", ".json": "json"}


@collector_paused()
def read_network(
    path: PathLike | Sequence[PathLike],
    *more: PathLike,
    format: str | None = None,
    encoding: str | None = None,
    tail: str | None = None,
    head: str | None = None,
    columns: Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    undirected: bool = False,
    direction: str | bool | None = None,
    coordinates: PathLike | Table | Mapping[Any, tuple[float, float]] | None = None,
    join: float | None = None,
    turns: PathLike | Table | bool | None = None,
) -> Network:
    """Read a network from any supported format, gzipped or not.

    Parameters
    ----------
    path, more
        The file, then a TNTP network's flow and node files (found by themselves if they lie
        beside it under their usual names), further DIMACS files over the same arcs, or a table's
        file of coordinates. A TNTP file of demands gives an arc for each pair, with its `demand`.
    format, encoding, delimiter, decimal
        Detected unless given.
    tail, head
        The columns with the ends of the arcs, if they have none of the usual names.
    columns
        Names for the columns of a table with no header, or one for each DIMACS file.
    sheet, layer
        The Excel sheet or the GeoPackage's layer, if several have arcs.
    undirected
        Let every row go both ways: the table is followed by its rows reversed.
    direction
        The column of a table that says which rows are two-way, or False to take each row as one
        arc. By default the usual columns are followed, such as `directed` and `oneway`.
    coordinates
        A file or a table with a row a node, or a mapping. Beside link.csv, node.csv is found.
    join
        For a layer of lines: the gap in metres that still makes a junction. See `Network`.
    turns
        A file or a table of banned turns, as for `Network.with_turns`. Beside link.csv,
        movement.csv is found, unless this is False.

    Returns
    -------
    Network
        With a row for each arc.

    Examples
    --------
    >>> len(rsp.read_network("instances/roads.csv").nodes)
    9
    """
    paths = [*(path if isinstance(path, list | tuple) else [path]), *more]
    if not paths:
        raise InputError("no file was named.")
    if undirected and direction:
        raise InputError("undirected makes every row two-way; give that or direction, not both.")
    follow = not undirected if direction is None else direction
    options = TableOptions(tail, head, columns, delimiter, decimal, sheet, follow, join)
    source, *others = (Source.open(each, encoding) for each in paths)
    kind = detect_format(source) if format is None else check_choice("format", format, FORMATS)
    if layer is not None and kind not in _LAYERS:
        raise source.error(f"a file in {kind} has no layers.")
    if join is not None and kind not in _LAYERS and b"LINESTRING" not in source.content[: 2**16]:
        raise source.error(f"a file in {kind} has no lines to join.")
    if kind == "tntp" and not others and has_demands(source):
        network = read_demands(source)
    elif kind == "tntp":
        others = others or [Source.open(each, encoding) for each in companions(Path(source.name))]
        network = read_tntp(source, others)
    elif kind == "dimacs":
        network = read_dimacs([source, *others], columns)
    elif len(others) > (kind in _TABLES):
        raise source.error(f"{len(paths)} files are too many for a network in {kind}.")
    elif kind in _LAYERS:
        network = read_layer(source, gis_format(source) or kind, options, layer)
    elif kind in _TABLES:
        network = read_table(source, kind, options)
        if others:
            network = _with_nodes(network, others[0], options)
        network = _with_what_lies_beside(
            network, source, options, coordinates is None and not others
        )
    elif kind == "osm":
        if undirected or direction:
            raise source.error(
                "OpenStreetMap's tags say which way its roads run; give no direction."
            )
        network = read_osm(source)
    else:
        network = read_graphml(source) if kind == "graphml" else _PROBLEMS[kind](source).network
    if isinstance(direction, str) and kind not in _TABLES + _LAYERS:
        network = with_arcs(network, network.arcs, topology_of(network).origin, None, direction)
    if isinstance(coordinates, str | os.PathLike):
        network = _with_nodes(network, Source.open(coordinates, encoding), options)
    else:
        place_nodes(network, coordinates)
    if kind in _TABLES + _LAYERS and (cause := hidden_non_roads(network.arcs)):
        warn(f"{source.name}: {cause}. A path may use them, unless add_travel_times closes them.")
    return _with_turns(_both_ways(network) if undirected else network, source, turns)


def read_problem(
    path: PathLike, *, customers: int | None = None, rounding: str | None = None
) -> Problem[AnyWorst]:
    """The problem in a file from `write_problem`, or from OR-Library, Solomon or TSPLIB.

    Of the last two, `customers` keeps only the depot and the first so many other nodes.
    `rounding` is for their distances between coordinates: `exact`, `nearest`, `down`, `up` or
    `tenths`, which cuts to one decimal. By default it is the format's own.

    Parameters
    ----------
    path
        The file.
    customers
        How many nodes to keep beside the depot.
    rounding
        How distances are rounded.

    Returns
    -------
    Problem
        Of the kind that the file holds.
    """
    source = Source.open(path)
    kind = detect_format(source)
    if kind == "csv" and _is_all_numbers(source.text[:4096]):
        kind = "orlib"
    if kind not in _PROBLEMS:
        raise source.error(
            f"this looks like a network ({kind}), with no source, target or objective. Read it "
            "with read_network, or with a command such as budgeted."
        )
    if kind in _ROUTING:
        return _ROUTING[kind](source, customers, rounding)
    if customers is not None or rounding is not None:
        raise source.error(
            "only Solomon's and TSPLIB's files take the option customers or rounding."
        )
    return _PROBLEMS[kind](source)


def detect_format(source: Source) -> str:
    content = source.content
    if (kind := gis_format(source)) is not None:
        return kind
    if osm_format(source):
        return "osm"
    refuse_foreign(source)
    if content.startswith(b"PK\x03\x04"):
        return "excel"
    if content.startswith(b"PAR1"):
        return "parquet"
    if re.match(rb"[^<]{0,9}<(\?xml|graphml|!--)", content[:100].replace(b"\0", b"")):
        return "graphml"
    start = source.text[: 2**16].lstrip()
    if start.startswith("{"):
        return "json"
    if re.search(r"(?im)^[ \t]*<(NUMBER OF|END OF METADATA|FIRST THRU)", start):
        return "tntp"
    if re.search(r"(?m)^[ \t]*p[ \t]+sp[ \t]+[0-9]", start):
        return "dimacs"
    if TSPLIB.search(start):
        return "tsplib"
    if re.search(r"(?im)^[ \t]*VEHICLE[ \t]*$", start) and SOLOMON.search(start[:2000]):
        return "solomon"
    # An edge list is all numbers too, but has as many on every line.
    if (
        _is_all_numbers(start)
        and len({len(line.split()) for line in start.split("\n")[:-1]} - {0}) > 1
    ):
        return "orlib"
    ending = Path(source.name.lower().removesuffix(".gz")).suffix
    return _BY_ENDING.get(ending, "csv")


def _is_all_numbers(text: str) -> bool:
    return re.fullmatch(r"[\s0-9.eE+-]+", text) is not None


def _with_nodes(network: Network, source: Source, options: TableOptions) -> Network:
    return with_nodes(network, source, detect_format(source), options.decimal)


def _with_what_lies_beside(
    network: Network, links: Source, options: TableOptions, needs_nodes: bool
) -> Network:
    """GMNS's node.csv and config.csv. Nobody asked for them, so a fault is only a warning."""
    try:
        if needs_nodes and (nodes := beside(links, "node")) is not None:
            network = _with_nodes(network, nodes, options)
    except InputError as error:
        warn(f"{error} No coordinates were read.")
    try:
        if (config := beside(links, "config")) is not None:
            network = with_config(network, config)
    except InputError as error:
        warn(f"{error} No units were read.")
    return network


def _with_turns(network: Network, links: Source, turns: Any) -> Network:
    if turns is False:
        origin = topology_of(network).origin
        return with_arcs(network, network.arcs, replace(origin, turns=origin.turns[:0]))
    if isinstance(turns, str | os.PathLike):
        source = Source.open(turns, links.encoding)
        return network.with_turns(turns_in(source, detect_format(source)))
    if turns is not None and turns is not True:
        return network.with_turns(turns)
    if (movements := beside(links, "movement")) is None:
        return network
    try:
        return network.with_turns(turns_in(movements, "csv"))
    except InputError as error:
        warn(f"{error} No turn was banned.")
        return network


def _both_ways(network: Network) -> Network:
    table, origin = network.arcs, topology_of(network).origin
    reverse = table.assign(tail=table["head"], head=table["tail"])
    rows, is_turned = np.tile(np.arange(len(table)), 2), np.repeat([False, True], len(table))
    origin = replace(origin, keys=None).of_rows(rows, is_turned)
    return with_arcs(network, pd.concat([table, reverse]), origin)
