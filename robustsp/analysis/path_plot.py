"""Paths drawn on their network."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from robustsp.analysis import figures_shown
from robustsp.analysis.figures_shown import Units
from robustsp.analysis.plots import AS_TYPED, GREY, axes_or_new, legend_of
from robustsp.analysis.routes_shown import (
    COLOURS,
    Drawn,
    Loads,
    Results,
    colour_of,
    drawn,
    loads_of,
    outside_crowds,
)
from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.network import Network, lines_of, points_of, topology_of
from robustsp.network.geography import is_geographic
from robustsp.network.topology import Topology

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NODES_LAID_OUT = 300
_MOST_NODES_NAMED = 40
_MOST_ENDS_NAMED = 4
_DENSE = 9
_A_PATH = "robustsp path"
_WIDTHS_OF_LOADS = 5
_COLOURS_OF_LOADS = ["#8073ac", "#a6761d"]


def plot_path(result: Results, ax: Axes | None = None, *, network: Network | None = None) -> Axes:
    """Draw one result, a list, or a dictionary by name, and return the axes.

    A single result is shown with the rival or the arcs that hurt it. Lists of arcs need their
    `network`. Roads follow their shapes, and nodes lie at their coordinates; without those they are
    laid out by distance. Of a large network only the surroundings are shown. More than ten trips or
    flows are shown as the load on each arc; to see one of them on top, name it beside the result.
    A path starts at a circle and ends at a square.

    `ax` are the matplotlib axes to draw on; by default new ones. The same goes for every plot.
    """
    network, given = drawn(result, network)
    ax = axes_or_new(ax)
    topology = topology_of(network)
    crowds = [each for each in loads_of(network, given) if each.is_a_crowd]
    routes = outside_crowds(given, crowds)
    verdicts = figures_shown.verdicts_on(routes)
    units = Units("", routes)
    earlier = sum(line.get_gid() == _A_PATH for line in ax.lines)
    is_alone = len(routes) == 1 and not earlier and not crowds
    rival = routes[0].rival if is_alone else []
    hurts = figures_shown.hurts(routes, verdicts, units).get(0) if is_alone else None
    ends = list(dict.fromkeys(topology.numbers[end] for route in routes for end in route.ends))
    used = np.unique(joined([np.array(rival, np.intp), *(route.arcs for route in given)]))
    needed = joined([topology.tail[used], topology.head[used], np.array(ends, np.intp)])
    points = points_of(network)
    is_placed = bool(np.isfinite(points[needed]).all())
    points = points if is_placed else _laid_out(topology, needed)

    def draw(rows: Any, label: str | None = None, **style: Any) -> None:
        straight = np.stack([points[topology.tail[rows]], points[topology.head[rows]]], axis=1)
        lines = lines_of(network, rows) if is_placed and "geometry" in network.arcs else straight
        gap = np.full((1, 2), np.nan)
        strokes = np.concatenate([part for line in lines for part in (line, gap)] or [gap])
        ax.plot(*strokes.T, label=label, solid_capstyle="round", **style)

    if len(topology) > _DENSE * len(points):  # So many arcs would only make the picture grey.
        ax.plot(*points.T, "o", color=GREY, markersize=4)
    elif not earlier:
        draw(np.arange(len(topology)), color=GREY, linewidth=0.7, rasterized=len(topology) > 5000)
    for loads, colour in zip(crowds, cycle(_COLOURS_OF_LOADS)):
        for rows, label, width in _classes_of(loads, units):
            draw(rows, label, color=colour, linewidth=width, alpha=0.5 if routes else 1)
    headlines = _headlines(routes, figures_shown.compared(routes, verdicts, units))
    for number, route in enumerate(routes):
        # Later paths are narrower, so that a shared street shows them all.
        width = 3 if is_alone else 1.5 + min(2, 6 / len(routes)) * (len(routes) - 1 - number)
        name = f"path {earlier + 1}" if earlier and route.name == "path" else route.name
        label = name if is_alone else ": ".join(filter(None, [name, headlines[number]]))
        draw(route.arcs, label, color=colour_of(earlier + number), linewidth=width, gid=_A_PATH)
        for end, marker in zip(route.ends, "os", strict=True):
            style: dict[str, Any] = {
                "color": colour_of(earlier + number),
                "edgecolors": "black",
                "zorder": 3,
            }
            ax.scatter(*points[topology.numbers[end]], marker=marker, **style)
    if rival:
        draw(rival, "rival in the worst case", color=COLOURS[1], linewidth=1.6)
    elif hurts:
        draw(list(hurts), "hurts most in the worst case", color=COLOURS[1], linewidth=3)
    named = ends if len(ends) <= _MOST_ENDS_NAMED else []
    for node in range(len(points)) if len(points) <= _MOST_NODES_NAMED and not earlier else named:
        place: dict[str, Any] = {"xytext": (4, 4), "textcoords": "offset points", "fontsize": 9}
        ax.annotate(str(network.nodes[node]), points[node], **place, **AS_TYPED)
    trips = {
        (f"Round trip from {a}" if a == b else f"From {a} to {b}")
        for a, b in (route.ends for route in given)
    }
    title = [trips.pop() if len(trips) == 1 else "", headlines[0] if is_alone else ""]
    title += [f"{each.name}The loads of {figures_shown.headcount(each.routes)}" for each in crowds]
    ax.set_title("\n".join(filter(None, title)), **AS_TYPED)
    _frame(ax, points, needed, is_placed and is_geographic(network.crs, points), bool(earlier))
    legend_of(
        ax,
        loc="upper center",
        fontsize="small" if len(routes) > 4 else None,
        bbox_to_anchor=(0.5, 0),
        ncols=2 if max(map(len, headlines), default=0) < 24 else 1,
    )
    return ax


def _headlines(routes: list[Drawn], figures: list[figures_shown.Figure]) -> list[str]:
    """For each path, its amount, and its value in each of the problems shown."""
    leading = [(each.name, each.texts()) for each in figures if each.is_leading]
    has_amounts = any(each.amount not in (None, 1) or each.part is not None for each in routes)
    headlines = []
    for place, route in enumerate(routes):
        words = [f"{name} {texts[place]}" for name, texts in leading if place in texts][:2]
        if has_amounts and route.amount is not None:
            words.insert(0, f"amount {figures_shown.amount(route.amount)}")
        is_unproved = route.figures.get("status") == "feasible"
        headlines.append(", ".join(words) + " (not proved)" * is_unproved)
    return headlines


def _classes_of(loads: Loads, units: Units) -> Iterator[tuple[Ints, str, float]]:
    """The arcs in a few classes of equal range, each with its words and its line's width."""
    rows = loads.rows
    values = loads.by_row[rows]
    ranks = np.ceil(_WIDTHS_OF_LOADS * (values / values[:1]))
    counted = figures_shown.counted_in(loads)
    for rank in np.unique(ranks):
        most = units.load(values[ranks == rank].max(), counted)
        yield rows[ranks == rank], f"{loads.name}load up to {most}", 1.3 * rank


