"""Plots. Each draws on the given axes, or on new ones, and returns them."""

from __future__ import annotations

import math
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from robustsp.analysis.observations import observed_scenarios
from robustsp.analysis.routes_shown import COLOURS, Results, drawn
from robustsp.errors import InputError, check_choice, import_extra
from robustsp.files import PathLike, replacing
from robustsp.io.feeds.table import Observations
from robustsp.result import Evaluation, Result, about

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _ORANGE = COLOURS[:2]
GREY = "#c4c8cc"
# Dollar signs in a label would otherwise be read as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_schedule(
    result: Result | Evaluation, resource: str | None = None, ax: Axes | None = None
) -> Axes:
    """A route's stops from top to bottom, with a resource's window and values at each.

    By default it is the first resource that has windows, or else the first. Of a fleet, give one
    route from `result.flows`.
    """
    stops = result.path if isinstance(result, Result | Evaluation) else None
    is_a_route = stops is not None and about(result).kind == "route"
    schedules = {name: result.worst_case[name] for name in result.usage} if is_a_route else {}
    if not stops or not schedules:
        raise InputError(
            "there is no schedule to plot; expected a route that has a resource. Of a model with "
            "several routes, give one from its flows or its paths."
        )
    with_windows = (
        n for n, s in schedules.items() if any(s["earliest"]) or len({*s["latest"]}) > 1
    )
    name = check_choice(
        "resource", resource or next(with_windows, next(iter(schedules))), schedules
    )
    ax = axes_or_new(ax)
    own = schedules[name]
    place = np.arange(len(stops))
    right = max(value for value in own["latest"] + own["worst"] if value < math.inf)
    widths = np.minimum(own["latest"], right) - own["earliest"]
    ax.barh(place, widths, 0.55, own["earliest"], color="#dfe3e6", label="window")
    if own["worst"] != own["nominal"]:
        ax.plot(own["worst"], place, "D--", color=_ORANGE, markersize=4, label="at worst")
    ax.plot(own["nominal"], place, "o-", color=_BLUE, label="nominal")
    ax.set_yticks(place, list(map(str, stops)), **AS_TYPED)
    ax.set_xlabel(name, **AS_TYPED)
    ax.set(ylabel="stop", ylim=(len(stops) - 0.4, -0.6))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def plot_bounds(result: Result, ax: Axes | None = None) -> Axes:
    """The incumbent and the bound: by iteration for Benders decomposition, and else over time."""
    ax = axes_or_new(ax)
    by_iteration = result.method == "benders" and result.stats.get("iterations")
    points = pd.DataFrame(by_iteration or result.stats["history"], dtype=float)
    axis = "iteration" if by_iteration else "seconds"
    for column, label, colour in [("objective", "incumbent", _BLUE), ("bound", "bound", _ORANGE)]:
        ax.step(points[axis], points[column], where="post", marker=".", label=label, color=colour)
    ax.set(xlabel=axis, ylabel="objective")
    ax.legend(frameon=False)
    return ax


def plot_sweep(sweep: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Cost against risk, from `sweep_gamma`. Each point is marked with the Γ that give it."""
    ax = axes_or_new(ax)
    found = sweep.dropna(subset="objective")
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
    ax = axes_or_new(ax)
    best = front.sort_values("second_moment")[:1]
    ax.step(front["mean"], front["variance"], where="post", marker="o", color=_BLUE, label="paths")
    ax.plot(best["mean"], best["variance"], "o", color=_ORANGE, label="least second moment")
    ax.set(xlabel="mean", ylabel="variance")
    ax.legend(frameon=False)
    return ax


def plot_models(comparison: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Mean against tail, with standard errors, from `compare_models`. Lower left is better."""
    ax = axes_or_new(ax)
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    for (name, row), colour, marker in zip(
        comparison.iterrows(), cycle(COLOURS), cycle("osD^v"), strict=False
    ):
        errors = {
            "fillstyle": "none",
            "markersize": 9,
            "xerr": row["mean_se"],
            "yerr": row["tail_se"],
            "elinewidth": 0.8,
        }
        ax.errorbar(row["mean"], row["tail"], fmt=marker, color=colour, label=str(name), **errors)
    ax.set(xlabel="mean, relative to the least-mean path", ylabel="tail, relative to the same")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_totals(
    results: Results, observations: Observations | None = None, ax: Axes | None = None
) -> Axes:
    """For each of a few paths, the share of occasions on which its total is at most x.

    `results` is one result, a list, or a dictionary by name. The occasions are the `observations`,
    or else the scenarios of the results' own problem, all counted alike. A thin line marks a
    result's quantile or deadline.

    The observations are as in `fit_observations`.
    """
    ax = axes_or_new(ax)
    network, routes = drawn(results)
    table = None if observations is None else observed_scenarios(network, observations).to_numpy()
    for route, colour, dashes in zip(routes, cycle(COLOURS), cycle(["-", "--", ":"]), strict=False):
        if table is None and route.kind != "scenarios":
            raise InputError(f"{route.name} is not from a ScenarioProblem; give the observations.")
        totals = route.worst_case["totals"] if table is None else table[route.arcs].sum(axis=0)
        ax.ecdf(totals, color=colour, linestyle=dashes, label=route.name)
        if route.kind == "scenarios" and "deadline" in route.worst_case:
            ax.axvline(route.worst_case["deadline"], color=colour, linewidth=0.8, alpha=0.6)
    ax.set(xlabel="total", ylabel="share of occasions with at most that")
    legend_of(ax, loc="lower right")
    return ax


def detached_axes(path: PathLike | None = None) -> Axes:
    """Axes on a figure that needs no display. With `path`, checks that it could be saved there."""
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=(7, 5), layout="constrained")
    if path is not None:
        check_choice("picture file ending", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))
    return figure.add_subplot()


def save_plot(ax: Any, path: PathLike) -> None:
    with replacing(path) as scratch:
        ax.figure.savefig(scratch, dpi=130, bbox_inches="tight")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    assert ax is not None
    return ax


def legend_of(ax: Axes, **place: Any) -> None:
    """A legend whose labels stay as they were typed."""
    for text in ax.legend(frameon=False, **place).get_texts():
        text.set(**AS_TYPED)
