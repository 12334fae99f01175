"""Vehicle-routing instances as round trips: Solomon's files, and TSPLIB's with SPPRCLIB's."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import check_whole
from robustsp.instances.records import columns_of, node_ids, numbers
from robustsp.instances.source import Source
from robustsp.network import Network
from robustsp.network.topology import Origin
from robustsp.problems import Resource, RouteProblem

SOLOMON = re.compile(r"(?is)\bVEHICLE\b.*?\bCAPACITY\b.*?\bCUST")
TSPLIB = re.compile(r"(?im)^[ \t]*DIMENSION[ \t]*:")
_SECTIONS = {
    "NODE_COORD": 2,
    "DEMAND": 1,
    "TIME_WINDOW": 2,
    "SERVICE_TIME": 1,
    "PROFIT": 1,
    "PRIZE": 1,
}
_TRIANGLES = {"LOWER_ROW": -1, "LOWER_DIAG_ROW": 0, "UPPER_ROW": 1, "UPPER_DIAG_ROW": 0}


def round_trip(
    labels: Sequence[int],
    distance: Floats,
    at_nodes: dict[str, Any],
    capacity: float,
    file: str = "",
) -> RouteProblem:
    """The round trip from the first node, over an arc between every two.

    `at_nodes` may have `demand`, `windows`, `service`, `points` and `prize`. An arc's `time` is
    the service at its tail and then its distance, and its `demand` is that of its head.
    """
    tail, head = np.nonzero(~np.eye(len(labels), dtype=bool))
    names, resources = np.array(labels), []
    table = {"tail": names[tail], "head": names[head], "distance": distance[tail, head]}

    def by_label(key: str) -> dict[int, Any]:
        values = at_nodes[key].tolist() if key in at_nodes else []
        return {
            n: tuple(v) if isinstance(v, list) else v for n, v in zip(labels, values, strict=False)
        }

    if "demand" in at_nodes:
        table["demand"] = at_nodes["demand"][head]
        resources.append(Resource("demand", capacity))
    if "windows" in at_nodes:
        table["time"] = table["distance"] + at_nodes.get("service", np.zeros(len(labels)))[tail]
        resources.append(Resource("time", windows=by_label("windows")))
    network = Network(pd.DataFrame(table), coordinates=by_label("points"), _origin=Origin(file))
    return RouteProblem(network, labels[0], labels[0], "distance", resources, by_label("prize"))


def distances(points: Floats) -> Floats:
    return np.hypot(*(points[:, None] - points).transpose(2, 0, 1))


def read_solomon(source: Source, customers: int | None = None) -> RouteProblem:
    """Distances are cut to one decimal, as the literature on exact methods has them."""
    found = [(n, line.split()) for n, line in enumerate(source.text.split("\n"), start=1)]
    start = next((n for n, fields in found if "VEHICLE" in map(str.upper, fields)), 0)
    found = [(n, fields) for n, fields in found[start:] if fields and fields[0][0] in "0123456789"]
    if len(found) < 3 or len(found[0][1]) != 2:
        raise source.error("it needs the vehicles and their capacity, then a depot and customers.")
    capacity = float(numbers(source, [found[0][0]], found[0][1][1:], "the capacity")[0])
    found = found[1 : 2 + _kept(source, customers, len(found) - 2)]
    lines, rows = [n for n, _ in found], [fields for _, fields in found]
    ids, *columns = columns_of(source, lines, rows, 7)
    values = np.array([numbers(source, lines, cells, "a value") for cells in columns[:6]]).T
    labels = _distinct(source, node_ids(source, lines, ids, "the customer").tolist())
    at_nodes = {
        "points": values[:, :2],
        "demand": values[:, 2],
        "windows": values[:, 3:5],
        "service": values[:, 5],
    }
    cut = np.floor(10 * distances(values[:, :2]) + 1e-9) / 10
    return round_trip(labels, cut, at_nodes, capacity, source.name)


def read_tsplib(source: Source, customers: int | None = None) -> RouteProblem:
    """A node's weight is a negative prize. The depot is the first node unless a section says so."""
    keys, sections = _parts(source)
    if (
        not re.fullmatch(r"[0-9]{1,9}", keys.get("DIMENSION", ""))
        or (size := int(keys["DIMENSION"])) < 2
    ):
        raise source.error("DIMENSION must be a whole number, and at least 2.")
    source.check_size(size * (size - 1), "arcs")
    at = {
        name: _by_node(source, name, sections.pop(name), size)
        for name in _SECTIONS
        if name in sections
    }
    prize = sum(at[name][:, 0] for name in ("PROFIT", "PRIZE") if name in at) + np.zeros(size)
    if (weights := sections.pop("NODE_WEIGHT", None)) is not None:
        prize -= (
            weights
            if len(weights) == size
            else _by_node(source, "NODE_WEIGHT", weights, size)[:, 0]
        )
    distance = _distances(
        source, keys, sections.pop("EDGE_WEIGHT", None), at.get("NODE_COORD"), size
    )
    depots = [each for each in sections.pop("DEPOT", np.ones(1)).tolist() if each != -1]
    if len(depots) != 1 or depots[0] not in range(1, size + 1):
        raise source.error("it must have one depot, among its nodes.")
    for name in (sections.keys() - {"DISPLAY_DATA"}) | (keys.keys() & {"DISTANCE"}):
        raise source.error(f"robustsp does not know what to make of its {name}.")
    if "SERVICE_TIME" in keys:
        at["SERVICE_TIME"] = (
            _number(source, keys, "SERVICE_TIME") * (np.arange(1, size + 1) != depots[0])[:, None]
        )
    order = np.argsort(np.arange(1, size + 1) != depots[0], kind="stable")[
        : 1 + _kept(source, customers, size - 1)
    ]
    names = {
        "NODE_COORD": "points",
        "DEMAND": "demand",
        "TIME_WINDOW": "windows",
        "SERVICE_TIME": "service",
    }
    at_nodes = {names[name]: np.squeeze(at[name][order]) for name in names.keys() & at.keys()}
    at_nodes |= {"prize": prize[order]} if prize.any() else {}
    capacity = _number(source, keys, "CAPACITY") if "CAPACITY" in keys else math.inf
    return round_trip(
        (order + 1).tolist(), distance[np.ix_(order, order)], at_nodes, capacity, source.name
    )


