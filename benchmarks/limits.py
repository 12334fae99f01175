"""How soon each entry point is back after a time limit, on problems that it cannot finish."""

from __future__ import annotations

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import robustsp as rsp
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import Rows

LIMIT = 10.0
Call = Callable[..., Any]


def _grid(side: int) -> pd.DataFrame:
    return rsp.generate("grid", rows=side).network.arcs[["tail", "head"]]


def _noisy(side: int, count: int, risk: str) -> rsp.Problem:
    values = np.random.default_rng(0).uniform(1, 100, (len(arcs := _grid(side)), count))
    return rsp.ScenarioProblem(arcs, 0, side * side - 1, values, risk)


def _chain(kind: str, links: int = 30) -> rsp.Problem:
    """Pairs of parallel arcs in a row, so very many paths."""
    node, rng = np.arange(links).repeat(2), np.random.default_rng(0)
    trip = pd.DataFrame({"tail": node, "head": node + 1}), 0, links
    low, high = rng.uniform(1, 100, (2, len(node)))
    if kind == "scenarios":
        return rsp.ScenarioProblem(*trip, rng.uniform(1, 100, (len(node), 20)))
    if kind == "budgeted":
        return rsp.BudgetedProblem(*trip, rsp.Cost(low, deviation=high, gamma=3))
    if kind == "route":
        return rsp.RouteProblem(*trip, low - high)
    make = rsp.RegretProblem if kind == "regret" else rsp.SecondMomentProblem
    return make(*trip, low, low + high)


def _moments() -> rsp.Problem:
    arcs = rsp.generate("grid", 1, rows=200).network.arcs
    return rsp.SecondMomentProblem(arcs, 0, 200**2 - 1, "cost", 1e4 * arcs["r1"])


HARD: dict[str, Callable[[], rsp.Problem]] = {
    "budgeted": partial(rsp.generate, "grid", 1, rows=60, resources=10, gamma=3, alpha=0.3),
    "regret": lambda: rsp.RegretProblem(_grid(80), 0, 6399, 0.1, 0.2),
    "moment": _moments,
    "route": partial(rsp.generate, "vehicles", customers=200, width=1000),
    "scenarios": partial(_noisy, 100, 20, "worst"),
    "100,000 scenarios, cvar": partial(_noisy, 8, 100_000, "cvar"),
    "100,000 scenarios, regret": partial(_noisy, 8, 100_000, "regret"),
}


def _calls() -> Iterator[tuple[str, Callable[[], Call]]]:
    """Each name, and a function that makes what is to be called with a time limit."""

    def on(make: Callable[[], Any], call: Call, *more: Any, **options: Any) -> Callable[[], Call]:
        return lambda: partial(call, make(), *more, **options)

    bare = {"reduce": False, "warm_start": False}
    for name, make in HARD.items():
        yield f"solve, {name}", on(make, rsp.solve)
        for solver in ("highs", "scip"):
            yield f"bare mip on {solver}, {name}", on(make, rsp.solve, "mip", solver, **bare)
    for name in ("budgeted", "regret", "route", "scenarios"):
        yield f"solve_model, {name}", on(lambda n=name: rsp.build_model(HARD[n]()), rsp.solve_model)
    for kind in ("budgeted", "regret", "moment", "route", "scenarios"):
        yield f"best_paths, {kind}", on(partial(_chain, kind), rsp.best_paths, 10**6)
    many = HARD["100,000 scenarios, cvar"]
    yield "best_paths, 100,000 scenarios", on(many, rsp.best_paths, 10**6)
    yield "alternatives, regret", on(HARD["regret"], rsp.alternatives, 50)
    yield "alternatives, 100,000 scenarios", on(many, rsp.alternatives, 500)
    yield "price", on(HARD["route"], rsp.price, columns=10**6, exact=True)
    yield "solve_many, one pair", on(HARD["regret"], rsp.solve_many, [(0, 6399)])
    yield (
        "pareto_front",
        on(partial(rsp.generate, "moment-exponential", stages=40), rsp.pareto_front),
    )


def _seconds(prepare: Callable[[], Call]) -> float:
    warnings.simplefilter("ignore", rsp.InputWarning)
    call, start = prepare(), time.perf_counter()
    kept = call(time_limit=LIMIT)  # noqa: F841 (freeing it is the caller's affair)
    return time.perf_counter() - start


def limits(bench: Bench) -> Rows:
    spans = defaultdict(list)
    for name, prepare in _calls():
        seconds = in_a_process(partial(_seconds, prepare))
        bench.records.append({"set": "limits", "query": name, "seconds": seconds})
        spans[name.split(",")[0]].append(seconds)
    for name, own in spans.items():
        soonest, latest = (f"{seconds:.2f}" for seconds in (min(own), max(own)))
        yield {"Call": name, "Problems": len(own), "Soonest back": soonest, "Latest": latest}
