"""The calls that releases.py times. They run under either release, so by public names alone."""

from __future__ import annotations

import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

import robustsp as rsp
from benchmarks import queries
from benchmarks.queries import DATA

Calls: TypeAlias = Iterator[tuple[str, Callable[[], Any]]]


def _solved(make: Callable[..., rsp.Problem], *arguments: Any) -> Callable[[], rsp.Result]:
    return lambda: rsp.solve(make(*arguments))


def in_sydney(count: int = 20, arcs_apart: int = 50) -> Calls:
    network, rng = queries.road_network("Sydney"), np.random.default_rng(0)
    roads = network.arcs[~network.arcs["tail"].isin(network.zones)]
    roads, size = roads.drop_duplicates(["tail", "head"]), max(network.nodes) + 1
    matrix = csr_array((roads["metres"], (roads["tail"], roads["head"])), (size, size))
    while count:
        hops = csgraph.dijkstra(
            matrix, indices=(source := int(rng.choice(roads["tail"]))), unweighted=True
        )
        if not len(ends := np.flatnonzero(hops == arcs_apart)):
            continue
        trip, count = (network, source, int(rng.choice(ends))), count - 1
        distance = csgraph.dijkstra(matrix, indices=source)[trip[2]]
        halfway: Any = queries.halfway(*trip, "metres", "seconds", "late", 3)
        least = rsp.solve(rsp.BudgetedProblem(*trip, "seconds")).objective or 0.0
        too_tight = rsp.Resource("seconds", 0.9 * least, deviation="late", gamma=3)
        yield "SciPy's Dijkstra", partial(csgraph.dijkstra, matrix, indices=source, limit=distance)
        for name, limits in [
            ("no resource", ()),
            ("an uncertain resource", halfway.resources),
            ("the same, infeasible", too_tight),
        ]:
            yield name, _solved(rsp.BudgetedProblem, *trip, "metres", limits)
        yield "second moment", _solved(rsp.SecondMomentProblem, *trip, "seconds", "late")
        yield "regret", _solved(rsp.RegretProblem, *trip, "lower", "upper")


def in_manhattan() -> Calls:
    table = pd.read_csv(DATA / "manhattan/edges.csv", names=["id", "tail", "head"])
    hours = pd.read_csv(DATA / "manhattan/week.csv", header=None, index_col=0).to_numpy()
    city = rsp.fit_observations(table, hours * 1.0)
    pairs = np.random.default_rng(0).choice(city.nodes, (40, 2)).tolist()
    limit = rsp.Resource("nominal", 1200, deviation="deviation", gamma=3)
    for pair in pairs[:20]:
        yield "a budgeted query in Manhattan", _solved(rsp.BudgetedProblem, city, *pair, 1, limit)
        yield "a regret query there", _solved(rsp.RegretProblem, city, *pair, "lower", "upper")
    first = rsp.BudgetedProblem(city, *pairs[0], 1, limit)
    for start in range(0, 40, 10):
        yield "`solve_many`, 10 pairs there", partial(rsp.solve_many, first, pairs[start:][:10])


def in_chicago() -> Calls:
    """Pairs share their targets about as much as 10,000 random ones do."""
    network, rng = queries.road_network("Chicago regional"), np.random.default_rng(0)
    hour, zones = rsp.Resource("seconds", 3600, deviation="late", gamma=3), sorted(network.zones)
    for _ in range(10):
        pairs = np.c_[rng.choice(zones, 18), rng.choice(zones, 3).repeat(6)].tolist()
        first = rsp.BudgetedProblem(network, *pairs[0], "metres", hour)
        yield "`solve_many`, 18 pairs in Chicago regional", partial(rsp.solve_many, first, pairs)


def pricing() -> Calls:
    for path in sorted((DATA / "routes/pricing").glob("*-50.csv")):
        trip: Any = rsp.read_problem(DATA / f"routes/solomon/{path.stem[:-3]}.txt", customers=50)
        for row in pd.read_csv(path, header=None, index_col=0).to_numpy():
            priced = trip.with_costs(prizes=dict(enumerate(row[1:] / 1000, start=1)))
            yield "a round of `price`, 50 customers", partial(rsp.price, priced)


def with_ties() -> Calls:
    ends = [(v, v + 1) for v in range(256) if v % 16 < 15] + [(v, v + 16) for v in range(240)]
    grid = pd.DataFrame(ends + [pair[::-1] for pair in ends], columns=["tail", "head"])
    mean = np.random.default_rng(0).integers(1, 3, len(grid))
    for moments in [(np.pi, np.e), (mean, 75 * (2 - mean))]:
        problem = rsp.SecondMomentProblem(grid, 0, 255, *moments)
        five = partial(rsp.best_paths, problem, 5, time_limit=10)
        yield "the five best second moments, 16×16 grid with ties", five


def serve() -> None:
    """Answer a name and a number with that call's seconds, and nothing with the calls' counts."""
    calls = defaultdict(list)
    for name, call in [*in_sydney(), *in_manhattan(), *in_chicago(), *pricing(), *with_ties()]:
        calls[name].append(call)
    for line in sys.stdin:
        answer: Any = {name: len(own) for name, own in calls.items()}
        if question := json.loads(line):
            call, start = calls[question[0]][question[1]], time.perf_counter()
            call()
            answer = time.perf_counter() - start
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve()
