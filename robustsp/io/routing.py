"""Vehicle-routing instances as round trips: Solomon's files, and TSPLIB's with SPPRCLIB's."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from robustsp.arrays import Floats
from robustsp.errors import check_choice, check_whole
from robustsp.io.records import columns_of, node_ids, numbers
from robustsp.io.source import Source
from robustsp.kinds.route.problem import RouteProblem
from robustsp.kinds.route.round_trips import distances, round_trip

SOLOMON = re.compile(r"(?is)\bVEHICLE\b.*?\bCAPACITY\b.*?\bCUST")
TSPLIB = re.compile(r"(?im)^[ \t]*DIMENSION[ \t]*:")
# The sections with a row for each node, and the numbers that follow its id.
_SECTIONS = dict.fromkeys(["DEMAND", "SERVICE_TIME", "PROFIT", "PRIZE"], 1)
_SECTIONS |= {"NODE_COORD": 2, "TIME_WINDOW": 2}
_NAMES = {"NODE_COORD": "points", "DEMAND": "demand"}
_NAMES |= {"TIME_WINDOW": "windows", "SERVICE_TIME": "service"}
_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "exact": np.asarray,
    "nearest": lambda exact: np.floor(exact + 0.5),
    "down": lambda exact: np.floor(exact + 1e-9),
    "up": lambda exact: np.ceil(exact - 1e-9) + 0.0,
    "tenths": lambda exact: np.floor(10 * exact + 1e-9) / 10,
}
_WEIGHT_TYPES = {"EUC_2D": "nearest", "CEIL_2D": "up", "FLOOR_2D": "down"}
_WEIGHT_TYPES |= {"EXACT_2D": "exact", "ATT": "up"}
# A route's limits, each with whether service counts.
_LONGEST = {"DISTANCE": True, "VEHICLES_MAX_DURATION": True, "VEHICLES_MAX_DISTANCE": False}
_KEYS = re.compile(
    r"TYPE|DIMENSION|CAPACITY|SERVICE_TIME|EDGE_WEIGHT_(TYPE|FORMAT)|(NODE_COORD|DISPLAY_DATA)_TYPE"
    r"|(NUM_|MIN_|MAX_|NO_OF_)?(VEHICLES|TRUCKS)|NAME|COMMENT.*|AUTHOR|SOURCE|DATE|(BEST|OPT|BKS).*"
)
_TYPES = re.compile(r"(A?TSP|A?D?C?O?D?C?VRP|PCC?VRP|PCTSP|E?SPP[RC]?C?)(TW)?\b|$")
_TRIANGLES = {"LOWER_ROW": -1, "LOWER_DIAG_ROW": 0, "UPPER_ROW": 1, "UPPER_DIAG_ROW": 0}


def read_solomon(
    source: Source, customers: int | None = None, rounding: str | None = None
) -> RouteProblem:
    """Distances are cut to one decimal, as the literature on exact methods has them."""
    found = [(n, line.split()) for n, line in enumerate(source.text.split("\n"), start=1)]
    start = next((n for n, fields in found if "VEHICLE" in map(str.upper, fields)), 0)
    found = [(n, fields) for n, fields in found[start:] if fields and fields[0][0] in "0123456789"]
    if len(found) < 3 or len(found[0][1]) != 2:
        raise source.error("it needs the vehicles and their capacity, then a depot and customers.")
    capacity = float(numbers(source, [found[0][0]], found[0][1][1:], "the capacity")[0])
    found = found[1 : 2 + _kept(source, customers, len(found) - 2)]
    lines = [n for n, _ in found]
    rows = [fields for _, fields in found]
    ids, *columns = columns_of(source, lines, rows, 7)
    values = np.array([numbers(source, lines, cells, "a value") for cells in columns[:6]]).T
    labels = node_ids(source, lines, ids, "the customer").tolist()
    if len(set(labels)) < len(labels):
        raise source.error("a customer is listed twice.")
    at_nodes = {"points": values[:, :2], "demand": values[:, 2]}
    at_nodes |= {"windows": values[:, 3:5], "service": values[:, 5]}
    cut = _rounded(distances(values[:, :2]), rounding or "tenths")
    return round_trip(labels, cut, at_nodes, capacity, source.name)


def read_tsplib(
    source: Source, customers: int | None = None, rounding: str | None = None
) -> RouteProblem:
    """A node's weight is a negative prize. The depot is the first node unless a section says so."""
    keys, sections = _parts(source)
    size = int(keys["DIMENSION"]) if re.fullmatch("[0-9]{1,9}", keys.get("DIMENSION", "")) else 0
    if size < 2:
        raise source.error("DIMENSION must be a whole number, and at least 2.")
    source.check_size(size, "nodes")
    count = 1 + _kept(source, customers, size - 1)
    present = [name for name in _SECTIONS if name in sections]
    at = {name: _by_node(source, name, sections.pop(name), size) for name in present}
    prize = sum(at[name][:, 0] for name in ("PROFIT", "PRIZE") if name in at) + np.zeros(size)
    if (weights := sections.pop("NODE_WEIGHT", None)) is not None:
        is_bare = len(weights) == size
        prize -= weights if is_bare else _by_node(source, "NODE_WEIGHT", weights, size)[:, 0]
    matrix = sections.pop("EDGE_WEIGHT", None)
    depots = [each for each in sections.pop("DEPOT", np.ones(1)).tolist() if each != -1]
    if len(depots) != 1 or depots[0] not in range(1, size + 1):
        raise source.error("it must have one depot, among its nodes.")
    unknown = [name for name in keys if not _KEYS.fullmatch(name) and name not in _LONGEST]
    kind = keys.get("TYPE", "")
    if not _TYPES.match(kind):
        unknown.append(f"TYPE {kind}")
    if "SERVICE_TIME" in keys.keys() & at.keys():
        unknown.append("two kinds of SERVICE_TIME")
    for name in [*sections.keys() - {"DISPLAY_DATA"}, *unknown]:
        raise source.error(f"robustsp does not know what to make of its {name}.")
    is_a_customer = np.arange(1, size + 1) != depots[0]
    if "SERVICE_TIME" in keys:
        at["SERVICE_TIME"] = _number(source, keys, "SERVICE_TIME") * is_a_customer[:, None]
    order = np.argsort(is_a_customer, kind="stable")[:count]
    at_nodes = {_NAMES[name]: np.squeeze(at[name][order]) for name in _NAMES.keys() & at.keys()}
    at_nodes |= {"prize": prize[order]} if prize.any() else {}
    capacity = _number(source, keys, "CAPACITY") if "CAPACITY" in keys else math.inf
    if matrix is None:
        distance = _measured(source, keys, at_nodes.get("points"), rounding)
    elif rounding is not None:
        raise source.error("it lists its distances, so there are none for rounding.")
    else:
        distance = _listed(source, keys, matrix, size)[np.ix_(order, order)]
    longest = _longest(source, keys, at_nodes)
    is_open = "O" in kind.partition("VRP")[0]
    labels = (order + 1).tolist()
    return round_trip(labels, distance, at_nodes, capacity, source.name, longest, is_open)


