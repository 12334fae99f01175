"""Uncertainty sets of one's own: Manhattan against the dualized model, grids, and ENSTA."""

from __future__ import annotations

import math
import runpy
import statistics
import time
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyscipopt

import robustsp as rsp
from benchmarks import scenarios
from benchmarks.extended import exported
from benchmarks.measure import Bench, in_a_process
from benchmarks.queries import DATA
from benchmarks.tables import Rows, figure, percent, times
from robustsp.kinds.budgeted.generators import limits_of
from robustsp.kinds.budgeted.sets.generators import SETS as GENERATED

QUERIES, AGAINST_SOLVERS, CAP = 30, 3, 10.0
FACTORS = [f"factor{number}" for number in range(1, 6)]
# Each has the nominal column, that of the deviations, and the set.
SETS: dict[str, tuple[str, str, Any]] = {
    "a total cap": ("nominal", "deviation", rsp.Budget(300, weights="deviation")),
    "Γ = 2 in 16 districts": ("nominal", "deviation", rsp.Budget(2, by="district")),
    "Γ = 3 in 10 overlapping bands, 8 in all": (
        *("nominal", "deviation"),
        [rsp.Budget(3, by="band"), rsp.Budget(3, by="strip"), rsp.Budget(8)],
    ),
    "an independent ellipsoid": ("mean", "std", rsp.Ellipsoid(2)),
    "five factors and own deviations": ("mean", "own_std", rsp.Ellipsoid(2, FACTORS)),
}


@cache
def city() -> rsp.Network:
    table, hours = scenarios.manhattan()
    network = rsp.fit_observations(table, hours, factors=len(FACTORS))
    arcs, points = (
        network.arcs,
        pd.read_csv(DATA / "manhattan/points.csv", header=None, index_col=0),
    )
    ends = [points.loc[arcs[end]].to_numpy() * [111_000, 84_000] for end in ("tail", "head")]
    arcs["metres"], arcs["std"] = np.rint(np.hypot(*(ends[0] - ends[1]).T)), arcs["variance"] ** 0.5
    north, east = ends[0].T
    arcs["district"] = 4 * pd.qcut(north, 4, labels=False) + pd.qcut(east, 4, labels=False)
    arcs["band"], arcs["strip"] = pd.qcut(north, 5, labels=False), pd.qcut(east, 5, labels=False)
    return network


def maker(name: str, on: str, source: int, target: int) -> Any:
    """What makes the problem. A limit lies halfway between the extremes."""
    trip, (nominal, deviation, within) = (city(), source, target), SETS[name]
    if on == "cost":
        return partial(
            rsp.BudgetedProblem, *trip, rsp.Cost(nominal, deviation=deviation, within=within)
        )
    resource = partial(rsp.Resource, nominal, deviation=deviation, within=within)
    [limit] = limits_of(rsp.BudgetedProblem(*trip, "metres", resource(0)), 0.5, None)
    return partial(rsp.BudgetedProblem, *trip, "metres", resource(limit))


def _ours(make: Any, cap: float) -> tuple[float, float | None]:
    """The median seconds from making the problem, and the optimum if it is proved."""
    spans: list[float] = []
    while len(spans) < 5 and sum(spans) < 0.1:
        start, result = time.perf_counter(), rsp.solve(make(), time_limit=cap)
        spans.append(time.perf_counter() - start)
    optimum = math.inf if result.objective is None else result.objective
    return statistics.median(spans), optimum if result.stop_reason == "finished" else None


def _dualized(make: Any, cap: float) -> tuple[float, float]:
    """The seconds and the best value of HiGHS, or of SCIP for a cone, on the textbook model."""
    model = rsp.build_model(make(), "textbook")
    if model.component("ball") is None:
        return exported(model, cap)[:2]
    with warnings.catch_warnings(action="ignore"):  # That only SCIP reads a cone.
        rsp.export_model(model, "model.lp")
    scip, start = pyscipopt.Model(), time.perf_counter()
    scip.hideOutput()
    scip.readProblem("model.lp")
    scip.setParams({"limits/time": cap, "nlp/disable": True})
    scip.optimize()
    return min(time.perf_counter() - start, cap), math.inf  # A cycle may hedge its path.


def sets(bench: Bench) -> Rows:
    pairs = np.random.default_rng(0).choice(city().nodes, (QUERIES, 2)).tolist()
    for on in ("cost", "resource"):
        for name in SETS:
            makers = [maker(name, on, *pair) for pair in pairs]
            seconds, optima = zip(*(_ours(make, CAP) for make in makers), strict=True)
            runs = [in_a_process(partial(_dualized, m, CAP)) for m in makers[:AGAINST_SOLVERS]]
            for pair, optimum, (_, value) in zip(pairs, optima, runs, strict=False):
                if optimum is not None and value < optimum * (1 - 1e-6):
                    bench.disagreements.append(f"{name}, {pair}: {value} is below {optimum}")
            theirs, late = [run[0] for run in runs], sum(run[0] >= CAP for run in runs)
            mean = statistics.geometric_mean
            yield {
                "Set": f"{name}, on the {on}",
                "Proved": f"{QUERIES - optima.count(None)}/{QUERIES}",
                "Seconds": mean(seconds),
                "Longest": max(seconds),
                "Solver leaves open": f"{late}/{len(runs)}",
                "Ratio": times(mean(theirs) / mean(seconds[: len(theirs)]), late > 0),
            }


def sets_on_grids(bench: Bench) -> Rows:
    def outcome(within: str, on: str) -> str:
        result = rsp.solve(rsp.generate("districts", rows=30, within=within, on=on), time_limit=CAP)
        if result.stop_reason == "finished":
            return figure(result.stats["seconds"]["total"])
        return "no path" if result.gap is None else f"gap {percent(result.gap)}"

    for within in GENERATED:
        yield {"Set": within} | {f"On the {on}": outcome(within, on) for on in ("cost", "resource")}


def ensta(bench: Bench) -> Rows:
    script = runpy.run_path(str(Path(__file__).parent.parent / "models" / "weighted_budget.py"))
    published, seconds = pd.read_csv(DATA / "ensta/optima.csv").query("here == 1"), []
    for file, optimum in zip(published["file"], published["optimum"], strict=True):
        result = rsp.solve(script["problem_of"]((DATA / "ensta" / file).read_text()), time_limit=20)
        if result.status == "optimal":
            seconds.append(result.stats["seconds"]["total"])
            if not math.isclose(result.objective, optimum, rel_tol=1e-6):
                bench.disagreements.append(f"{file}: {result.objective}, not {optimum}")
    yield {"Published optima": len(published), "Proved": len(seconds), "Longest": max(seconds)}
