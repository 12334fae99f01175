"""From rows of runs to the tables that papers print."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustsp.errors import InputError, check_choice

PROVED = ("optimal", "infeasible")
MEANINGS = {
    "solved": "the runs that proved their path optimal, or that there is none.",
    "paths": "the runs in which the method itself found a path. The path that robustsp supplies to "
    "a method that was stopped with none counts nowhere in this report.",
    "seconds": "a typical time: the geometric mean, shifted by {shift:g} s so that very short runs "
    "do not dominate it. A run that was stopped, failed or found nothing counts as its time limit.",
    "against the best": "that time as a multiple of the best method's, which is the one that "
    "proved most, then found most and best paths, and then was fastest.",
    "gap": "how far the path may still be from the optimum, as a mean over the unproved runs that "
    "have a path and a bound.",
    "excess": "how much worse the path is than the best one known, as a mean over the runs that "
    "have a path.",
    "removed": "the share of the arcs that were ruled out before the search or the solver began.",
    "LP gap": "how far the linear relaxation of the whole model lies from the best path known, "
    "as a mean over the runs that have both.",
    "rows": "the mean number of constraints that the solver was last given, cuts aside.",
    "columns": "the same for variables.",
    "nodes": "the mean number of the solver's branch-and-bound nodes.",
}
_OF_A_SOLVER = "model_rows", "model_columns", "solver_nodes"
_SHORTEST_SECONDS = 1e-4
_MOST_ARCS = 0.5


def column_called(runs: pd.DataFrame, name: str) -> str:
    """A column of the results. `size` is the number of arcs."""
    if name == "size":
        return name
    stored = f"instance_{name}"
    return stored if stored in runs else check_choice("column", name, [*runs.columns, "size"])


def judged(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with what each is credited with, and what it is charged."""
    is_maximised = runs.reindex(columns=["sense"])["sense"] == "max"
    sign = np.where(is_maximised.groupby(runs["instance"]).transform("any"), -1.0, 1.0)
    best = sign * (sign * runs["objective"]).groupby(runs["instance"]).transform("min")
    is_own = runs.reindex(columns=["seconds_fallback"])["seconds_fallback"].isna()
    objective = runs["objective"].where(is_own)
    proved = runs["status"].isin(PROVED) & is_own
    has_delivered = proved | (runs["stop_reason"].isin(["finished", "gap"]) & objective.notna())
    known = runs.reindex(columns=["lp_bound", *_OF_A_SOLVER]).astype(float)
    scale = best.abs().clip(lower=known["lp_bound"].abs())
    return runs.assign(
        **{name: known[name] for name in _OF_A_SOLVER},
        lp_gap=(sign * (best - known["lp_bound"]) / scale.mask(scale == 0, 1.0)).clip(lower=0),
        size=runs.groupby("instance")["arcs_before"].transform("max"),
        proved=proved,
        objective=objective,
        gap=runs["gap"].where(is_own),
        charged=runs["seconds"].where(has_delivered, runs["time_limit"].fillna(runs["seconds"])),
        excess=(sign * (objective - best) / best.abs()).where(objective != best, 0.0),
        removed=1 - runs["arcs_after"] / runs["arcs_before"],
    )