def _frame(ax: Axes, points: Floats, needed: Ints, on_earth: bool, widens: bool) -> None:
    shown = points[needed]
    # A degree of longitude is shorter than one of latitude.
    aspect = 1 / max(math.cos(math.radians(shown[:, 1].mean())), 0.05) if on_earth else 1.0
    ax.set_aspect(aspect)
    if len(points) > _MOST_NODES_LAID_OUT:  # The path would be lost in the whole network.
        margin = (0.2 * np.ptp(shown, axis=0).max() or 1e-3) * np.array([aspect, 1])
        corners = [shown.min(axis=0) - margin, shown.max(axis=0) + margin]
        corners += [*np.array([ax.get_xlim(), ax.get_ylim()]).T] * widens
        (left, bottom), (right, top) = np.min(corners, axis=0), np.max(corners, axis=0)
        ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()


def _laid_out(topology: Topology, needed: Ints) -> Floats:
    """A position for each node, which is NaN for those left out."""
    import networkx as nx

    shown = _surroundings(topology, needed)
    inside = shown[topology.tail] & shown[topology.head]
    graph = nx.Graph(np.c_[topology.tail, topology.head][inside].tolist())
    graph.add_nodes_from(np.flatnonzero(shown).tolist())
    small = len(graph) <= _MOST_NODES_LAID_OUT and nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
    return np.array([layout.get(node, (math.nan,) * 2) for node in range(len(shown))], float)


def _surroundings(topology: Topology, nodes: Ints) -> Mask:
    """The given nodes and as many rings of their neighbours as can be laid out quickly."""
    shown = np.isin(np.arange(len(topology.nodes)), nodes)
    if len(shown) <= _MOST_NODES_LAID_OUT:
        return np.ones_like(shown)
    while True:
        touched = shown[topology.tail] | shown[topology.head]
        wider = shown.copy()
        wider[topology.tail[touched]] = wider[topology.head[touched]] = True
        if wider.sum() > _MOST_NODES_LAID_OUT or wider.sum() == shown.sum():
            return shown
        shown = wider
