"""Families on which searches tend to stall; short queries; and many pairs."""

from __future__ import annotations

import math
import statistics
import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy.sparse import csgraph, csr_array

import robustsp as rsp
from benchmarks import queries
from benchmarks.measure import Bench, in_a_process

SEEDS, LIMIT = 5, 10.0


def grid(rows: int) -> tuple[rsp.Network, int, int]:
    node = np.arange(rows**2).reshape(rows, rows)
    pairs = [(node[:, :-1], node[:, 1:]), (node[:-1], node[1:])]
    one, other = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    table = pd.DataFrame({"tail": np.r_[one, other], "head": np.r_[other, one]})
    return rsp.Network(table), 0, rows**2 - 1


def budgeted(
    rows: int,
    count: int,
    seed: int,
    gammas: tuple[int, int] = (0, 0),
    alpha: float = 0.5,
    shape: str = "",
) -> rsp.Problem:
    """`gammas` are the cost's and each resource's. `alpha` is as in the generators."""
    rng, trip = np.random.default_rng(seed), grid(rows)
    cost, *uses = rng.integers(1, 101, (1 + count, size := len(trip[0].arcs))).astype(float)
    if shape == "unit":
        cost = np.ones(size)
    elif shape == "opposed":
        uses = [101 - cost]
    elif shape == "nearly opposed":
        uses = [101 - (cost := rng.uniform(1, 100, size)) + rng.uniform(0, 2, size)]
    elif shape == "heavy tails":
        cost, *uses = rng.pareto(1.2, (1 + count, size))
    elif shape == "each other":
        uses[1] = 101 - uses[0]

    def budget(values: Any, gamma: int) -> dict[str, Any]:
        return {"deviation": np.rint(values * rng.random(size)), "gamma": gamma} if gamma else {}

    extremes = [rsp.solve(rsp.BudgetedProblem(*trip, each)).arcs for each in (sum(uses), cost)]
    resources = []
    for use in uses:
        own = budget(use, gammas[1])
        alone = rsp.BudgetedProblem(*trip, rsp.Cost(use, **own))
        low, high = (alone.evaluate(arcs).objective for arcs in extremes)
        resources.append(rsp.Resource(use, low + alpha * max(high - low, 0), **own))
    return rsp.BudgetedProblem(*trip, rsp.Cost(cost, **budget(cost, gammas[0])), resources)


def regret(rows: int, shape: str, seed: int) -> rsp.Problem:
    rng, trip = np.random.default_rng(seed), grid(rows)
    lower = rng.integers(1, 4 if shape == "few" else 101, size := len(trip[0].arcs))
    if shape == "equal":
        return rsp.RegretProblem(*trip, 0.1, 0.2)
    wide = {"few": lower + rng.integers(0, 3, size), "narrow": 1.2 * lower, "wide": 3.0 * lower}
    return rsp.RegretProblem(*trip, lower, wide[shape])


FAMILIES: dict[str, Callable[..., rsp.Problem]] = {
    "Γ = 1,000": partial(budgeted, 100, 1, gammas=(0, 1000)),
    "resource opposed to cost": partial(budgeted, 100, 1, shape="opposed"),
    "nearly opposed": partial(budgeted, 100, 1, shape="nearly opposed"),
    "five resources, 50×50": partial(budgeted, 50, 5, alpha=0.3),
    "five resources": partial(budgeted, 100, 5, alpha=0.3),
    "unit cost, three uncertain resources": partial(
        budgeted, 100, 3, gammas=(0, 5), alpha=0.05, shape="unit"
    ),
    "uncertain cost and three resources, 30×30": partial(budgeted, 30, 3, gammas=(5, 5)),
    "regret, equal intervals, 10×10": partial(regret, 10, "equal"),
    "regret, few values": partial(regret, 100, "few"),
    "regret, 550×550": partial(regret, 550, "narrow"),
}
FURTHER_FAMILIES: dict[str, Callable[..., rsp.Problem]] = {
    "heavy-tailed values, two uncertain resources": partial(
        budgeted, 100, 2, gammas=(0, 3), shape="heavy tails"
    ),
    "two resources opposed to each other, 50×50": partial(budgeted, 50, 2, shape="each other"),
    "Γ = 40 on cost and resource": partial(budgeted, 100, 1, gammas=(40, 40)),
    "three resources": partial(budgeted, 100, 3, alpha=0.3),
    "ten resources, 50×50": partial(budgeted, 50, 10, alpha=0.3),
    "five uncertain resources, 50×50": partial(budgeted, 50, 5, gammas=(0, 2), alpha=0.3),
    "nearly opposed and uncertain": partial(
        budgeted, 100, 1, gammas=(0, 3), shape="nearly opposed"
    ),
    "regret, equal intervals, 30×30": partial(regret, 30, "equal"),
    "regret, upper thrice the lower, 50×50": partial(regret, 50, "wide"),
}


def _run(make: Callable[..., rsp.Problem], seed: int, **options: Any) -> dict[str, Any]:
    problem, start = make(seed=seed), time.perf_counter()
    result = rsp.solve(problem, time_limit=LIMIT, **options)
    seconds, history = time.perf_counter() - start, result.stats["history"]
    first = next((each["seconds"] for each in history if each["objective"] is not None), math.inf)
    is_proved = result.status in ("optimal", "infeasible")
    gap = 0.0 if is_proved else 1.0 if result.gap is None else result.gap
    return {"proved": is_proved, "gap": gap, "first": first, "seconds": seconds}