def _longest(source: Source, keys: dict[str, str], at_nodes: dict[str, Any]) -> dict[str, float]:
    longest: dict[str, float] = {}
    for key in keys.keys() & _LONGEST.keys():
        name = "duration" if _LONGEST[key] else "distance"
        opens = at_nodes["windows"][:, 0] if "windows" in at_nodes else np.zeros(1)
        if _LONGEST[key] and opens.max() > opens[0]:
            raise source.error(f"its {key} would count waiting, which depends on when one leaves.")
        longest[name] = min(_number(source, keys, key), longest.get(name, math.inf))
    return dict(sorted(longest.items()))


def _kept(source: Source, customers: int | None, most: int) -> int:
    count = most if customers is None else check_whole("customers", customers, 1, most)
    source.check_size(count * (count + 1), "arcs")
    return count


def _number(source: Source, keys: dict[str, str], name: str) -> float:
    try:
        return float(keys[name])
    except ValueError:
        raise source.error(f"{name} is {keys[name][:40]!r}, which is not a number.") from None


def _parts(source: Source) -> tuple[dict[str, str], dict[str, Floats]]:
    """The values of the lines KEY : value, and the numbers of each section."""
    keys: dict[str, str] = {}
    cells: dict[str, tuple[list[int], list[str]]] = {}
    name = None
    for number, line in enumerate(source.text.split("\n"), start=1):
        if section := re.match(r"(?i)\s*([A-Z_]+)_SECTION\b", line):
            if (name := section[1].upper()) in cells:
                raise source.error(f"it has a second {name}_SECTION.", number)
            cells[name] = [], []
        elif pair := re.match(r"(?i)\s*([A-Z_]+)\s*:(.*)", line):
            key = pair[1].upper()
            value = pair[2].strip().upper()
            name = None
            if keys.setdefault(key, value) != value and key not in ("COMMENT", "NAME"):
                raise source.error(f"it has a second {key}.", number)
        elif line.strip().upper() == "EOF":
            break
        elif name is not None:
            cells[name][0].extend([number] * len(line.split()))
            cells[name][1].extend(line.split())
        elif line.strip():
            raise source.error("this line belongs to no section.", number)
    return keys, {name: numbers(source, *own, f"a value of {name}") for name, own in cells.items()}


def _by_node(source: Source, name: str, values: Floats, size: int) -> Floats:
    width = 1 + _SECTIONS.get(name, 1)
    if len(values) != size * width or sorted(values[::width]) != list(range(1, size + 1)):
        raise source.error(f"{name}_SECTION needs {width} numbers for each of {size} nodes.")
    table = values.reshape(size, width)
    return table[table[:, 0].argsort(), 1:]


def _listed(source: Source, keys: dict[str, str], given: Floats, size: int) -> Floats:
    form = keys.get("EDGE_WEIGHT_FORMAT", "FULL_MATRIX")
    if form not in ("FULL_MATRIX", *_TRIANGLES):
        raise source.error(f"robustsp does not read the EDGE_WEIGHT_FORMAT {form}.")
    half = size * (size + 1) // 2
    wanted = size**2 if form == "FULL_MATRIX" else half - size * abs(_TRIANGLES[form])
    if len(given) != wanted:
        raise source.error(f"a {form} has {wanted:,} weights, but it has {len(given):,}.")
    triangle = np.tril_indices if form.startswith("LOWER") else np.triu_indices
    rows, columns = triangle(size, _TRIANGLES.get(form, -size))
    full = np.zeros((size, size))
    full[columns, rows] = given
    full[rows, columns] = given
    return full


def _measured(
    source: Source, keys: dict[str, str], points: Floats | None, rounding: str | None
) -> Floats:
    kind = keys.get("EDGE_WEIGHT_TYPE", "")
    if points is None or kind not in _WEIGHT_TYPES:
        raise source.error(
            "it needs an EDGE_WEIGHT_SECTION, or coordinates of type "
            f"{', '.join(_WEIGHT_TYPES)}; not {kind!r}."
        )
    exact = distances(points) / (10**0.5 if kind == "ATT" else 1)
    return _rounded(exact, rounding or _WEIGHT_TYPES[kind])


def _rounded(exact: Floats, rounding: str) -> Floats:
    return _ROUNDINGS[check_choice("rounding", rounding, _ROUNDINGS)](exact)
