"""Families on which searches tend to stall."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import robustsp as rsp
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import Rows, percent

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
    "five resources with Γ = 2, 50×50": partial(budgeted, 50, 5, gammas=(0, 2), alpha=0.3),
    "the same with Γ = 5": partial(budgeted, 50, 5, gammas=(0, 5), alpha=0.3),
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


def _rows(bench: Bench, families: dict[str, Callable[..., rsp.Problem]], seeds: int) -> Rows:
    """`mip`, reduced and not, runs on each seed that `auto` leaves open; the better counts."""
    for name, make in families.items():
        runs = [in_a_process(partial(_run, make, seed)) for seed in range(seeds)]
        bench.records += [{"set": name, "query": seed} | run for seed, run in enumerate(runs)]
        gaps = {seed: run["gap"] for seed, run in enumerate(runs) if not run["proved"]}
        by_mip = [
            min(
                in_a_process(partial(_run, make, seed, method="mip", reduce=each))["gap"]
                for each in (True, False)
            )
            for seed in gaps
        ]
        yield {
            "Family": name,
            "Proved": f"{seeds - len(gaps)}/{seeds}",
            "First path by": max(run["first"] for run in runs),
            "Stops by": f"{max(run['seconds'] for run in runs):.1f}",
            "Gaps left": ", ".join(map(percent, gaps.values())),
            "Those of `mip`": ", ".join(map(percent, by_mip)),
        }


def cliffs(bench: Bench) -> Rows:
    return _rows(bench, FAMILIES, SEEDS)


def further_cliffs(bench: Bench) -> Rows:
    return _rows(bench, FURTHER_FAMILIES, 2)
