"""The configs in experiments/, run from nothing, as the tables of docs/findings.md."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable

import pandas as pd

import robustsp as rsp
from benchmarks.measure import Bench
from benchmarks.tables import ROOT, Row, Rows, figure, percent
from robustsp.experiments import summary

SHIFT = 0.1
SOLVERS = {"highs": "HiGHS", "scip": "SCIP", "cbc": "CBC", "glpk": "GLPK"}


def _seconds(runs: pd.DataFrame) -> str:
    seconds, proved = figure(summary.typical_seconds(runs, SHIFT)), runs["proved"].sum()
    return seconds if proved == len(runs) else f"{seconds} ({proved}/{len(runs)})"


def _by_family(runs: pd.DataFrame) -> Rows:
    for family, members in runs.groupby("family", sort=False):
        methods = members.groupby("contender", sort=False)
        yield {"Graphs": family} | {str(name): _seconds(own) for name, own in methods}


def _with_removed(runs: pd.DataFrame) -> Rows:
    removed = runs[runs["contender"] == "RG"].groupby("family")["removed"].mean()
    for row in _by_family(runs):
        yield row | {"Arcs removed": percent(removed[str(row["Graphs"])])}


def _by_method(runs: pd.DataFrame) -> Rows:
    for name, own in runs.groupby("contender", sort=False):
        seconds, excess = summary.typical_seconds(own, SHIFT), percent(own["excess"].mean())
        yield {"Method": name, "Seconds": seconds, "Above the optimum": excess}


def _by_solver(runs: pd.DataFrame) -> Rows:
    stated = runs["options"].map(lambda options: json.loads(options or "{}").get("formulation"))
    models = runs["problem"] + ", " + stated.fillna(runs["method"])
    for model, members in runs.groupby(models, sort=False):
        row: Row = {"Model": model}
        if members["lp_gap"].notna().any():
            row["LP gap"] = percent(members["lp_gap"].mean())
            for name in ("rows", "columns"):
                row[name.title()] = figure(members[f"model_{name}"].mean())
        yield row | {name: _seconds(members[members["solver"] == s]) for s, name in SOLVERS.items()}


def _by_way(runs: pd.DataFrame) -> Rows:
    is_reduced = runs["options"].map(lambda options: json.loads(options)["reduce"])
    ways = is_reduced.map({True: "by paths", False: "written out"})
    for (family, way), members in runs.groupby([runs["family"], ways], sort=False):
        cells = {name: _seconds(members[members["solver"] == s]) for s, name in SOLVERS.items()}
        yield {"Model": f"{family}, {way}"} | cells


TABLES: dict[str, Callable[[pd.DataFrame], Rows]] = {
    "lu-gzara": _with_removed,
    "pugliese": _by_family,
    "benders": _by_family,
    "branch-and-bound": _by_family,
    "czekaj-socha": _by_method,
    "formulations": _by_solver,
    "solvers": _by_solver,
    "trips": _by_way,
}


def findings(name: str, bench: Bench) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        runs = summary.judged(rsp.run_experiment(ROOT / "experiments" / f"{name}.toml", folder))
    bench.records += [{"set": name} | run for _, run in runs.T.to_dict().items()]
    bench.disagreements += list(runs.loc[runs["status"] == "error", "message"])
    return TABLES[name](runs.assign(contender=runs["contender"].str.removesuffix(" on highs")))
