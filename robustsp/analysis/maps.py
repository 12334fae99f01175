"""Paths as GeoJSON, and as a web page that needs no network."""

from __future__ import annotations

import html
import json
import re
import warnings
from importlib import resources
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.analysis.routes_shown import COLOURS, Drawn, Results, drawn
from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, InputWarning, check_choice
from robustsp.files import PathLike, write_text
from robustsp.instances.write import line_feature, mapped_lines, write_features
from robustsp.network import Network, points_of, topology_of
from robustsp.network.geography import is_geographic
from robustsp.result import as_text

_MOST_STREETS = 30_000


def write_map(
    results: Results, path: PathLike, *, network: Network | None = None, base_map: bool = False
) -> None:
    """Write one result, a list, or a dictionary by name, as `.geojson` or as an `.html` page.

    The page shows the paths on the streets around them, each with its figures and the arcs that
    hurt it, and works offline. With `base_map`, it also fetches tiles from OpenStreetMap. Paths
    that are only evaluations or lists of arcs need their `network`. Returns nothing.
    """
    ending = check_choice("map file ending", Path(path).suffix.lower(), (".html", ".geojson"))
    network, routes = drawn(results, network)
    points = points_of(network)
    on_earth = network.crs is not None or is_geographic(None, points)
    lines = [_line(network, route) for route in routes]
    if not on_earth and (base_map or ending == ".geojson"):
        message = "the coordinates are in no known reference system, so they will not match a map."
        warnings.warn(f"{message} Set network.crs.", InputWarning, stacklevel=2)
    if ending == ".geojson":
        return write_features(path, list(map(line_feature, lines, map(_properties, routes))))
    data = {
        "onEarth": on_earth,
        "baseMap": bool(base_map and on_earth),
        "streets": _rounded(mapped_lines(network, _streets(network, routes))),
        "routes": [
            _described(network, *each) for each in zip(routes, lines, cycle(COLOURS), strict=False)
        ],
    }
    leaflet, ends = resources.files("xstatic.pkg.leaflet") / "data", routes[0].ends
    parts = {
        "TITLE": html.escape(f"{ends[0]} to {ends[1]}"),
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


def _described(network: Network, route: Drawn, line: Floats, colour: str) -> dict[str, Any]:
    rows, names = list(route.hurts), network.arcs.get("name")
    places = [f"{edge[0]} → {edge[1]}" for edge in topology_of(network).edges(rows)]
    streets = ["" if names is None else names.iloc[row] for row in rows]
    hurts = [
        {"text": f"{street if isinstance(street, str) else ''} {place}: {why}".strip(), "line": own}
        for street, place, why, own in zip(
            streets,
            places,
            route.hurts.values(),
            _rounded(mapped_lines(network, rows)),
            strict=True,
        )
    ]
    figures = [[name, as_text(value)] for name, value in route.figures.items()]
    ends = list(map(str, route.ends))
    own = {"name": route.name, "colour": colour, "line": _rounded([line])[0], "ends": ends}
    return own | {"figures": figures, "hurts": hurts}


def _streets(network: Network, routes: list[Drawn]) -> Ints:
    """The arcs nearest to the middle of the paths."""
    topology, points = topology_of(network), points_of(network)
    along = points[topology.tail[[arc for route in routes for arc in route.arcs]]]
    away = np.abs(points - (along.min(axis=0) + along.max(axis=0)) / 2).max(axis=1)
    away = np.maximum(away[topology.tail], away[topology.head])
    return away.argsort(kind="stable")[: min(_MOST_STREETS, np.isfinite(away).sum())]


def _rounded(lines: list[Floats]) -> list[Any]:
    """Leaflet wants y before x."""
    return [line[:, ::-1].round(6).tolist() for line in lines]