def _table(bench: Bench, families: dict[str, Callable[..., rsp.Problem]], seeds: int) -> None:
    """`mip`, reduced and not, runs on each seed that `auto` leaves open; the better counts."""
    print(
        "\n| family | proved | largest gap | first path | longest | least gap of mip | mip ahead |"
    )
    print("| --- |" + " ---: |" * 6)
    for name, make in families.items():
        runs = [in_a_process(partial(_run, make, seed)) for seed in range(seeds)]
        bench.records += [{"set": name, "query": seed} | run for seed, run in enumerate(runs)]
        gaps = {
            seed: min(
                in_a_process(partial(_run, make, seed, method="mip", reduce=each))["gap"]
                for each in (True, False)
            )
            for seed, run in enumerate(runs)
            if not run["proved"]
        }
        ahead = [f"{g:.2%} to {runs[s]['gap']:.2%}" for s, g in gaps.items() if g < runs[s]["gap"]]
        gap, first, seconds = (max(run[key] for run in runs) for key in ("gap", "first", "seconds"))
        proved = sum(run["proved"] for run in runs)
        least = f"{min(gaps.values()):.2%}" if gaps else ""
        versus = f"{least} | {', '.join(ahead)}"
        print(
            f"| {name} | {proved}/{seeds} | {gap:.2%} | {first:.2f} | {seconds:.2f} | {versus} |",
            flush=True,
        )


def cliffs(bench: Bench) -> None:
    _table(bench, FAMILIES, SEEDS)


def further_cliffs(bench: Bench) -> None:
    _table(bench, FURTHER_FAMILIES, 2)


def short_queries(bench: Bench) -> None:
    """Against SciPy's Dijkstra on a ready matrix, limited to the distance."""
    network, rng = queries.road_network("Sydney"), np.random.default_rng(0)
    roads = network.arcs[~network.arcs["tail"].isin(network.zones)].drop_duplicates(
        ["tail", "head"]
    )
    size = max(network.nodes) + 1
    matrix = csr_array((roads["metres"], (roads["tail"], roads["head"])), (size, size))
    rows = []
    while len(rows) < 20:
        source = int(rng.choice(roads["tail"]))
        if not len(
            ends := np.flatnonzero(csgraph.dijkstra(matrix, indices=source, unweighted=True) == 50)
        ):
            continue
        trip = network, source, int(rng.choice(ends))
        distance = csgraph.dijkstra(matrix, indices=source)[trip[2]]
        halfway: Any = queries.halfway(*trip, "metres", "seconds", "late", 3)
        least = rsp.solve(rsp.BudgetedProblem(*trip, "seconds")).objective or 0.0
        too_tight = rsp.Resource("seconds", 0.9 * least, deviation="late", gamma=3)
        makers = {
            "no resource": partial(rsp.BudgetedProblem, *trip, "metres"),
            "an uncertain resource": partial(
                rsp.BudgetedProblem, *trip, "metres", halfway.resources
            ),
            "infeasible": partial(rsp.BudgetedProblem, *trip, "metres", too_tight),
            "regret": partial(rsp.RegretProblem, *trip, "lower", "upper"),
            "second moment": partial(rsp.SecondMomentProblem, *trip, "seconds", "late"),
        }
        calls = {name: (lambda make=make: rsp.solve(make())) for name, make in makers.items()}
        calls["Dijkstra"] = partial(csgraph.dijkstra, matrix, indices=source, limit=distance)
        rows.append(
            {k: statistics.median(timeit.repeat(call, number=1)) for k, call in calls.items()}
        )
    for name, seconds in pd.DataFrame(rows).apply(statistics.geometric_mean).items():
        print(f"{name}: {1000 * seconds:.2f} ms")


def many_pairs(bench: Bench, count: int = 10_000, looped: int = 1_000) -> None:
    """Between zones, within an hour. The loop is timed on the first tenth of the pairs."""
    network = queries.road_network("Chicago regional")
    pairs = np.random.default_rng(0).choice(sorted(network.zones), (count, 2)).tolist()
    hour = rsp.Resource("seconds", 3600, deviation="late", gamma=3)
    start, ends = time.perf_counter(), pairs[:looped]
    values = [
        rsp.solve(rsp.BudgetedProblem(network, *pair, "metres", hour)).objective for pair in ends
    ]
    print(f"a loop over solve: {(time.perf_counter() - start) * count / looped:.0f} s")
    for jobs in (1, 2):
        before, start = psutil.Process().memory_info().rss, time.perf_counter()
        table = rsp.solve_many(rsp.BudgetedProblem(network, *pairs[0], "metres", hour), pairs, jobs)
        added = (psutil.Process().memory_info().rss - before) / 2**20
        print(f"jobs={jobs}: {time.perf_counter() - start:.0f} s, {added:.0f} MB more", flush=True)
        if not np.array_equal(table["objective"][:looped], np.array(values, float), equal_nan=True):
            bench.disagreements.append(f"solve_many with jobs={jobs} differs from the loop")
