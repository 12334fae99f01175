"""TNTP, the format of the Transportation Networks for Research: links, flows and demands."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from robustsp.io.records import columns_of, coordinates, node_ids, numbers
from robustsp.io.source import Source
from robustsp.network import Network
from robustsp.network.arc_table import plain_name
from robustsp.network.topology import Origin

_FIRST_COLUMNS = ["tail", "head", "capacity", "length", "free_flow_time", "b", "power", "speed"]
_USUAL_LAST_COLUMNS = ["toll", "link_type"]
_EMPTY_FIELD = re.compile(r"\t *\t")
_TAG = re.compile(r"<([^>]*)>(.*)")
_ORIGIN = re.compile(r"(?im)^[ \t]*origin[ \t]+([0-9]\S*)")
_ENTRY = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)\s*;?\s*")
_TOTAL = re.compile(r"(?i)<TOTAL OD FLOW>\s*([0-9]+\.?[0-9]*(e[-+]?[0-9]+)?)")


@dataclass
class _Parts:
    metadata: dict[str, str] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def companions(path: Path) -> list[Path]:
    """The flow and node files that lie beside X_net.tntp under their usual names."""
    named = re.fullmatch(r"(.*)_net\.tntp(\.gz)?", path.name, re.IGNORECASE)
    if named is None or not path.is_file():
        return []
    found = []
    for kind in ("flow", "nodes?"):
        pattern = re.compile(rf"{re.escape(named[1])}_{kind}\.tntp(\.gz)?", re.IGNORECASE)
        found += sorted(each for each in path.parent.iterdir() if pattern.fullmatch(each.name))[:1]
    return found


def read_tntp(source: Source, others: list[Source]) -> Network:
    """A network file, with any flow file (adding volume, cost and delay) and node file."""
    parts = _split(source)
    table = _arc_table(source, parts)
    positions = {}
    for other in others:
        more = _split(other)
        is_node_file = "node" in Path(other.name).name.casefold().rpartition("_")[2]
        if is_node_file or (more.rows and len(more.rows[0]) == 3):
            positions = coordinates(other, more.lines, more.rows)
        else:
            table = _with_flows(table, other, more)
    source.check_size(_declared(source, parts, "NUMBER OF NODES"), "nodes")
    links = _declared(source, parts, "NUMBER OF LINKS")
    source.check_size(links, "links")
    if links > len(table):
        raise source.error(f"it declares {links:,} links but has {len(table):,}; is it cut short?")
    ends = np.unique(table[["tail", "head"]].to_numpy())
    first_through = _declared(source, parts, "FIRST THRU NODE")
    zones = ends[ends < first_through].tolist() if first_through > 1 else []
    origin = Origin(source.name, np.array(parts.lines))
    return Network(table, zones=zones, coordinates=positions, _origin=origin)


def _split(source: Source) -> _Parts:
    parts = _Parts()
    with_gaps: dict[int, list[str]] = {}
    for number, line in enumerate(source.text.split("\n"), start=1):
        line = line.strip()
        if line.startswith("<") and (tag := _TAG.match(line)):
            parts.metadata[" ".join(tag[1].upper().split())] = tag[2].strip()
            line = tag[2].strip() if tag[2].strip().startswith("~") else ""
        if not line.strip("; \t"):
            continue
        if line[0] == "~" or (not parts.rows and not line[0].isdigit()):
            names = line.strip("~; \t")
            names_found = re.split(r"\s*\t\s*", names) if "\t" in names else names.split()
            if not parts.rows and re.match(r"(?i)init|tail|from", names):
                parts.header = names_found
            continue
        line = line.split("~")[0].rstrip("; \t")
        if _EMPTY_FIELD.search(line):
            with_gaps[len(parts.rows)] = [each.strip() for each in line.split("\t")]
        parts.lines.append(number)
        parts.rows.append([each for each in line.split() if each != ":"])
    # Two tabs in a row are padding in some files, and a missing value in a row that falls short.
    full = max(map(len, parts.rows), default=0)
    if {len(with_gaps.get(row, ())) for row in range(len(parts.rows))} == {len(parts.header)}:
        full = max(full, len(parts.header))  # A whole column is empty.
    for row, fields in with_gaps.items():
        if len(parts.rows[row]) < full and len(fields) != full:
            raise source.error("a field is missing, and it is not clear which.", parts.lines[row])
        if len(parts.rows[row]) < full:
            parts.rows[row] = fields
    return parts


def _declared(source: Source, parts: _Parts, key: str) -> int:
    words = parts.metadata.get(key, "").split("~")[0].strip("; \t")
    if words and not re.fullmatch(r"-?[0-9]{1,30}", words):
        raise source.error(f"<{key}> is {words[:40]!r}, which is not a whole number.")
    return int(words or 0)


def _arc_table(source: Source, parts: _Parts) -> pd.DataFrame:
    width = max(map(len, parts.rows), default=0)
    if 0 < width < 5:
        raise source.error("this is a flow or node file; give the network file first.")
    # Only the toll and the type may be left off; a shorter row has lost a field somewhere.
    least = len(_FIRST_COLUMNS)
    rows = [row + [""] * (width - len(row)) * (len(row) >= least) for row in parts.rows]
    columns = columns_of(source, parts.lines, rows, width)
    last = _USUAL_LAST_COLUMNS
    if len(parts.header) == width:
        named = parts.header[len(_FIRST_COLUMNS) :]
        last = [plain_name(name.partition("(")[0]) for name in named]
    table: dict[str, np.ndarray] = {}
    for index, cells in enumerate(columns):
        name = (_FIRST_COLUMNS + last + [""] * width)[index]
        name = {"type": "link_type"}.get(name, name)
        name = name if name and name not in table else f"column{index + 1}"
        table[name] = (node_ids if index < 2 else numbers)(source, parts.lines, cells, name)
    return pd.DataFrame(table)


def _with_flows(table: pd.DataFrame, source: Source, parts: _Parts) -> pd.DataFrame:
    """Match flows to arcs by their ends, and parallel ones by their order."""
    columns = columns_of(source, parts.lines, parts.rows, 4)
    lines = parts.lines
    if len(columns) > 5:
        raise source.error("a flow file has tail, head, volume and cost, but this has more fields.")
    flows = pd.DataFrame({"tail": node_ids(source, lines, columns[0], "tail")})
    flows["head"] = node_ids(source, lines, columns[1], "head")

    def keys(arcs: pd.DataFrame) -> pd.MultiIndex:
        turn = arcs.groupby(["tail", "head"]).cumcount()
        return pd.MultiIndex.from_arrays([arcs["tail"], arcs["head"], turn])

    arcs = keys(table).get_indexer(keys(flows))
    if (arcs < 0).any():
        row = int(arcs.argmin())
        ends = f"{columns[0][row]} -> {columns[1][row]}"
        raise source.error(f"the network has no arc {ends} for this flow.", lines[row])
    volume, cost = np.full((2, len(table)), np.nan)
    volume[arcs] = numbers(source, lines, columns[2], "volume")
    cost[arcs] = numbers(source, lines, columns[-1], "cost")
    free = table["free_flow_time"].to_numpy()
    # An empty road's cost is its free-flow time, printed with fewer digits.
    cost = np.where((cost < free) & (cost >= free * (1 - 1e-5)), free, cost)
    delay = np.subtract(cost, free, out=np.full(len(table), np.inf), where=~np.isinf(free))
    return table.assign(volume=volume, cost=cost, delay=delay)


def has_demands(source: Source) -> bool:
    start = source.text[: 2**16]
    return bool(re.search(r"(?i)<END OF METADATA>", start) and _ORIGIN.search(start))


def read_demands(source: Source) -> Network:
    """An arc for each pair of different zones that has a `demand` above 0."""
    lines: list[int] = []
    entries: list[list[str]] = []
    origin = None
    for number, whole in enumerate(source.text.split("\n"), start=1):
        line = whole.partition("~")[0].strip()
        if heading := _ORIGIN.match(line):
            origin = heading[1]
            line = line[heading.end() :].strip()
        if not line or line.startswith("<"):
            continue
        if origin is None or _ENTRY.sub("", line):
            raise source.error('expected an "Origin", or entries such as "2 : 15.5;".', number)
        entries += [[origin, *entry] for entry in _ENTRY.findall(line)]
        lines += [number] * (len(entries) - len(lines))
    origins, destinations, amounts = columns_of(source, lines, entries, 3)
    tail = node_ids(source, lines, origins, "origin")
    head = node_ids(source, lines, destinations, "destination")
    demand = numbers(source, lines, amounts, "demand")
    table = pd.DataFrame({"tail": tail, "head": head, "demand": demand})
    is_wrong = ~((demand >= 0) & (demand < np.inf))
    if is_wrong.any():
        raise source.error("a demand must be a number of 0 or more.", lines[is_wrong.argmax()])
    is_repeated = table.duplicated(["tail", "head"]).to_numpy()
    if is_repeated.any():
        raise source.error("this pair has had a demand already.", lines[is_repeated.argmax()])
    stated = _TOTAL.search(source.text[: 2**16])
    # The total may be printed with six digits, or as a whole number.
    if stated and demand.sum() < (1 - 1e-5) * float(stated[1]) - 0.5:
        total = f"{demand.sum():,.10g}"
        raise source.error(f"it declares a total of {stated[1]} but has {total}; is it cut short?")
    is_a_trip = (demand > 0) & (tail != head)
    return Network(table[is_a_trip], _origin=Origin(source.name, np.array(lines)[is_a_trip]))
