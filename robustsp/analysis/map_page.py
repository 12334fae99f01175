"""The data that map.html draws. Its figures are worded here, and not by the page."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from robustsp.analysis import figures_shown
from robustsp.analysis.figures_shown import Units, counted_in, headcount
from robustsp.analysis.routes_shown import (
    MOST_JUDGED,
    Drawn,
    Loads,
    colour_of,
    loads_of,
    outside_crowds,
)
from robustsp.arrays import Floats
from robustsp.io.write import mapped_lines
from robustsp.network import Network, points_of, topology_of
from robustsp.network.arc_table import recognised
from robustsp.network.geography import in_degrees, is_on_earth, unwrapped
from robustsp.result import Result

_MOST_STREETS = 30_000
_MOST_STEPS = 2_000_000  # The arcs of all paths together, which then take about 10 MB.
_BUSIEST = 10
_LEAST_COLOURS = 40
_NAMES = ("name", "street", "street_name", "road_name", "fullname", "full_name", "st_name", "ref")


class Page:
    """`lines` has those of the arcs that the paths use."""

    def __init__(
        self, network: Network, routes: list[Drawn], lines: dict[int, Floats], units: Units
    ) -> None:
        self._network = network
        self._routes = routes
        self._units = units
        self._topology = topology_of(network)
        self._names = _street_names(network)
        self._on_earth = is_on_earth(network.crs, points_of(network))
        self._points = in_degrees(points_of(network), network.crs)
        # Paths that cross the antimeridian are drawn east of it, in one piece.
        along = np.concatenate(list(lines.values()))
        self._is_eastward = self._on_earth and unwrapped(along) is not along
        self._used = {*lines, *(row for route in routes if route.judged for row in route.rival)}
        rows = sorted({*self._used, *self._nearest_streets(list(lines))})
        placed = zip(rows, mapped_lines(network, rows), strict=True)
        self._lines = {row: line for row, line in placed if np.isfinite(line).all()}
        self._used &= self._lines.keys()
        self._streets_at: dict[int, set[str]] = defaultdict(set)
        for row in filter(self._names.__getitem__, rows):
            for node in self._ends_of(row):
                self._streets_at[node].add(self._names[row])

    def title(self) -> str:
        if len({route.ends for route in self._routes}) > 1:
            return headcount(self._routes)
        start, end = (self._topology.numbers[label] for label in self._routes[0].ends)
        if start == end:
            return f"Round trip from {self._node(start)}"
        return f"{self._node(start)} to {self._node(end)}"

    def data(self) -> dict[str, Any]:
        routes = self._routes
        numbers = self._topology.numbers
        loads = loads_of(self._network, routes)
        shown = dict.fromkeys(route.sender for route in outside_crowds(routes, loads))
        senders, notes = self._senders(loads, shown)
        nodes = {numbers[end] for route in routes for end in route.ends}
        nodes |= {node for row in self._used for node in self._ends_of(row)}
        wholes = {id(each.whole): (each, each.whole) for each in routes if each.whole is not None}
        if any(whole.flows for _, whole in wholes.values()):
            notes.append("A flow that sends nothing has no path, and is not listed.")
        if len(self._lines) < len(self._topology):
            notes.append(
                f"Left out: {len(self._topology) - len(self._lines):,} arcs that no path uses, "
                "which lie farthest away or have no coordinates."
            )
        return {
            "onEarth": self._on_earth,
            "isFromOsm": "osmid" in self._network.arcs,
            "colours": [colour_of(n) for n in range(max(_LEAST_COLOURS, len(shown)))],
            "nodes": {n: [self._node(n), self._rounded(self._points[[n]])[0]] for n in nodes},
            "arcs": {row: self._arc(row) for row in self._lines},
            "summary": [
                line for own in wholes.values() for line in figures_shown.summary(*own, self._units)
            ],
            "loads": [self._loads(each) for each in loads if len(each.rows)],
            "senders": senders,
            "shown": len(shown),
            "notes": notes,
        }

    def _senders(self, loads: list[Loads], shown: dict[str, Any]) -> tuple[list[Any], list[str]]:
        """Each trip, flow or plain path: first those that are shown, and then the largest.

        It is a list of its name, its ends, its amount and its paths; and each of those is a list of
        its arcs, its amount and perhaps its details. Names for these would double a city's page.
        """
        routes = self._routes
        details, notes = self._details()
        counts = [each for each in loads if counted_in(each)]
        uncounted = {id(route) for each in counts for route in each.routes}
        places = defaultdict(list)
        totals: dict[str, float] = defaultdict(float)
        for place, route in enumerate(routes):
            places[route.sender].append(place)
            totals[route.sender] += route.amount or 0.0
        senders: list[Any] = []
        steps = 0
        for name in {**shown, **dict.fromkeys(sorted(totals, key=lambda name: -totals[name]))}:
            first = routes[places[name][0]]
            steps += sum(len(routes[place].arcs) for place in places[name])
            if steps > _MOST_STEPS and name not in shown:
                notes.append(
                    f"Left out: the smallest {len(places) - len(senders):,} trips or flows cannot "
                    "be found by name. The loads include them."
                )
                break
            has_amount = first.amount is not None and id(first) not in uncounted
            total = self._units.load(totals[name]) if has_amount else ""
            paths = []
            for place in places[name]:
                own = self._units.load(routes[place].amount or 0) if len(places[name]) > 1 else ""
                paths.append([routes[place].arcs.tolist(), own, *details.get(place, [])])
            ends = [self._topology.numbers[end] for end in first.ends]
            senders.append([name, *ends, total, paths])
        return senders, notes

    def _details(self) -> tuple[dict[int, list[Any]], list[str]]:
        """The figures of each path that was judged, by its place; and what to say of them all."""
        verdicts = figures_shown.verdicts_on(self._routes)
        figures = figures_shown.compared(self._routes, verdicts, self._units)
        hurts = figures_shown.hurts(self._routes, verdicts, self._units)
        tables = defaultdict(list)
        for figure in figures:
            for place, text in figure.texts().items():
                tables[place].append((figure.name, text))
        details = {}
        for place, table in tables.items():
            route = self._routes[place]
            if isinstance(route.judged, Result):
                table.append(("for its own problem", figures_shown.proof_of(route.judged)))
            rival = route.rival if self._used.issuperset(route.rival) else []
            own = {"figures": table, "hurts": list(hurts.get(place, {}).items()), "rival": rival}
            details[place] = [own]
        notes = figures_shown.meanings(figures)
        if any(route.model is not None and route.judged is None for route in self._routes):
            notes.append(
                f"Left out: only {MOST_JUDGED:,} paths, those of the largest trips and flows, have "
                "figures such as their cost."
            )
        return details, notes

    def _loads(self, loads: Loads) -> dict[str, Any]:
        counted = counted_in(loads)
        rows = loads.rows.tolist()
        values = loads.by_row[rows].tolist()
        most = values[0]

        def described(load: float) -> list[Any]:
            return [round(load / most, 6), self._units.load(load, counted)]

        # The pieces of one street, or its two directions, would fill the list.
        busiest: dict[Any, int] = {}
        for row in rows:
            busiest.setdefault(self._names[row] or frozenset(self._ends_of(row)), row)
        smaller = {float(f"{most * share:.1g}") for share in (0.5, 0.1)}
        key = [most, *(each for each in sorted(smaller)[::-1] if each >= 1 or not counted)]
        return {
            "name": f"{loads.name}Loads of {headcount(loads.routes)}",
            "prefix": loads.name,
            "isShown": loads.is_a_crowd,
            "key": list(map(described, key)),
            "arcs": dict(zip(rows, map(described, values), strict=True)),
            "busiest": list(busiest.values())[:_BUSIEST],
        }

    def _arc(self, row: int) -> list[Any]:
        """Its line and its street; and if a path uses it, its words and its ends."""
        arc = [self._rounded(self._lines[row]), self._names[row]]
        return [*arc, self._words(row), *self._ends_of(row)] if row in self._used else arc

    def _words(self, row: int) -> str:
        """Nodes that are numbers mean less than a direction and the next street."""
        name = self._names[row]
        tail, head = self._topology.edges([row])[0][:2]
        if not (name and self._on_earth) or isinstance(tail, str):
            return f"{name} {tail} → {head}".strip()
        start, end = self._lines[row][[0, -1]]
        east = ((end[0] - start[0] + 180) % 360 - 180) * math.cos(math.radians(start[1]))
        north = end[1] - start[1]
        ways = {"east": east, "west": -east, "north": north, "south": -north}
        crossing = min(self._streets_at[self._ends_of(row)[1]] - {name}, default="")
        return f"{name}, {max(ways, key=ways.__getitem__)}bound" + f" to {crossing}" * bool(
            crossing
        )

    def _node(self, node: int) -> str:
        label = self._topology.nodes[node]
        streets = sorted(self._streets_at[node])
        if isinstance(label, str) or not streets:
            return label if isinstance(label, str) else f"node {label}"
        return " at ".join(streets[:2]) + f" (node {label})" * (len(streets) == 1)

    def _ends_of(self, row: int) -> tuple[int, int]:
        return int(self._topology.tail[row]), int(self._topology.head[row])

    def _nearest_streets(self, used: list[int]) -> list[int]:
        """The arcs nearest to the middle of the paths."""
        topology = self._topology
        points = points_of(self._network)
        along = points[topology.tail[used]]
        away = np.abs(points - (along.min(axis=0) + along.max(axis=0)) / 2).max(axis=1)
        away = np.maximum(away[topology.tail], away[topology.head])
        return away.argsort(kind="stable")[:_MOST_STREETS].tolist()

    def _rounded(self, line: Floats) -> list[Any]:
        """Leaflet wants y before x."""
        line = np.c_[line[:, 0] % 360, line[:, 1]] if self._is_eastward else line
        return line[:, ::-1].round(6).tolist()


def _street_names(network: Network) -> list[str]:
    column = recognised(network.arcs.columns, *_NAMES)
    cells = [None] * len(network.arcs) if column is None else network.arcs[column].tolist()
    names = (" / ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in cells)
    return [name if isinstance(name, str) else "" for name in names]
