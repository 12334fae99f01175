"""Paths as GeoJSON, and as a web page that needs no network."""

from __future__ import annotations

import html
import json
import re
from functools import partial
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.analysis import figures_shown
from robustsp.analysis.figures_shown import Unit, Units, amount
from robustsp.analysis.routes_shown import Drawn, Results, colour_of, drawn, loads_of
from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice
from robustsp.files import PathLike, write_text
from robustsp.io.write import check_on_earth, line_feature, mapped_lines, write_features
from robustsp.network import Network, points_of, topology_of
from robustsp.network.arc_table import recognised
from robustsp.network.geography import is_on_earth, unwrapped

_MOST_STREETS = 30_000
_NAMES = ("name", "street", "street_name", "road_name", "fullname", "full_name", "st_name", "ref")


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
    A model with more than ten paths is shown as the load on each arc; in GeoJSON, only if some are
    trips of `add_trips`.

    Parameters
    ----------
    network
        The network, for evaluations and lists of arcs, which do not know theirs.
    base_map
        Show OpenStreetMap's tiles too, once a web server serves the page.
    title
        The page's heading; by default the two ends.
    unit
        What the objective is measured in, such as `"s"`. Or a dictionary with the units of columns,
        of paths, of the `"load"` and of a model's `"objective"`. A column such as `length_km` needs
        none.
    """
    ending = check_choice("map file ending", Path(path).suffix.lower(), (".html", ".geojson"))
    network, routes = drawn(results, network)
    on_earth = is_on_earth(network.crs, points_of(network))
    is_a_page = ending == ".html"
    loads = loads_of(routes)
    if not is_a_page and all(route.demand is None for route in routes):
        loads = None
    if loads is None:
        lines = [_line(network, route.name, route.arcs) for route in routes]
    else:
        lines = _lines_of_arcs(network, "the paths", list(loads))
    if is_a_page and base_map:
        check_on_earth(network, "a base map", "do without it")
    if not is_a_page:
        check_on_earth(network, "GeoJSON", "write an .html page")
        properties = map(_properties, routes) if loads is None else _of_loads(network, loads)
        return write_features(path, list(map(line_feature, lines, properties)))
    # Paths that cross the antimeridian are drawn east of it, in one piece.
    along = np.concatenate(lines)
    page = _Page(network, routes, Units(unit, routes), on_earth and unwrapped(along) is not along)
    data = page.of_paths(lines) if loads is None else page.of_loads(loads, lines)
    data |= {"onEarth": on_earth, "baseMap": bool(base_map), "streets": page.streets()}
    data["isFromOsm"] = "osmid" in network.arcs
    leaflet = resources.files("xstatic.pkg.leaflet") / "data"
    parts = {
        "TITLE": html.escape(str(title or page.title())),
        "LEAFLET_CSS": (leaflet / "leaflet.css").read_text("utf-8"),
        "LEAFLET_JS": (leaflet / "leaflet.js").read_text("utf-8").split("//# source")[0],
        "DATA": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    template = (resources.files("robustsp.analysis") / "map.html").read_text("utf-8")
    return write_text(path, re.sub(r"\{\{(\w+)\}\}", lambda name: parts[name[1]], template))


class _Page:
    """The data that map.html draws."""

    def __init__(self, network: Network, routes: list[Drawn], units: Units, eastward: bool) -> None:
        self._network = network
        self._routes = routes
        self._units = units
        self._topology = topology_of(network)
        self._names = _street_names(network)
        self._rounded = partial(_rounded, eastward=eastward)

    def title(self) -> str:
        if len({route.ends for route in self._routes}) > 1:
            return f"{len(self._routes):,} trips"
        start, end = self._ends(self._routes[0])
        is_round = len(set(self._routes[0].ends)) == 1
        return f"Round trip from {start}" if is_round else f"{start} to {end}"

    def streets(self) -> list[tuple[str, list[Any]]]:
        rows = _streets(self._network, self._routes)
        by_name: dict[str, list[Any]] = {}
        for row, line in zip(rows, self._rounded(mapped_lines(self._network, rows)), strict=True):
            by_name.setdefault(self._names[row], []).append(line)
        return list(by_name.items())

    def of_paths(self, lines: list[Floats]) -> dict[str, Any]:
        figures = figures_shown.compared(self._routes, self._units)
        texts = [(figure.name, figure.texts()) for figure in figures]
        routes = [
            self._described(route)
            | {"line": line, "colour": colour_of(n)}
            | {"figures": [(name, own[n]) for name, own in texts if n in own] + _status(route)}
            for n, (route, line) in enumerate(zip(self._routes, self._rounded(lines), strict=True))
        ]
        notes = figures_shown.meanings(figures)
        return {"routes": routes, "loads": [], "summary": self._summary(), "notes": notes}

    def of_loads(self, loads: dict[int, float], lines: list[Floats]) -> dict[str, Any]:
        most = max(loads.values())
        unit = self._units.of_column("load")
        arcs = [
            {"text": f"{self._arc(row)}: {amount(load, unit)}", "share": load / most, "line": line}
            for (row, load), line in zip(loads.items(), self._rounded(lines), strict=True)
        ]
        summary = [*self._summary(), ("largest load", amount(most, unit))]
        note = "An arc's load is the demand of all trips that use it. A wider line has more."
        arcs.sort(key=lambda arc: -arc["share"])
        return {"routes": [], "loads": arcs, "summary": summary, "notes": [note]}

    def _summary(self) -> list[tuple[str, str]]:
        wholes = {id(route.whole): route for route in self._routes if route.whole is not None}
        return [
            (f"{route.name.partition(': ')[0]}: " * (len(wholes) > 1) + name, text)
            for route in wholes.values()
            if route.whole is not None
            for name, text in figures_shown.summary(route.whole, self._units)
        ]

    def _described(self, route: Drawn) -> dict[str, Any]:
        words = figures_shown.hurts_in_words(route, self._units)
        lines = self._rounded(mapped_lines(self._network, list(words)))
        hurts = [
            {"text": f"{self._arc(row)}: {words[row]}", "line": line}
            for row, line in zip(words, lines, strict=True)
        ]
        via = [name for name, _ in groupby(filter(None, (self._names[r] for r in route.arcs)))]
        rival = self._rounded(mapped_lines(self._network, route.rival))
        own = {"name": route.name, "ends": self._ends(route), "via": via, "hurts": hurts}
        return own | {"rival": rival if np.isfinite([p for r in rival for p in r]).all() else []}

    def _arc(self, row: int) -> str:
        tail, head = self._topology.edges([row])[0][:2]
        return f"{self._names[row]} {tail} → {head}".strip()

    def _ends(self, route: Drawn) -> list[str]:
        """Nodes that are numbers mean less than the streets that meet there."""
        topology = self._topology
        texts = []
        for label in route.ends:
            node = topology.numbers[label]
            meeting = np.flatnonzero((topology.tail == node) | (topology.head == node)).tolist()
            streets = sorted({self._names[row] for row in meeting} - {""})
            if isinstance(label, str) or not streets:
                texts.append(label if isinstance(label, str) else f"node {label}")
            else:
                texts.append(" at ".join(streets[:2]) + f" (node {label})" * (len(streets) == 1))
        return texts


def _status(route: Drawn) -> list[tuple[str, str]]:
    """Whether the path is proved best for its own problem. A model says so once for all."""
    if "status" not in route.figures or route.whole is not None:
        return []
    is_proved = route.figures["status"] == "optimal"
    return [("for its own problem", "proved best" if is_proved else "not proved best")]


def _line(network: Network, name: str, arcs: list[int]) -> Floats:
    first, *others = _lines_of_arcs(network, name, arcs)
    return np.concatenate([first, *(each[1:] for each in others)])


def _lines_of_arcs(network: Network, name: str, arcs: list[int]) -> list[Floats]:
    if not arcs:
        raise InputError(f"{name} starts where it ends, so there is nothing to map.")
    lines = mapped_lines(network, arcs)
    if not np.isfinite(np.concatenate(lines)).all():
        raise InputError(f"a node of {name} has no coordinates; give the network some.")
    return lines


def _of_loads(network: Network, loads: dict[int, float]) -> list[dict[str, Any]]:
    edges = topology_of(network).edges(list(loads))
    return [
        {"arc": row, "tail": edge[0], "head": edge[1], "load": load}
        for (row, load), edge in zip(loads.items(), edges, strict=True)
    ]


def _properties(route: Drawn) -> dict[str, Any]:
    ends = {"name": route.name, "source": route.ends[0], "target": route.ends[1]}
    arcs, hurts = ([row - route.shift for row in rows] for rows in (route.arcs, route.hurts))
    more = {} if route.share is None else {"share": route.share}
    if route.promise is not None:
        more = {"promised": route.promise.deadline, "level": route.promise.level}
    return route.figures | more | ends | {"arcs": arcs, "arcs that hurt": hurts}


def _street_names(network: Network) -> list[str]:
    column = recognised(network.arcs.columns, *_NAMES)
    cells = [None] * len(network.arcs) if column is None else network.arcs[column].tolist()
    names = (" / ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in cells)
    return [name if isinstance(name, str) else "" for name in names]


def _streets(network: Network, routes: list[Drawn]) -> Ints:
    """The arcs nearest to the middle of the paths."""
    topology = topology_of(network)
    points = points_of(network)
    along = points[topology.tail[[arc for route in routes for arc in route.arcs]]]
    away = np.abs(points - (along.min(axis=0) + along.max(axis=0)) / 2).max(axis=1)
    away = np.maximum(away[topology.tail], away[topology.head])
    return away.argsort(kind="stable")[: min(_MOST_STREETS, np.isfinite(away).sum())]


def _rounded(lines: list[Floats], eastward: bool) -> list[Any]:
    """Leaflet wants y before x."""
    lines = [np.c_[line[:, 0] % 360, line[:, 1]] for line in lines] if eastward else lines
    return [line[:, ::-1].round(6).tolist() for line in lines]
