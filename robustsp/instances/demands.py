"""TNTP's files of demands, which say how much travels from each zone to each other one."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd

from robustsp.errors import warn
from robustsp.instances.records import node_ids, numbers
from robustsp.instances.source import Source
from robustsp.network import Network
from robustsp.network.topology import Origin

_ORIGIN = re.compile(r"(?im)^[ \t]*origin[ \t]+([0-9]\S*)")
_ENTRY = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)\s*;?\s*")
_TOTAL = re.compile(r"(?i)<TOTAL OD FLOW>\s*([0-9]+\.?[0-9]*)\s")


def has_demands(source: Source) -> bool:
    start = source.text[: 2**16]
    return bool(re.search(r"(?i)<END OF METADATA>", start) and _ORIGIN.search(start))


def read_demands(source: Source) -> Network:
    """An arc for each pair of different zones that has a `demand` above 0."""
    lines, origins, entries = list[int](), list[str](), list[tuple[str, str]]()
    origin = None
    for number, whole in enumerate(source.text.split("\n"), start=1):
        line = whole.partition("~")[0].strip()
        if heading := _ORIGIN.match(line):
            origin, line = heading[1], line[heading.end() :].strip()
        if not line or line.startswith("<"):
            continue
        if origin is None or _ENTRY.sub("", line):
            raise source.error('expected an "Origin", or entries such as "2 : 15.5;".', number)
        found = _ENTRY.findall(line)
        lines += [number] * len(found)
        origins += [origin] * len(found)
        entries += found
    tail = node_ids(source, lines, origins, "origin")
    head = node_ids(source, lines, [each for each, _ in entries], "destination")
    demand = numbers(source, lines, [each for _, each in entries], "demand")
    table = pd.DataFrame({"tail": tail, "head": head, "demand": demand})
    if (is_wrong := ~((demand >= 0) & (demand < np.inf))).any():
        raise source.error("a demand must be a number of 0 or more.", lines[is_wrong.argmax()])
    if (is_repeated := table.duplicated(["tail", "head"]).to_numpy()).any():
        raise source.error("this pair has had a demand already.", lines[is_repeated.argmax()])
    stated = _TOTAL.search(source.text[: 2**16])
    if stated and not math.isclose(float(stated[1]), demand.sum(), rel_tol=1e-4, abs_tol=0.5):
        total = f"{demand.sum():,.10g}"
        warn(f"{source.name} declares a total of {stated[1]} but has {total}; is it cut short?")
    is_a_trip = (demand > 0) & (tail != head)
    return Network(table[is_a_trip], _origin=Origin(source.name, np.array(lines)[is_a_trip]))
