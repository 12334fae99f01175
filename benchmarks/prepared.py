"""Prepared paths: how soon they are proved, and what they gain on occasions not seen."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import scenarios
from benchmarks.extended import exported
from benchmarks.measure import Bench, in_a_process
from benchmarks.queries import DATA
from benchmarks.tables import Rows, figure

CAP, QUERIES, BESIDE_HIGHS, COUNT = 10.0, 50, 10, 3


def with_blocks(problem: rsp.ScenarioProblem, count: int) -> Any:
    """The same problem as a MILP: each scenario follows one path, and pays for its arcs."""
    hours, model = np.asarray(problem.scenarios), pyo.ConcreteModel()
    paths, days = range(count), range(hours.shape[1])
    plain = rsp.BudgetedProblem(problem.network, problem.source, problem.target, 0)
    model.path = pyo.Block(paths, rule=lambda block, _: rsp.add_path(block, plain))
    model.follows = pyo.Var(days, paths, domain=pyo.Binary)
    model.total = pyo.Var(days, domain=pyo.NonNegativeReals)
    # A path that is worth preparing is never three times as slow as the least mean's worst hour.
    most = 3 * max(rsp.solve(problem).worst_case["totals"])
    model.one = pyo.Constraint(days, rule=lambda m, s: sum(m.follows[s, k] for k in paths) == 1)
    model.pays = pyo.Constraint(
        days,
        paths,
        rule=lambda m, s, k: (
            m.total[s] >= rsp.path_sum(m.path[k], hours[:, s]) - most * (1 - m.follows[s, k])
        ),
    )
    model.goal = pyo.Objective(expr=sum(model.total.values()) / len(days))
    return model


def _solved(trip: scenarios.Trip) -> dict[str, float]:
    result = rsp.prepared_paths(trip.problem(), COUNT, time_limit=CAP)
    objective, history = result.objective or 0.0, result.stats["history"]
    near = (
        each["seconds"] for each in history if (each["objective"] or math.inf) <= 1.005 * objective
    )
    seconds = result.stats["seconds"]["total"]
    return {
        "objective": objective,
        "gap": result.gap or 0.0,
        "near": next(near),
        "seconds": seconds,
    }


def _on_highs(trip: scenarios.Trip) -> Any:
    return exported(with_blocks(trip.problem(), COUNT), CAP)


def prepared(bench: Bench) -> Rows:
    queries = scenarios.trips("mean", QUERIES)
    runs = [in_a_process(partial(_solved, trip)) for trip in queries]
    bench.records += [
        {"set": "prepared", "query": q.name} | r for q, r in zip(queries, runs, strict=True)
    ]
    gaps = np.array([run["gap"] for run in runs])
    yield {
        "Queries": len(runs),
        "Proved": int((gaps == 0).sum()),
        "Within 0.2 %": int((gaps <= 0.002).sum()),
        "Largest gap, %": 100 * gaps.max(),
        "Median seconds": float(np.median([run["seconds"] for run in runs])),
        "Seconds to 0.5 % of the last set, at most": max(run["near"] for run in runs),
    }
    blocks = [in_a_process(partial(_on_highs, trip)) for trip in queries[:BESIDE_HIGHS]]
    excess = [
        value / run["objective"] - 1 for (_, value, _), run in zip(blocks, runs, strict=False)
    ]
    if min(excess) < -1e-6 and not gaps[int(np.argmin(excess))]:
        bench.disagreements.append("HiGHS has a better set than one that was proved")
    found = [each for each in excess if each < math.inf]
    yield {
        "The first queries, as blocks on HiGHS": len(blocks),
        "Proved": sum(seconds < CAP for seconds, _, _ in blocks),
        "With a set": len(found),
        "Its median excess": f"{figure(100 * np.median(found))} %" if found else "",
    }


def prepared_gain(bench: Bench) -> Rows:
    table, hours = scenarios.manhattan()
    england = rsp.read_network(DATA / "england/arcs.csv")
    data = {
        "Manhattan's hours": (table, hours),
        "England's mornings": (england, DATA / "england/am.csv"),
        "England's evenings": (england, DATA / "england/pm.csv"),
    }
    models = {f"{count} paths": f"prepared {count}" for count in (2, 3, 5)}
    for name, given in data.items():
        verdict = rsp.compare_models(*given, 60, models=list(models.values()), time_limit=1)
        cells = {
            title: "{:.3f} ({:.3f})".format(*verdict.loc[model, ["mean", "mean_se"]])
            for title, model in models.items()
        }
        regrets = verdict.loc[["least mean", "prepared 3"], "regret"] * 100
        yield (
            {"Unseen occasions": name}
            | cells
            | {"Above a free choice, 1 and 3 paths": "{:.1f} %, {:.1f} %".format(*regrets)}
        )
