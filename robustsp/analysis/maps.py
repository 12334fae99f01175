"""Paths as GeoJSON, and as a web page that needs no network."""

from __future__ import annotations

import html
import json
import re
import warnings
from functools import partial
from importlib import resources
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.analysis.routes_shown import COLOURS, Drawn, Results, drawn
from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, InputWarning, check_choice
from robustsp.files import PathLike, write_text
from robustsp.instances.write import line_feature, mapped_lines, write_features
from robustsp.network import Network, points_of, topology_of
from robustsp.network.arc_table import recognised
from robustsp.network.geography import is_on_earth, unwrapped
from robustsp.result import as_text

_MOST_STREETS = 30_000
_NAMES = ("name", "street", "street_name", "road_name", "fullname", "full_name", "st_name", "ref")
_IN_THE_UNIT = {"cost", "cost at worst", "highest cost", "largest regret", "risk", "objective"}
_IN_THE_UNIT |= {"mean", "standard deviation"}


def write_map(
    results: Results,
    path: PathLike,
    *,
    network: Network | None = None,
    base_map: bool = False,
    title: str | None = None,
    unit: str = "",
) -> None:
    """Write one result, a list, or a dictionary by name, as `.geojson` or as an `.html` page.

    The page shows the paths on the streets around them, each with its figures and the arcs that
    hurt it, and works offline. With `base_map`, it also shows OpenStreetMap's tiles, once a web
    server serves it. Paths that are only evaluations or lists of arcs need their `network`. The
    `unit`, such as `"s"`, is that of the objective.

    Parameters
    ----------
    results
        One result, a list of them, or a dictionary by name.
    path
        The file, ending in `.html` or `.geojson`.
    network
        The network, for paths that do not know theirs.
    base_map
        Show OpenStreetMap's tiles too.
    title
        The page's heading; by default the two ends.
    unit
        What the objective is measured in.

    Returns
    -------
    None
        The file is written whole, or not at all.
    """
    ending = check_choice("map file ending", Path(path).suffix.lower(), (".html", ".geojson"))
    network, routes = drawn(results, network)
    points = points_of(network)
    on_earth = is_on_earth(network.crs, points)
    lines = [_line(network, route) for route in routes]
    if not on_earth and (base_map or ending == ".geojson"):
        message = "the coordinates are in no known reference system, so they will not match a map."
        warnings.warn(f"{message} Set network.crs.", InputWarning, stacklevel=2)
    if ending == ".geojson":
        return write_features(path, list(map(line_feature, lines, map(_properties, routes))))
    streets, names = _streets(network, routes), _street_names(network)
    # Paths that cross the antimeridian are drawn east of it, in one piece.
    along = np.concatenate(lines)
    rounded = partial(_rounded, eastward=on_earth and unwrapped(along) is not along)
    by_name: dict[str, list[Any]] = {}
    for row, line in zip(streets, rounded(mapped_lines(network, streets)), strict=True):
        by_name.setdefault(names[row], []).append(line)
    data = {
        "onEarth": on_earth,
        "baseMap": bool(base_map and on_earth),
        "streets": list(by_name.items()),
        "routes": [
            _described(network, route, names, unit, rounded) | {"line": line, "colour": colour}
            for route, line, colour in zip(routes, rounded(lines), cycle(COLOURS), strict=False)
        ],
    }
    leaflet, first = resources.files("xstatic.pkg.leaflet") / "data", routes[0]
    # Nodes that a reader has numbered mean less than the streets that they are on.
    ends = [
        end if isinstance(end, str) else names[row] or end
        for end, row in zip(first.ends, (first.arcs[0], first.arcs[-1]), strict=True)
    ]
    parts = {
        "TITLE": html.escape(str(title or f"{ends[0]} to {ends[1]}")),
        "LEAFLET_CSS": (leaflet / "leaflet.css").read_text("utf-8"),
        "LEAFLET_JS": (leaflet / "leaflet.js").read_text("utf-8").split("//# source")[0],
        "DATA": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    page = (resources.files("robustsp.analysis") / "map.html").read_text("utf-8")
    return write_text(path, re.sub(r"\{\{(\w+)\}\}", lambda name: parts[name[1]], page))


def _line(network: Network, route: Drawn) -> Floats:
    if not route.arcs:
        raise InputError(f"{route.name} starts where it ends, so there is nothing to map.")
    first, *others = mapped_lines(network, route.arcs)
    if not np.isfinite(line := np.concatenate([first, *(each[1:] for each in others)])).all():
        raise InputError(f"a node of {route.name} has no coordinates; give the network some.")
    return line


def _properties(route: Drawn) -> dict[str, Any]:
    ends = {"name": route.name, "source": route.ends[0], "target": route.ends[1]}
    arcs, hurts = ([row - route.shift for row in rows] for rows in (route.arcs, route.hurts))
    return route.figures | ends | {"arcs": arcs, "arcs that hurt": hurts}


def _street_names(network: Network) -> list[str]:
    column = recognised(network.arcs.columns, *_NAMES)
    cells = [None] * len(network.arcs) if column is None else network.arcs[column].tolist()
    names = (" / ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in cells)
    return [name if isinstance(name, str) else "" for name in names]


def _described(
    network: Network, route: Drawn, names: list[str], unit: str, rounded: Any
) -> dict[str, Any]:
    rows, hurts = list(route.hurts), []
    lines, edges = rounded(mapped_lines(network, rows)), topology_of(network).edges(rows)
    for row, line, edge in zip(rows, lines, edges, strict=True):
        text = f"{names[row]} {edge[0]} → {edge[1]}: {route.hurts[row]}"
        hurts.append({"text": text.strip(), "line": line})
    figures = [
        [name, as_text(value) + f" {unit}" * bool(unit and name in _IN_THE_UNIT)]
        for name, value in route.figures.items()
    ]
    if unit and "second moment" in route.figures:
        figures[0][1] += f" {unit}²"
    via = [name for name, _ in groupby(filter(None, (names[row] for row in route.arcs)))]
    own = {"name": route.name, "ends": list(map(str, route.ends)), "via": via}
    return own | {"figures": figures, "hurts": hurts}


def _streets(network: Network, routes: list[Drawn]) -> Ints:
    """The arcs nearest to the middle of the paths."""
    topology, points = topology_of(network), points_of(network)
    along = points[topology.tail[[arc for route in routes for arc in route.arcs]]]
    away = np.abs(points - (along.min(axis=0) + along.max(axis=0)) / 2).max(axis=1)
    away = np.maximum(away[topology.tail], away[topology.head])
    return away.argsort(kind="stable")[: min(_MOST_STREETS, np.isfinite(away).sum())]


def _rounded(lines: list[Floats], eastward: bool) -> list[Any]:
    """Leaflet wants y before x."""
    lines = [np.c_[line[:, 0] % 360, line[:, 1]] for line in lines] if eastward else lines
    return [line[:, ::-1].round(6).tolist() for line in lines]