def _kept(source: Source, customers: int | None, most: int) -> int:
    count = most if customers is None else check_whole("customers", customers, 1, most)
    source.check_size(count * (count + 1), "arcs")
    return count


def _distinct(source: Source, labels: list[int]) -> list[int]:
    if len(set(labels)) < len(labels):
        raise source.error("a customer is listed twice.")
    return labels


def _number(source: Source, keys: dict[str, str], name: str) -> float:
    try:
        return float(keys[name])
    except ValueError:
        raise source.error(f"{name} is {keys[name][:40]!r}, which is not a number.") from None


def _parts(source: Source) -> tuple[dict[str, str], dict[str, Floats]]:
    """The values of the lines KEY : value, and the numbers of each section."""
    keys, cells, name = {}, dict[str, tuple[list[int], list[str]]](), None
    for number, line in enumerate(source.text.split("\n"), start=1):
        if section := re.match(r"(?i)\s*([A-Z_]+)_SECTION\b", line):
            cells[name := section[1].upper()] = [], []
        elif pair := re.match(r"(?i)\s*([A-Z_]+)\s*:(.*)", line):
            keys[pair[1].upper()], name = pair[2].strip().upper(), None
        elif line.strip().upper() == "EOF":
            break
        elif name is not None:
            cells[name][0].extend([number] * len(line.split()))
            cells[name][1].extend(line.split())
        elif line.strip():
            raise source.error("this line belongs to no section.", number)
    return keys, {
        name: numbers(source, *pair, f"a value of {name}") for name, pair in cells.items()
    }


def _by_node(source: Source, name: str, values: Floats, size: int) -> Floats:
    width = 1 + _SECTIONS.get(name, 1)
    if len(values) != size * width or sorted(values[::width]) != list(range(1, size + 1)):
        raise source.error(
            f"{name}_SECTION needs a row of {width} numbers for each of {size} nodes."
        )
    table = values.reshape(size, width)
    return table[table[:, 0].argsort(), 1:]


def _distances(
    source: Source, keys: dict[str, str], given: Floats | None, points: Floats | None, size: int
) -> Floats:
    if given is not None:
        form, full = keys.get("EDGE_WEIGHT_FORMAT", "FULL_MATRIX"), np.zeros((size, size))
        if form not in ("FULL_MATRIX", *_TRIANGLES):
            raise source.error(f"robustsp does not read the EDGE_WEIGHT_FORMAT {form}.")
        half = np.tril_indices if form.startswith("LOWER") else np.triu_indices
        rows, columns = half(size, _TRIANGLES.get(form, -size))
        if len(given) != len(rows):
            raise source.error(f"a {form} has {len(rows):,} weights, but it has {len(given):,}.")
        full[columns, rows] = given
        full[rows, columns] = given
        return full
    kind = keys.get("EDGE_WEIGHT_TYPE", "")
    if points is None or kind not in ("EUC_2D", "CEIL_2D", "ATT", "EXACT_2D"):
        raise source.error(
            f"it needs an EDGE_WEIGHT_SECTION, or coordinates of type EUC_2D, "
            f"CEIL_2D, EXACT_2D or ATT, not {kind!r}."
        )
    exact = distances(points)
    rounded = {
        "EUC_2D": np.floor(exact + 0.5),
        "CEIL_2D": np.ceil(exact),
        "ATT": np.ceil(exact / 10**0.5),
    }
    return rounded.get(kind, exact)
