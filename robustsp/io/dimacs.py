"""The formats of the 9th DIMACS challenge: `.gr` for arcs and `.co` for coordinates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from robustsp.errors import InputError
from robustsp.io.records import columns_of, coordinates, node_ids, numbers
from robustsp.io.source import Source
from robustsp.network import Network
from robustsp.network.topology import Origin

_MOST_ISOLATED_NODES = 1_000_000
_PROBLEM_LINE = re.compile(r"^[ \t]*p\s+sp\s+([0-9]{1,30})\s+([0-9]{1,30})[ \t]*$", re.MULTILINE)


def read_dimacs(sources: list[Source], names: Sequence[str] | None) -> Network:
    """Files over the same arcs, each giving one column: `weight`, or else the file's name."""
    graphs = [source for source in sources if not re.search(r"(?m)^p aux", source.text)] or sources
    if names is None:
        stems = [re.sub(r"(?i)(\.gr)?(\.gz)?$", "", Path(source.name).name) for source in graphs]
        names = ["weight"] if len(graphs) == 1 else stems
    if len({*names, "tail", "head"}) != len(graphs) + 2:
        raise InputError(f"give the {len(graphs)} .gr files one name each with the option columns.")
    size, lines, ends, weights = _read_graph(graphs[0])
    table = pd.DataFrame({"tail": ends[0], "head": ends[1], names[0]: weights})
    for name, source in zip(names[1:], graphs[1:], strict=True):
        _, other_lines, other_ends, weights = _read_graph(source)
        if other_ends.shape != ends.shape:
            raise source.error(f"it has {len(weights):,} arcs, unlike {graphs[0].name}.")
        differs = (other_ends != ends).any(axis=0)
        if differs.any():
            line = other_lines[differs.argmax()]
            raise source.error(f"this is not the arc that {graphs[0].name} has in its place.", line)
        table[name] = weights
    positions = {}
    for source in sources:
        if source not in graphs:
            positions = coordinates(source, *_records(source, "v"))
    isolated = np.flatnonzero(np.bincount(ends.ravel(), minlength=size + 1)[1:] == 0) + 1
    origin = Origin(graphs[0].name, np.array(lines))
    return Network(table, nodes=isolated.tolist(), coordinates=positions, _origin=origin)


def _read_graph(source: Source) -> tuple[int, list[int], np.ndarray, np.ndarray]:
    if (declared := _PROBLEM_LINE.search(source.text)) is None:
        raise source.error("it lacks the line 'p sp NODES ARCS'.")
    size = int(declared[1])
    count = int(declared[2])
    source.check_size(size, "nodes")
    source.check_size(count, "arcs")
    lines, rows = _records(source, "a")
    if len(rows) != count or size > 2 * count + _MOST_ISOLATED_NODES:
        raise source.error(f"it declares {size:,} nodes and {count:,} arcs, but has {len(rows):,}.")
    tails, heads, weights, *more = columns_of(source, lines, rows, 3)
    if more:
        raise source.error("an arc has a tail, a head and one weight, but this has more.", lines[0])
    ends = node_ids(source, lines * 2, [*tails, *heads], "a node").reshape(2, -1)
    outside = ((ends < 1) | (ends > size)).any(axis=0)
    if outside.any():
        raise source.error(f"a node is outside 1 to {size}.", lines[outside.argmax()])
    return size, lines, ends, numbers(source, lines, weights, "the weight")


def _records(source: Source, letter: str) -> tuple[list[int], list[list[str]]]:
    lines = []
    rows = []
    for number, line in enumerate(source.text.split("\n"), start=1):
        fields = line.split()
        if fields and fields[0] == letter:
            lines.append(number)
            rows.append(fields[1:])
        elif fields and fields[0][0] not in "cp":
            raise source.error(f"expected c, p or {letter}, not {fields[0][:20]!r}.", number)
    return lines, rows
