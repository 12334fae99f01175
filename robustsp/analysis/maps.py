"""Paths as GeoJSON, and as a web page that needs no network."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.analysis.figures_shown import Unit, Units, hurts, verdicts_on
from robustsp.analysis.map_page import Page
from robustsp.analysis.routes_shown import Drawn, Results, drawn, loads_of
from robustsp.arrays import Floats, joined
from robustsp.errors import InputError, check_choice
from robustsp.files import PathLike, write_text
from robustsp.io.write import check_on_earth, line_feature, mapped_lines, write_features
from robustsp.network import Network, points_of, topology_of
from robustsp.network.geography import in_degrees


def write_map(
    results: Results,
    path: PathLike,
    *,
    network: Network | None = None,
    base_map: bool = False,
    title: str | None = None,
    unit: Unit = "",
) -> None:
    """Write one result, a list, or a dictionary by name, as `.geojson` or as an `.html` page.

    The page shows the paths on the streets around them, with their figures and the arcs that hurt
    them, and works offline. Paths with the same ends are each judged by the others' problems too.
    Trips and flows also show the load on each arc, and a reader can find each by its name. Entries
    of a result's `paths` and `flows` can be mapped on their own.

    Parameters
    ----------
    network
        The network, for lists of arcs, which do not know theirs.
    base_map
        Show OpenStreetMap's tiles too, once a web server serves the page.
    title
        The page's heading; by default the two ends.
    unit
        What the objective is measured in, such as `"s"`; for a model, that is the model's own. Or a
        dictionary with the units of columns, of paths, of the `"load"` and of the `"objective"`. A
        column such as `length_km` needs none.
    """
    ending = check_choice("map file ending", Path(path).suffix.lower(), (".html", ".geojson"))
    network, routes = drawn(results, network)
    units = Units(unit, routes)
    lines = _lines_by_row(network, routes)
    if ending == ".geojson":
        check_on_earth(network, "GeoJSON", "write an .html page")
        return write_features(path, list(_features(network, routes, lines, units)))
    if base_map:
        check_on_earth(network, "a base map", "do without it")
    page = Page(network, routes, lines, units)
    data = page.data() | {"baseMap": bool(base_map)}
    leaflet = resources.files("xstatic.pkg.leaflet") / "data"
    parts = {
        "TITLE": html.escape(str(title or page.title())),
        "LEAFLET_CSS": (leaflet / "leaflet.css").read_text("utf-8"),
        "LEAFLET_JS": (leaflet / "leaflet.js").read_text("utf-8").split("//# source")[0],
        "DATA": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    template = (resources.files("robustsp.analysis") / "map.html").read_text("utf-8")
    return write_text(path, re.sub(r"\{\{(\w+)\}\}", lambda name: parts[name[1]], template))


def _lines_by_row(network: Network, routes: list[Drawn]) -> dict[int, Floats]:
    """The lines of all arcs that the paths use."""
    rows = np.unique(joined(route.arcs for route in routes))
    if not len(rows):
        raise InputError(f"{routes[0].name} starts where it ends, so there is nothing to map.")
    topology = topology_of(network)
    ends = [topology.numbers[end] for route in routes for end in route.ends]
    lines = mapped_lines(network, rows)
    if not np.isfinite(np.concatenate([*lines, points_of(network)[ends]])).all():
        raise InputError(
            "a node of these paths has no coordinates; give the network some, with the option "
            "coordinates."
        )
    return dict(zip(rows.tolist(), lines, strict=True))


def _features(
    network: Network, routes: list[Drawn], lines: dict[int, Floats], units: Units
) -> Iterator[dict[str, Any]]:
    """The loads of flows and of crowds, and then a line for each path."""
    topology = topology_of(network)
    for loads in loads_of(network, routes):
        has_flows = any(route.part is not None for route in loads.routes)
        if loads.routes[0].amount is None or not (loads.is_a_crowd or has_flows):
            continue
        owner = {"model": loads.name.removesuffix(": ")} if loads.name else {}
        rows = np.sort(loads.rows).tolist()
        for row, edge in zip(rows, topology.edges(rows), strict=True):
            arc = {"arc": row, "tail": edge[0], "head": edge[1], "load": loads.by_row[row]}
            yield line_feature(lines[row], {"layer": "loads"} | owner | arc)
    points = in_degrees(points_of(network), network.crs)
    harmful = hurts(routes, verdicts_on(routes), units)
    for place, route in enumerate(routes):
        # A trip that stays where it is gets a line of no length.
        pieces = [lines[row] for row in route.arcs.tolist()]
        pieces = pieces or [points[[topology.numbers[route.ends[0]]] * 2]]
        line = np.concatenate([pieces[0], *(each[1:] for each in pieces[1:])])
        yield line_feature(line, _properties(route, list(harmful.get(place, {}))))


def _properties(route: Drawn, harmful: list[int]) -> dict[str, Any]:
    own = {"layer": "paths", "name": route.sender, "source": route.ends[0], "target": route.ends[1]}
    own |= {"part": route.part, "amount": route.amount, "share": route.share}
    if route.promise is not None:
        own |= {"promised": route.promise.deadline, "level": route.promise.level}
    own["arcs"] = (route.arcs - route.shift).tolist()
    if route.judged is not None:
        own["arcs that hurt"] = [row - route.shift for row in harmful]
    return route.figures | {name: value for name, value in own.items() if value is not None}
