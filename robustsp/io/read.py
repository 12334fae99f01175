"""Telling formats apart, by content first, and reading any of them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.collector import collector_paused
from robustsp.errors import InputError, check_choice
from robustsp.files import PathLike
from robustsp.io.companions import beside, with_config, with_nodes
from robustsp.io.gis import gis_format, read_layer
from robustsp.io.orlib import read_orlib
from robustsp.io.problem_file import read_problem_file
from robustsp.io.routing import SOLOMON, TSPLIB, read_solomon, read_tsplib
from robustsp.io.source import Source
from robustsp.io.tables import TableOptions, read_arcs, read_table
from robustsp.network import Network, Table, topology_of
from robustsp.network.network import place_nodes, with_arcs
from robustsp.network.topology import IS_COPY
from robustsp.network.turns import TurnTable, columns_of_turns
from robustsp.problems import Problem
from robustsp.shapes import AnyWorst

_TABLES = ("csv", "excel", "parquet")
_ROUTING: dict[str, Callable[..., Problem]] = {"solomon": read_solomon, "tsplib": read_tsplib}
_PROBLEMS = _ROUTING | {"json": read_problem_file, "orlib": read_orlib}
_LAYERS = ("geojson", "geopackage", "shapefile", "flatgeobuf", "geoparquet")
FORMATS = (*_TABLES, *_LAYERS, "osm", "tntp", "dimacs", "graphml", *_PROBLEMS)
_BY_ENDING = {".tntp": "tntp", ".gr": "dimacs", ".graphml": "graphml", ".json": "json"}
_XML = re.compile(r"(?s)[^<]{0,9}(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*>|\s)*+(<([\w:]+)[^>]*)")
_SIGNS = {
    "json": re.compile(r"\A\{"),
    "tntp": re.compile(r"(?im)^[ \t]*<(NUMBER OF|END OF METADATA|FIRST THRU)"),
    "dimacs": re.compile(r"(?m)^[ \t]*p[ \t]+sp[ \t]+[0-9]"),
    "tsplib": TSPLIB,
}
_BINARY = {
    b"SQLite format 3": "an SQLite database. Read its links with pandas.read_sql",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook, or a protected one. Please save it as .xlsx",
    b"PK\x03\x04": "a zip archive, and no workbook. Unpack it, or save its table as CSV",
}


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
    coordinates: PathLike | Table | Mapping[Any, tuple[float, float]] | bool | None = None,
    join: float | str | None = None,
    turns: PathLike | Table | bool | None = None,
    comment: bool | None = None,
    labels: str | None = None,
    zeros: str | None = None,
    crs: str | None = None,
) -> Network:
    """Read a network from any supported format, gzipped or not.

    Parameters
    ----------
    path, more
        The file, then a TNTP network's flow and node files (found by themselves if they lie
        beside it under their usual names), further DIMACS files over the same arcs, or a table's
        file of coordinates. A TNTP file of demands gives an arc for each pair, with its `demand`.
    format, delimiter, decimal
        Detected unless given.
    encoding
        The code page of text that is not Unicode, such as `"cp1252"`.
    columns
        Names for the columns of a table with no header, or one for each DIMACS file.
    sheet, layer
        The Excel sheet or the GeoPackage's layer, if several have arcs.
    comment
        Whether whole rows that start with # or % are comments.
    tail, head, direction, undirected, join, labels, zeros, crs
        As for `Network`.
    coordinates
        A file or a table with a row a node, or a mapping. Beside link.csv, node.csv is found,
        unless this is False.
    turns
        A file or a table of banned turns, as for `Network.with_turns`. Beside link.csv,
        movement.csv is found, unless this is False.

    Examples
    --------
    >>> len(rsp.read_network("instances/roads.csv").nodes)
    9
    """
    paths = [*(path if isinstance(path, list | tuple) else [path]), *more]
    if not paths:
        raise InputError("no file was named.")
    options = TableOptions(columns, delimiter, decimal, sheet, comment)
    source, *others = (Source.open(each, encoding) for each in paths)
    kind = detect_format(source) if format is None else check_choice("format", format, FORMATS)
    if layer is not None and kind not in _LAYERS:
        raise source.error(f"a file in {kind} has no layers.")
    if len(others) > (kind in _TABLES) and kind not in ("tntp", "dimacs"):
        raise source.error(f"{len(paths)} files are too many for a network in {kind}.")
    given: dict[str, Any] = {"undirected": undirected, "join": join}
    if kind in _TABLES + _LAYERS:
        if kind in _LAYERS:
            table, origin = read_layer(source, gis_format(source) or kind, layer)
        else:
            table, origin = read_arcs(source, kind, options, tail, head)
        given |= {"tail": tail, "head": head, "labels": labels, "zeros": zeros, "crs": crs}
        given["direction"] = True if direction is None else direction
        with source.named_in_errors():
            network = Network(table, _origin=origin, **given)
    elif kind == "osm" and (undirected or direction):
        raise source.error("OpenStreetMap's tags say which way its roads run; give no direction.")
    else:
        network = _read_whole(kind, source, others, columns)
        others = []
        network.crs = crs or network.crs
        given["direction"] = direction if isinstance(direction, str) else None
        if any(given.values()):
            network = with_arcs(network, network.arcs, topology_of(network).origin, **given)
    if isinstance(coordinates, str | os.PathLike):
        others = [Source.open(coordinates, encoding)]
    elif not isinstance(coordinates, bool):
        place_nodes(network, coordinates)
    if coordinates is not False:
        for nodes in others or filter(None, [beside(source, "node")]):
            are_wanted = bool(others) or coordinates is None
            network = with_nodes(network, nodes, detect_format(nodes), decimal, are_wanted)
    if (config := beside(source, "config")) is not None:
        network = with_config(network, config)
    return _with_turns(network, source, turns)


def _read_whole(kind: str, source: Source, others: list[Source], columns: Any) -> Network:
    """The formats whose rows are arcs, and which need no word on how to read them."""
    # Importing these would take a good part of the time that a large table takes to read.
    from robustsp.io.dimacs import read_dimacs
    from robustsp.io.graphml import read_graphml
    from robustsp.io.osm import read_osm
    from robustsp.io.tntp import companions, has_demands, read_demands, read_tntp

    if kind == "tntp" and not others and has_demands(source):
        return read_demands(source)
    if kind == "tntp":
        found = (Source.open(each, source.encoding) for each in companions(Path(source.name)))
        return read_tntp(source, others or list(found))
    if kind == "dimacs":
        return read_dimacs([source, *others], columns)
    if kind in _PROBLEMS:
        return _PROBLEMS[kind](source).network
    return read_osm(source) if kind == "osm" else read_graphml(source)


def read_problem(
    path: PathLike, *, customers: int | None = None, rounding: str | None = None
) -> Problem[AnyWorst]:
    """The problem in a file from `write_problem`, or from OR-Library, Solomon or TSPLIB.

    Of the last two, `customers` keeps only the depot and the first so many other nodes.
    `rounding` is for their distances between coordinates: `exact`, `nearest`, `down`, `up` or
    `tenths`, which cuts to one decimal. By default it is the format's own.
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
        raise source.error("only Solomon's and TSPLIB's files take customers or rounding.")
    return _PROBLEMS[kind](source)


