"""Plots. Each draws on the given axes, or on new ones, and returns them."""

from __future__ import annotations

import math
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice, import_extra
from robustsp.files import PathLike, replacing
from robustsp.network import Network, topology_of
from robustsp.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#c4c8cc"
_MOST_NODES_LAID_OUT, _MOST_NODES_NAMED = 300, 40
# Dollar signs in a label would otherwise be read as mathematics.
_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_path(result: Result, ax: Axes | None = None) -> Axes:
    """The path on its network, with the rival or the arcs that deviate in its worst case.

    Nodes lie at their coordinates. Without those they are laid out by distance. Of a large
    network only the surroundings of the path are drawn.
    """
    if not isinstance(result, Result) or result.arcs is None or result.path is None:
        raise InputError("there is no path to plot; expected a result that has one.")
    ax, network = _axes(ax), result.network
    rival = result.worst_case.get("rival_arcs", [])
    on_routes = [*result.path, *result.worst_case.get("rival_path", [])]
    points = _positions(network, on_routes)

    def draw(rows: Any, label: str | None = None, **style: Any) -> None:
        ends = points[topology_of(network).tail[rows]], points[topology_of(network).head[rows]]
        strokes = np.stack([*ends, np.full_like(ends[0], np.nan)], axis=1).reshape(-1, 2)
        ax.plot(*strokes.T, label=label, solid_capstyle="round", **style)

    draw(slice(None), color=_GREY, linewidth=0.7, rasterized=len(network.arcs) > 5000)
    draw(result.arcs, "path", color=_BLUE, linewidth=3)
    if rival and rival != result.arcs:
        draw(rival, "rival in the worst case", color=_ORANGE, linewidth=1.6)
    scenarios = [each for each in result.worst_case.values() if isinstance(each, dict)]
    if deviating := [arc for each in scenarios for arc in each["arcs"]]:
        draw(deviating, "deviates in the worst case", color=_ORANGE, linewidth=3)
    ends = [result.path[0], result.path[-1]]
    ax.plot(*points[[topology_of(network).numbers[node] for node in ends]].T, "o", color="black")
    for node in network.nodes if len(network.nodes) <= _MOST_NODES_NAMED else ends:
        place = points[topology_of(network).numbers[node]]
        ax.annotate(
            str(node), place, xytext=(4, 4), textcoords="offset points", fontsize=9, **_AS_TYPED
        )
    ax.set_title(f"{result.status}, objective {result.objective:.6g}")
    ax.set_aspect("equal")
    if len(network.nodes) > _MOST_NODES_LAID_OUT:  # The path would be lost in the whole network.
        shown = points[[topology_of(network).numbers[node] for node in on_routes]]
        margin = 0.25 * np.ptp(shown, axis=0).max() or 1.0
        low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    return ax


def plot_schedule(result: Result, resource: str | None = None, ax: Axes | None = None) -> Axes:
    """A route's stops from top to bottom, with a resource's window and values at each.

    By default it is the first resource that has windows, or else the first.
    """
    stops = result.path if isinstance(result, Result) else None
    schedules = {n: result.worst_case.get(n) for n in result.usage} if stops else {}
    schedules = {n: s for n, s in schedules.items() if isinstance(s, dict) and "stop" in s}
    if not stops or not schedules:
        raise InputError("there is no schedule to plot; expected a route that has a resource.")
    with_windows = (
        n for n, s in schedules.items() if any(s["earliest"]) or len({*s["latest"]}) > 1
    )
    name = check_choice(
        "resource", resource or next(with_windows, next(iter(schedules))), schedules
    )
    ax, own, place = _axes(ax), schedules[name], np.arange(len(stops))
    right = max(value for value in own["latest"] + own["worst"] if value < math.inf)
    widths = np.minimum(own["latest"], right) - own["earliest"]
    ax.barh(place, widths, 0.55, own["earliest"], color="#dfe3e6", label="window")
    if own["worst"] != own["nominal"]:
        ax.plot(own["worst"], place, "D--", color=_ORANGE, markersize=4, label="at worst")
    ax.plot(own["nominal"], place, "o-", color=_BLUE, label="nominal")
    ax.set_yticks(place, list(map(str, stops)), **_AS_TYPED)
    ax.set_xlabel(name, **_AS_TYPED)
    ax.set(ylabel="stop", ylim=(len(stops) - 0.4, -0.6))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def plot_bounds(result: Result, ax: Axes | None = None) -> Axes:
    """The incumbent and the bound: by iteration for Benders decomposition, and else over time."""
    ax, by_iteration = _axes(ax), result.method == "benders" and result.stats.get("iterations")
    points = pd.DataFrame(by_iteration or result.stats["history"], dtype=float)
    axis = "iteration" if by_iteration else "seconds"
    for column, label, colour in [("objective", "incumbent", _BLUE), ("bound", "bound", _ORANGE)]:
        ax.step(points[axis], points[column], where="post", marker=".", label=label, color=colour)
    ax.set(xlabel=axis, ylabel="objective")
    ax.legend(frameon=False)
    return ax


