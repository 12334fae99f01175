"""From rows of runs to the tables and curves that papers print."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROVED = ("optimal", "infeasible")
_SHORTEST_SECONDS = 1e-4


def summarise(runs: pd.DataFrame, shift: float) -> pd.DataFrame:
    """A row of text for each family and contender, and for all families if there are several."""
    stopped = runs["stop_reason"] != "finished"
    best = runs.groupby("instance")["objective"].transform("min")
    runs = runs.assign(
        proved=runs["status"].isin(PROVED),
        charged=runs["seconds"].where(~stopped, np.fmax(runs["seconds"], runs["time_limit"])),
        excess=((runs["objective"] - best) / best).where(runs["objective"] != best, 0.0),
        removed=1 - runs["arcs_after"] / runs["arcs_before"],
    )
    families = list(runs.groupby("family", sort=False))
    rows = [
        {
            "family": family,
            "method": contender,
            "solved": f"{own['proved'].sum()}/{len(own)}",
            "seconds": f"{np.exp(np.log(own['charged'] + shift).mean()) - shift:.3f}",
            "gap": _percent(own.loc[~own["proved"], "gap"].mean()),
            "excess": _percent(own["excess"].mean()),
            "removed": _percent(own["removed"].mean()),
        }
        for family, members in families + [("all", runs)] * (len(families) > 1)
        for contender, own in members.groupby("contender", sort=False)
    ]
    return pd.DataFrame(rows)


def performance_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """By instance and contender, the time to a proof over the best such time; inf without one."""
    seconds = (
        runs["seconds"].clip(lower=_SHORTEST_SECONDS).where(runs["status"].isin(PROVED), np.inf)
    )
    times = seconds.groupby([runs["instance"], runs["contender"]]).median().unstack()
    ratios = times.div(times.min(axis=1), axis=0).fillna(np.inf)
    return ratios[runs["contender"].unique()]


def plot_profile(runs: pd.DataFrame, ax: Axes) -> None:
    """Dolan and Moré's performance profile."""
    ratios = performance_ratios(runs)
    edge = 1.5 * max(
        np.max(ratios.to_numpy(), where=np.isfinite(ratios.to_numpy()), initial=1.0), 2
    )
    lines = []
    for number, (_, own) in enumerate(ratios.items()):
        steps = np.r_[1, np.sort(own[own < np.inf]), edge]
        shares = [(own <= step).mean() for step in steps]
        style = ["-", "--", ":", "-."][(number + number // 10) % 4]
        lines += ax.step(steps, shares, style, where="post", color=f"C{number % 10}")
    ax.set(xscale="log", xlim=(1, edge), ylim=(-0.02, 1.02))
    ax.set(xlabel="time, as a multiple of the fastest", ylabel="share of instances proved")
    legend = ax.legend(
        lines,
        list(ratios.columns),
        frameon=False,
        fontsize=8,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=2,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.1f}%"