def detect_format(source: Source) -> str:
    content = source.content
    if (kind := gis_format(source)) is not None:
        return kind
    if source.is_pbf:
        return "osm"
    if content.startswith(b"PK\x03\x04") and b"xl/" in content:
        return "excel"
    if content.startswith(b"PAR1"):
        return "parquet"
    for mark, words in _BINARY.items():
        if content.startswith(mark):
            raise source.error(f"this is {words}.")
    # XML names its own encoding, so it is told by its bytes.
    markup = content[:20_000].replace(b"\0", b"").decode("latin-1")
    if re.match(r"[^<]{0,9}<(\?xml|graphml|osm|!--)", markup):
        if (root := _XML.match(markup)) is None or root[2].endswith("graphml"):
            return "graphml"
        if root[2] == "osm":
            return "osm"
        raise source.error(
            f"this is XML that starts with {root[1][:80]}>, and neither GraphML nor OpenStreetMap. "
            "Read its links with pandas.read_xml, and pass them to Network."
        )
    start = source.text[: 2**16].lstrip()
    for kind, sign in _SIGNS.items():
        if sign.search(start):
            return kind
    if re.search(r"(?im)^[ \t]*VEHICLE[ \t]*$", start) and SOLOMON.search(start[:2000]):
        return "solomon"
    # An edge list is all numbers too, but has as many on every line.
    lines = start.split("\n")[:-1] if _is_all_numbers(start) else []
    if len({len(line.split()) for line in lines} - {0}) > 1:
        return "orlib"
    ending = Path(source.name.lower().removesuffix(".gz")).suffix
    return _BY_ENDING.get(ending, "csv")


def _is_all_numbers(text: str) -> bool:
    return re.fullmatch(r"[\s0-9.eE+-]+", text) is not None


def _with_turns(network: Network, links: Source, turns: Any) -> Network:
    if turns is False:
        origin = topology_of(network).origin
        rows = np.flatnonzero(~network.arcs.get(IS_COPY, np.zeros(len(network.arcs), dtype=bool)))
        origin = replace(origin, turns=origin.turns[:0]).of_rows(rows)
        return with_arcs(network, network.arcs.take(rows), origin)
    if isinstance(turns, str | os.PathLike):
        source = Source.open(turns, links.encoding)
    elif turns is not None and turns is not True:
        return network.with_turns(turns)
    elif (found := beside(links, "movement")) is not None:
        source = found
    else:
        return network
    wanted = "from_arc and to_arc; or from, via and to; or node_id, ib_link_id and ob_link_id"
    with source.named_in_errors("With the option turns set to False, no turn is banned."):
        table = read_table(source, detect_format(source), columns_of_turns, wanted)
        return network.with_turns(TurnTable(*table))