def plot_sweep(sweep: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Cost against risk, from `sweep_gamma`. Each point is marked with the Γ that give it."""
    ax, found = _axes(ax), sweep.dropna(subset="objective")
    ax.plot(found["failure_probability"], found["objective"], marker="o", color=_BLUE)
    for point, gammas in found.groupby(["failure_probability", "objective"])["gamma"]:
        span = f"{gammas.min():g}" + (f" to {gammas.max():g}" if len(gammas) > 1 else "")
        ax.annotate(
            f"Γ = {span}",
            cast(tuple[float, float], point),
            xytext=(5, 5),
            textcoords="offset points",
            fontsize=9,
        )
    ax.set(xlabel="probability of breaking a limit", ylabel="robust cost")
    ax.margins(0.12)
    return ax


def plot_pareto(front: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The front from `pareto_front`, with the path of least second moment marked."""
    ax, best = _axes(ax), front.sort_values("second_moment")[:1]
    ax.step(front["mean"], front["variance"], where="post", marker="o", color=_BLUE, label="paths")
    ax.plot(best["mean"], best["variance"], "o", color=_ORANGE, label="least second moment")
    ax.set(xlabel="mean", ylabel="variance")
    ax.legend(frameon=False)
    return ax


def detached_axes(path: PathLike | None = None) -> Axes:
    """Axes on a figure that needs no display. With `path`, checks that it could be saved there."""
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=(7, 5), layout="constrained")
    if path is not None:
        check_choice("picture file ending", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))
    return figure.add_subplot()


def save_plot(ax: Any, path: PathLike) -> None:
    with replacing(path) as scratch:
        ax.figure.savefig(scratch, dpi=130)


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    assert ax is not None
    return ax


def _positions(network: Network, needed: list[Hashable]) -> Floats:
    """The position of each node, which is NaN for those left out."""
    unknown = (math.nan, math.nan)
    if np.isfinite([network.coordinates.get(node, unknown) for node in needed]).all():
        return np.array([network.coordinates.get(node, unknown) for node in network.nodes], float)
    import networkx as nx

    shown = _surroundings(
        network, np.unique([topology_of(network).numbers[node] for node in needed])
    )
    inside = shown[topology_of(network).tail] & shown[topology_of(network).head]
    graph = nx.Graph(
        zip(
            topology_of(network).tail[inside].tolist(),
            topology_of(network).head[inside].tolist(),
            strict=True,
        )
    )
    graph.add_nodes_from(np.flatnonzero(shown).tolist())
    small = len(graph) <= _MOST_NODES_LAID_OUT and nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
    return np.array([layout.get(node, unknown) for node in range(len(network.nodes))], float)


def _surroundings(network: Network, nodes: Ints) -> np.ndarray:
    """The given nodes and as many rings of their neighbours as can be laid out quickly."""
    shown = np.isin(np.arange(len(network.nodes)), nodes)
    while True:
        touched, wider = (
            shown[topology_of(network).tail] | shown[topology_of(network).head],
            shown.copy(),
        )
        wider[topology_of(network).tail[touched]] = wider[topology_of(network).head[touched]] = True
        if wider.sum() > _MOST_NODES_LAID_OUT or wider.sum() == shown.sum():
            return shown
        shown = wider
