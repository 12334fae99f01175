"""Models with a user's additions, the best few paths, and alternatives, on road networks."""

from __future__ import annotations

import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import networkx as nx
import numpy as np
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import queries
from benchmarks.measure import Bench, in_a_process, mean_seconds, ours, side_by_side
from benchmarks.queries import Query
from benchmarks.tables import Row, Rows, times

QUERIES_A_CELL, CAP = 2, 20.0


def overlap(model: Any, query: Query, best: list[int], share: float = 0.6) -> None:
    model.add_component(
        f"overlap{len(model.component_map())}",
        pyo.Constraint(expr=sum(model.x[row] for row in best) <= share * len(best)),
    )


def visit(model: Any, query: Query, best: list[int], count: int = 1) -> None:
    """Crossings that lie an eighth of the path's length, in arcs, from the nearest of its nodes."""
    table = query.table
    graph = nx.from_pandas_edgelist(table, "tail", "head", create_using=nx.DiGraph)
    hops = nx.multi_source_dijkstra_path_length(
        graph, set(table["head"][best]), max(len(best) // 8, 2)
    )
    is_crossing = {
        n
        for n in hops
        if min(graph.in_degree(n), graph.out_degree(n)) >= 2 < len({*nx.all_neighbors(graph, n)})
    }
    far = sorted(n for n in is_crossing if hops[n] == max(hops[n] for n in is_crossing))
    model.visits = pyo.ConstraintList()
    for node in np.random.default_rng(0).choice(far, count, replace=False):
        model.visits.add(sum(model.x[row] for row in table.index[table["head"] == node]) == 1)


def exclusions(model: Any, query: Query, best: list[int]) -> None:
    """Five pairs on the best path, and fifty of one arc on it with any other."""
    rng, model.pairs = np.random.default_rng(0), pyo.ConstraintList()
    pairs = [rng.choice(best, 2, replace=False) for _ in range(5)]
    pairs += [(rng.choice(best), rng.integers(len(query.table))) for _ in range(50)]
    for one, other in pairs:
        model.pairs.add(model.x[int(one)] + model.x[int(other)] <= 1)


def deadline(model: Any, query: Query, best: list[int]) -> None:
    """A second clock, 10 % under the best path's; a tenth late costs a fifth of the objective."""
    clock = query.table["upper"].to_numpy() * np.random.default_rng(0).uniform(
        0.5, 1.5, len(query.table)
    )
    used, objective = clock[best].sum(), query.problem().evaluate(best).objective
    model.late = pyo.Var(domain=pyo.NonNegativeReals)
    total = pyo.quicksum(t * model.x[row] for row, t in enumerate(clock.tolist()))
    model.deadline = pyo.Constraint(expr=total <= 0.9 * used + model.late)
    model.objective.expr += 2 * max(objective, 1) / used * model.late


ADDITIONS: list[Callable[..., None]] = [overlap, visit, exclusions, deadline]


def road_queries(kind: str, count: int) -> Iterator[Query]:
    yield from queries.manhattan("budgets" if kind == "budgeted" else "quartile", count)
    yield from queries.roads("Chicago regional", kind, count)


def exported(model: Any, cap: float) -> tuple[float, float, list[int]]:
    """The seconds of HiGHS on the model's file, from reading it; its objective; and its arcs."""
    rsp.export_model(model, Path("model.mps"))
    highs, start = highspy.Highs(), time.perf_counter()
    highs.silent()
    highs.readModel("model.mps")
    for name, value in {"mip_rel_gap": 0.0, "threads": 1, "time_limit": cap}.items():
        highs.setOptionValue(name, value)
    highs.run()
    seconds, has_path = (
        min(time.perf_counter() - start, cap),
        highs.getInfo().primal_solution_status == 2,
    )
    pairs = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    arcs = [int(name[2:-1]) for name, value in pairs if name.startswith("x(") and value > 0.5]
    return seconds, highs.getObjectiveValue() if has_path else math.inf, arcs


def _one_model(query: Query, addition: Callable[..., None], cap: float) -> dict[str, Any]:
    problem = query.problem()
    model = rsp.build_model(problem)
    addition(model, query, rsp.solve(problem).arcs)
    seconds, objective, arcs = exported(model, cap)
    try:
        problem.evaluate(arcs)
    except rsp.InputError:  # A detached cycle has kept the row, so this is no answer.
        objective = math.inf
    result = rsp.solve_model(model, time_limit=cap)
    early = rsp.solve_model(model, time_limit=seconds / 10).objective
    value = math.inf if result.objective is None else result.objective
    return {
        "HiGHS": seconds,
        "ours": result.stats["seconds"]["total"],
        "proved": result.status in ("optimal", "infeasible"),
        "HiGHS proved": seconds < cap and objective < math.inf,
        "worse": value > objective + 1e-6 * abs(objective),
        "early": early is not None and early <= 1.05 * value + 1e-9,
    }


def extended(bench: Bench) -> Rows:
    rows = []
    for kind, addition in itertools.product(("budgeted", "regret"), ADDITIONS):
        cell = []
        for query in road_queries(kind, QUERIES_A_CELL):
            cell.append(in_a_process(partial(_one_model, query, addition, CAP)))
            bench.records.append(
                {"set": f"{kind} {addition.__name__}", "query": query.name} | cell[-1]
            )
        yield _summed(f"{kind}, {addition.__name__}", cell)
        rows += cell
    yield _summed("all", rows)


def _summed(title: str, runs: list[dict[str, Any]]) -> Row:
    def share(key: str) -> str:
        return f"{sum(run[key] for run in runs)}/{len(runs)}"

    mine, theirs = (statistics.geometric_mean(run[k] for run in runs) for k in ("ours", "HiGHS"))
    return {
        "Addition": title,
        "Proved": share("proved"),
        "`solve_model`": mine,
        "HiGHS": theirs,
        "It proves": share("HiGHS proved"),
        "Its path is better": share("worse"),
        "Early": share("early"),
        "Ratio": times(theirs / mine, any(run["HiGHS"] >= CAP for run in runs)),
    }


def _timed_only(call: Callable[[Query], Any]) -> Callable[[Query], None]:
    def run(query: Query) -> None:
        if any(result.status != "optimal" for result in call(query)):
            raise RuntimeError("not proved")

    return run


def _alternatives_on_highs(query: Query, cap: float) -> float:
    model, seconds = rsp.build_model(query.problem()), 0.0
    for _ in range(3):
        spent, objective, arcs = exported(model, cap - seconds)
        if (seconds := seconds + spent) >= cap or objective == math.inf:
            break
        overlap(model, query, arcs, 0.7)
    return seconds


def several(bench: Bench) -> Rows:
    ways = {
        "One solve": ours(),
        "10 best": _timed_only(lambda query: rsp.best_paths(query.problem(), 10)),
        "3 alternatives": _timed_only(lambda query: rsp.alternatives(query.problem(), 3)),
    }
    yield bench.versus("budgeted, Manhattan and Chicago", road_queries("budgeted", 5), ways)
    yield bench.versus("second moment, Manhattan", queries.manhattan("moments", 10), ways)
    found = list(road_queries("regret", 3))
    timings = bench.compare(title := "regret, Manhattan and Chicago", found, ways)
    yield side_by_side(title, timings)
    theirs = [in_a_process(partial(_alternatives_on_highs, q, bench.cap)) for q in found]
    ratio = statistics.geometric_mean(theirs) / mean_seconds(timings["3 alternatives"])
    yield {
        "Task": "those alternatives for regret",
        "Against": "three exported models on HiGHS",
        "Ratio": times(ratio, max(theirs) >= bench.cap),
    }

    def hundred(query: Query) -> float:
        problem = rsp.BudgetedProblem(query.table, query.source, query.target, "mean")
        return rsp.best_paths(problem, 100)[-1].objective

    def yen(query: Query) -> float:
        table = query.table.sort_values("mean", ascending=False)
        graph = nx.from_pandas_edgelist(table, "tail", "head", "mean", nx.DiGraph)
        paths = nx.shortest_simple_paths(graph, query.source, query.target, "mean")
        return nx.path_weight(graph, list(itertools.islice(paths, 100))[-1], "mean")

    contenders = {"best_paths": hundred, "networkx": yen}
    title = "the 100 shortest paths in Manhattan"
    ratio = bench.versus(title, queries.manhattan("moments", 3), contenders)["networkx, ratio"]
    yield {"Task": title, "Against": "networkx's `shortest_simple_paths`", "Ratio": ratio}
