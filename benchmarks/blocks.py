"""Models with several paths on Manhattan, against the exported model on HiGHS."""

from __future__ import annotations

import math
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import scenarios
from benchmarks.extended import exported
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import Rows, figure, percent, times

CAP, KINDS = 60.0, ("budgeted", "regret", "scenarios")


@cache
def city() -> tuple[rsp.Network, np.ndarray]:
    table, hours = scenarios.manhattan()
    lower, upper = np.rint(np.quantile(hours, [0.25, 0.75], axis=1))
    mean, late = np.rint(hours.mean(axis=1)), np.rint(hours.max(axis=1) - hours.mean(axis=1))
    return rsp.Network(table.assign(lower=lower, upper=upper, mean=mean, late=late)), hours


def problem(kind: str, source: int, target: int) -> rsp.Problem:
    network, hours = city()
    if kind == "budgeted":
        cost = rsp.Cost("mean", deviation="late", gamma=3)
        return rsp.BudgetedProblem(network, source, target, cost)
    if kind == "regret":
        return rsp.RegretProblem(network, source, target, "lower", "upper")
    return rsp.ScenarioProblem(network, source, target, hours)


def trips(seed: int, count: int) -> list[tuple[int, int]]:
    """Random trips from one neighbourhood to another, the first with two disjoint routes."""
    network, rng = city()[0], np.random.default_rng(seed)
    graph = nx.from_pandas_edgelist(network.arcs, "tail", "head", create_using=nx.DiGraph)
    while nx.edge_connectivity(graph, *(ends := rng.choice(network.nodes, 2).tolist())) < 2:
        pass
    around = (sorted(nx.ego_graph(graph, end, 4, undirected=True)) for end in ends)
    others = zip(
        *(rng.choice(nodes, count - 1, replace=False).tolist() for nodes in around), strict=True
    )
    return [(ends[0], ends[1]), *others]


def with_paths(problems: list[rsp.Problem]) -> tuple[Any, list[Any], range]:
    model = pyo.ConcreteModel()
    model.trip = pyo.Block(range(len(problems)), rule=lambda b, n: rsp.add_path(b, problems[n]))
    return model, list(model.trip.values()), range(len(problems[0].network.arcs))


def disjoint(kind: str, seed: int) -> Any:
    """A main path, and a spare that shares no arc with it and counts 0.3 times."""
    model, (main, spare), rows = with_paths([problem(kind, *trips(seed, 1)[0])] * 2)
    model.apart = pyo.Constraint(rows, rule=lambda m, row: main.x[row] + spare.x[row] <= 1)
    model.goal = pyo.Objective(expr=main.value + 0.3 * spare.value)
    return model


def shared(kind: str, seed: int) -> Any:
    """Four trips, of which no arc may carry more than two."""
    model, blocks, rows = with_paths([problem(kind, *ends) for ends in trips(seed, 4)])
    model.cap = pyo.Constraint(rows, rule=lambda m, row: sum(b.x[row] for b in blocks) <= 2)
    model.goal = pyo.Objective(expr=sum(block.value for block in blocks))
    return model


def design(kind: str, seed: int) -> Any:
    """Buy the fewest seconds of road on which three trips each stay near their best value."""
    problems = [problem(kind, *ends) for ends in trips(seed, 3)]
    model, blocks, rows = with_paths(problems)
    model.buy, model.rules = pyo.Var(rows, domain=pyo.Binary), pyo.ConstraintList()
    for block, own in zip(blocks, problems, strict=True):
        best = rsp.solve(own).objective or 0.0
        model.rules.add(block.value <= (1.2 if kind == "regret" else 1.03) * best)
        for row in rows:
            model.rules.add(block.x[row] <= model.buy[row])
    prices = city()[0].arcs["mean"].tolist()
    model.goal = pyo.Objective(expr=sum(price * model.buy[row] for row, price in enumerate(prices)))
    return model


def models() -> Iterator[tuple[str, Callable[[], Any]]]:
    for make, seeds in [(disjoint, (0, 1)), (shared, (2,)), (design, (3,))]:
        for kind in KINDS:
            for seed in seeds:
                yield f"{make.__name__}, {kind}, seed {seed}", partial(make, kind, seed)


def _ours(make: Callable[[], Any]) -> dict[str, Any]:
    result = rsp.solve_model(make(), time_limit=CAP)
    is_proved = result.status in ("optimal", "infeasible")
    seconds = result.stats["seconds"]["total"] if is_proved else CAP
    value = math.inf if result.objective is None else result.objective
    return {"ours": seconds, "gap": 0.0 if is_proved else result.gap or 1.0, "objective": value}


def _twenty(kind: str) -> tuple[float, float]:
    problems, start = [problem(kind, *trips(n, 1)[0]) for n in range(20)], time.perf_counter()
    with_paths(problems)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def blocks(bench: Bench) -> Rows:
    ratios = []
    for name, make in models():
        run = in_a_process(partial(_ours, make))
        theirs, value, _ = in_a_process(lambda make=make: exported(make(), CAP))
        bench.records.append({"set": "blocks", "query": name, "HiGHS": theirs} | run)
        if not run["gap"] and value < run["objective"] - 1e-6 * abs(value):
            bench.disagreements.append(f"{name}: HiGHS has {value}, below {run['objective']}")
        ratios.append((theirs / run["ours"], theirs >= CAP))
        worse = percent(max(value / run["objective"] - 1, 0)) if value < math.inf else "no solution"
        yield {
            "Model": name,
            "`solve_model`": figure(run["ours"])
            + f" (gap {percent(run['gap'])})" * (run["gap"] > 0),
            "HiGHS": theirs,
            "Its solution is worse by": worse,
            "Ratio": times(*ratios[-1]),
        }
    each, is_capped = zip(*ratios, strict=True)
    yield {"Model": "all", "Ratio": times(statistics.geometric_mean(each), any(is_capped))}
    for kind in KINDS:
        seconds, gigabytes = in_a_process(partial(_twenty, kind))
        yield {"Building twenty blocks": kind, "Seconds": seconds, "Peak GB": gigabytes}