def selected(runs: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """The runs that have, in each named column, the given value or one of a list."""
    for name, wanted in where.items():
        values = runs[column_called(runs, name)]
        is_wanted = values.isin(wanted if isinstance(wanted, list | tuple | set) else [wanted])
        if not is_wanted.any():
            known = ", ".join(map(_text, values.dropna().unique()[:12]))
            raise InputError(f"no run has {name} = {wanted}; there are {known or 'no values'}.")
        runs = runs[is_wanted]
    return runs


def with_short_labels(runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Labels with only what differs, and sentences that say what was left out."""
    labels = {}
    notes = []
    for method, variants in runs.drop_duplicates("contender").groupby("method", sort=False):
        words = [
            {
                f" {k}={v}"
                for k, v in json.loads(options or "{}").items()
                if f" {k}={v} " in f"{label} "
            }
            for options, label in zip(variants["options"], variants["contender"], strict=True)
        ]
        if shared := sorted(set.intersection(*words)):
            notes.append(f"All runs of {method} have{','.join(shared)}.")
        for label, solver in zip(variants["contender"], variants["solver"], strict=True):
            own = runs[runs["contender"] == label].reindex(columns=["solver_version"])
            is_idle = own["solver_version"].isna().all() and method == "auto"
            short = label.removesuffix(f" on {solver}") if is_idle else label
            for word in shared:
                short = re.sub(re.escape(word) + "(?= |$)", "", short)
            labels[label] = short
    shorts = list(labels.values())
    labels = {
        label: short if shorts.count(short) == 1 else label for label, short in labels.items()
    }
    return runs.assign(contender=runs["contender"].map(labels)), notes


def typical_seconds(runs: pd.DataFrame, shift: float) -> float:
    return float(np.exp(np.log(runs["charged"] + shift).mean()) - shift)


def seconds_in_words(seconds: float) -> str:
    """Three decimals, or as many more as give three digits."""
    return f"{seconds:.{3 if seconds >= 0.1 else 4 if seconds >= 0.01 else 5}f}"


def ranking(runs: pd.DataFrame, shift: float) -> list[tuple[str, pd.DataFrame]]:
    """The contenders, best first, each with its runs on the instances that all of them have had."""
    had = runs.groupby("instance")["contender"].transform("nunique")
    shared = runs[had == runs["contender"].nunique()]

    def badness(own: pd.DataFrame) -> tuple[float, ...]:
        excess = round(own["excess"].fillna(0).mean(), 6)
        found = own["objective"].notna().mean()
        return -own["proved"].mean(), -found, excess, typical_seconds(own, shift)

    groups = [(str(name), own) for name, own in shared.groupby("contender", sort=False)]
    return sorted(groups, key=lambda each: badness(each[1]))


def _against_the_best(runs: pd.DataFrame, shift: float) -> dict[str, str]:
    ranked = ranking(runs, shift)
    if len(ranked) < 2 or not (ranked[0][1]["proved"] | ranked[0][1]["objective"].notna()).any():
        return {}
    best = max(typical_seconds(ranked[0][1], shift), _SHORTEST_SECONDS)
    ratios = {name: f"{typical_seconds(own, shift) / best:,.2f}×" for name, own in ranked}
    return ratios | {ranked[0][0]: "best"}


def summarise(runs: pd.DataFrame, shift: float, group: Sequence[str] = ("family",)) -> pd.DataFrame:
    """Of `judged` runs: a row of text for each group and contender, and for all groups together."""
    columns = [column_called(runs, name) for name in group]
    blocks: list[tuple[Any, Any]] = []
    if columns:
        blocks += runs.groupby(columns, sort=columns != ["family"], dropna=False)
    if len(blocks) != 1:
        blocks.append((["all"] * len(columns), runs))
    # A generator's parameter may have the name of one of the solver's figures.
    names = [f"solver's {name}" if name in group else name for name in ("rows", "columns", "nodes")]
    rows = [
        dict(zip(group, map(_text, keys), strict=True))
        | {
            "method": contender,
            "solved": f"{own['proved'].sum()}/{len(own)}",
            "paths": f"{own['objective'].count()}/{len(own)}",
            "seconds": seconds_in_words(typical_seconds(own, shift)),
            "against the best": ratios.get(str(contender), "-"),
            "gap": _percent(own.loc[~own["proved"], "gap"].mean()),
            "excess": _percent(own["excess"].mean()),
            "removed": _percent(own["removed"].mean()),
            "LP gap": _percent(own["lp_gap"].mean()),
        }
        | {name: _whole(own[key].mean()) for name, key in zip(names, _OF_A_SOLVER, strict=True)}
        for keys, members in blocks
        for ratios in [_against_the_best(members, shift)]
        for contender, own in members.groupby("contender", sort=False)
    ]
    table = pd.DataFrame(rows)
    return table.drop(
        columns=[
            name for name in ["against the best", "LP gap", *names] if (table[name] == "-").all()
        ]
    )


def settled_early(runs: pd.DataFrame) -> list[str]:
    """A sentence for each MILP method whose runs say little of its model."""
    notes = []
    for name, own in runs[
        (runs["solver"] != "") & ~runs["method"].isin(["auto", "solve_model"])
    ].groupby("contender"):
        known = own.reindex(columns=["solver_version", "removed"])
        is_idle = known["solver_version"].isna() | (known["removed"] >= _MOST_ARCS)
        if count := int((own["proved"] & is_idle).sum()):
            notes.append(
                f"In {count} of {len(own)} runs of {name}, the reduction or the warm start had "
                "settled the problem, or most of its arcs, before a solver was called. To compare "
                "models, set the options reduce = false and warm_start = false."
            )
    return notes


def varied_parameters(runs: pd.DataFrame) -> list[str]:
    """The instances' numerical parameters that take more than one value."""
    named = dict.fromkeys(re.findall(r" (\w+)=", " ".join(runs["instance"].unique())))
    columns = {
        n: runs.get(f"instance_{n}", runs.get(n))
        for n in named
        if n not in ("seed", "source", "target")
    }
    return [
        n
        for n, own in columns.items()
        if own is not None and own.dtype.kind in "if" and own.nunique() > 1
    ]


def performance_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """By instance and contender, the time to a proof over the best such time.

    It is infinite without a proof, and NaN where that run has not been made.
    """
    seconds = runs["seconds"].clip(lower=_SHORTEST_SECONDS).where(runs["proved"], np.inf)
    times = seconds.groupby([runs["instance"], runs["contender"]]).median().unstack()
    ratios = times.div(times.min(axis=1), axis=0).mask(times == np.inf, np.inf)
    return ratios[runs["contender"].unique()]


def _text(value: Any) -> str:
    return "-" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def _whole(mean: float) -> str:
    return "-" if pd.isna(mean) else f"{mean:,.0f}"


def _percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.1f}%"
