"""Telling formats apart, by content first, and reading any of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from robustsp.errors import InputError, check_choice
from robustsp.files import PathLike
from robustsp.instances.dimacs import read_dimacs
from robustsp.instances.graphml import read_graphml
from robustsp.instances.orlib import read_orlib
from robustsp.instances.problem_file import read_problem_file
from robustsp.instances.source import Source
from robustsp.instances.tables import TableOptions, read_delimited, read_excel, read_parquet
from robustsp.instances.tntp import companions, read_tntp
from robustsp.network import Network, Origin
from robustsp.problems import Problem

_TABLES = {"csv": read_delimited, "excel": read_excel, "parquet": read_parquet}
_PROBLEMS = {"json": read_problem_file, "orlib": read_orlib}
FORMATS = (*_TABLES, "tntp", "dimacs", "graphml", *_PROBLEMS)
_BY_ENDING = {".tntp": "tntp", ".gr": "dimacs", ".graphml": "graphml", ".json": "json"}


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
    undirected: bool = False,
) -> Network:
    """Read a network from any supported format, gzipped or not.

    Parameters
    ----------
    path, more
        The file, then a TNTP network's flow and node files (found by themselves if they lie
        beside it under their usual names), or further DIMACS files over the same arcs.
    format, encoding, delimiter, decimal
        Detected unless given.
    tail, head
        The columns with the ends of the arcs, if they have none of the usual names.
    columns
        Names for the columns of a table with no header, or one for each DIMACS file.
    sheet
        The Excel sheet, if several have arcs.
    undirected
        Let every row go both ways: the table is followed by its rows reversed.
    """
    paths = [*(path if isinstance(path, list | tuple) else [path]), *more]
    if not paths:
        raise InputError("no file was named.")
    options = TableOptions(tail, head, columns, delimiter, decimal, sheet)
    source, *others = (Source.open(each, encoding) for each in paths)
    kind = detect_format(source) if format is None else check_choice("format", format, FORMATS)
    if kind == "tntp":
        others = others or [Source.open(each, encoding) for each in companions(Path(source.name))]
        network = read_tntp(source, others)
    elif kind == "dimacs":
        network = read_dimacs([source, *others], columns)
    elif others:
        raise source.error(f"only TNTP and DIMACS networks come in several files; this is {kind}.")
    elif kind in _TABLES:
        network = _TABLES[kind](source, options)
    else:
        network = read_graphml(source) if kind == "graphml" else _PROBLEMS[kind](source).network
    return _both_ways(network) if undirected else network


def read_problem(path: PathLike) -> Problem:
    """Read a problem file from `write_problem`, or an OR-Library instance."""
    source = Source.open(path)
    kind = detect_format(source)
    if kind == "csv" and _is_all_numbers(source.text[:4096]):
        kind = "orlib"
    if kind not in _PROBLEMS:
        raise source.error(
            f"this looks like a network ({kind}), with no source, target or objective. Read it "
            "with read_network, or with the command budgeted, regret or moment."
        )
    return _PROBLEMS[kind](source)


def detect_format(source: Source) -> str:
    content = source.content
    if content.startswith(b"PK\x03\x04"):
        return "excel"
    if content.startswith(b"PAR1"):
        return "parquet"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("this is an Excel 97 workbook, or a protected one; save it as .xlsx.")
    if re.match(rb"[^<]{0,9}<(\?xml|graphml|!--)", content[:100].replace(b"\0", b"")):
        return "graphml"
    start = source.text[: 2**16].lstrip()
    if start.startswith("{"):
        return "json"
    if re.search(r"(?im)^[ \t]*<(NUMBER OF|END OF METADATA|FIRST THRU)", start):
        return "tntp"
    if re.search(r"(?m)^[ \t]*p[ \t]+sp[ \t]+[0-9]", start):
        return "dimacs"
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


def _both_ways(network: Network) -> Network:
    table, origin = network.arcs, network._origin
    reverse = table.assign(tail=table["head"], head=table["tail"])
    lines = None if origin.lines is None else [*origin.lines] * 2
    return Network(
        pd.concat([table, reverse]),
        nodes=network.nodes,
        zones=network.zones,
        coordinates=network.coordinates,
        _origin=Origin(origin.file, lines, origin.doubts),
    )
