"""The plots of a report. A contender has the same colour and dashes in all of them."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustsp.analysis.plots import AS_TYPED
from robustsp.analysis.routes_shown import COLOURS
from robustsp.arrays import Floats
from robustsp.experiments.summary import column_called, performance_ratios, typical_seconds

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profile(runs: pd.DataFrame, ax: Axes) -> None:
    """Dolan and Moré's performance profile, for each contender over the instances it has had."""
    ratios = performance_ratios(runs)
    edge = 1.5 * np.max(ratios.to_numpy(), where=np.isfinite(ratios.to_numpy()), initial=2.0)
    for name, _, style in _contenders(runs):
        made = ratios[name].dropna()
        steps = np.r_[1, np.sort(made[made < np.inf]), edge]
        ax.step(steps, [(made <= step).mean() for step in steps], where="post", **style)
    ax.set(xscale="log", xlim=(1, edge), ylim=(-0.02, 1.02))
    ax.set(xlabel="time, as a multiple of the fastest", ylabel="share of instances proved")
    _plain_numbers(ax.xaxis)
    _legend(runs, ax)


def plot_seconds(runs: pd.DataFrame, ax: Axes, parameter: str, shift: float) -> None:
    """The typical time at each value of a parameter."""
    column = column_called(runs, parameter)
    for _, own, style in _contenders(runs):
        times: dict[Any, float] = {
            value: typical_seconds(some, shift) for value, some in own.groupby(column)
        }
        ax.plot([*times], [*times.values()], marker="o", **style)
    if runs[column].dtype.kind in "if" and len(values := runs[column].dropna().unique()) <= 10:
        ax.set_xticks(values, [_plain(value) for value in values])
    elif runs[column].dtype.kind in "if":
        ax.xaxis.set_major_formatter(lambda value, _: _plain(value))
    ax.set(yscale="log", ylabel="seconds")
    _plain_numbers(ax.yaxis)
    ax.set_xlabel("arcs" if parameter == "size" else parameter, **AS_TYPED)
    _legend(runs, ax)


def plot_gaps(runs: pd.DataFrame, ax: Axes) -> None:
    """The mean gap as time passes. With no path or no bound, it counts as 100 %."""
    times = np.geomspace(1e-3, max(1.5 * runs["seconds"].max(), 0.1), 200)
    for _, own, style in _contenders(runs):
        gaps = [_gap_at(times, row) for row in own.to_dict("records")]
        ax.step(times, 100 * np.mean(gaps, axis=0), where="post", **style)
    ax.set(xscale="log", ylim=(-2, 102), xlabel="seconds", ylabel="mean gap, %")
    _plain_numbers(ax.xaxis)
    _legend(runs, ax)


def _plain(value: float) -> str:
    return f"{value:,.9f}".rstrip("0").rstrip(".")


def _plain_numbers(axis: Any) -> None:
    """Mark a logarithmic axis with 1, 2, 5, 10, or with more or fewer as its range has room for."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3.5 else (1,), numticks=20)
    axis.set_major_locator(steps if decades > 0.8 else ticker.MaxNLocator(6))
    axis.set_major_formatter(lambda value, _: _plain(value))
    axis.set_minor_formatter(ticker.NullFormatter())


def _gap_at(times: Floats, row: dict[Any, Any]) -> Floats:
    has_history = isinstance(row.get("gaps"), str) and pd.notna(row["objective"])
    last = 0.0 if row["proved"] else row["gap"] if pd.notna(row["gap"]) else 1.0
    points = [
        [0.0, 1.0],
        *(json.loads(row["gaps"])[:-1] if has_history else []),
        [row["seconds"], last],
    ]
    at, gaps = np.array(points).T
    return np.minimum(gaps, 1.0)[np.maximum.accumulate(at).searchsorted(times, "right") - 1]


def _contenders(runs: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame, dict[str, Any]]]:
    for number, (name, own) in enumerate(runs.groupby("contender", sort=False)):
        turn, colour = divmod(number, len(COLOURS))
        dashes = ["-", "--", ":", "-."][(number + turn) % 4]
        yield name, own, {"color": COLOURS[colour], "linestyle": dashes}


def _legend(runs: pd.DataFrame, ax: Axes) -> None:
    """Below the axes; the picture grows to hold it."""
    labels = [textwrap.fill(name, 70) for name in runs["contender"].unique()]
    columns = 2 if max(map(len, labels)) <= 40 else 1
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, -0.14),
        "ncols": columns,
    }
    legend = ax.legend(ax.lines, labels, frameon=False, fontsize=9, **place)
    for text in legend.get_texts():
        text.set(**AS_TYPED)
    figure: Any = ax.figure
    figure.set_layout_engine("none")
    figure.set_size_inches(6.5, 3.8)
