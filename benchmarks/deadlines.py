"""The risks quantile and late against the big-M model, and how often promises are kept."""

from __future__ import annotations

import statistics
import time
from functools import partial
from typing import Any

import numpy as np

import robustsp as rsp
from benchmarks.extended import exported
from benchmarks.measure import Bench, in_a_process
from benchmarks.queries import DATA
from benchmarks.scenarios import manhattan, trips
from benchmarks.tables import Row, Rows, percent, times

QUERIES, AGAINST_SOLVERS, LEVEL = 50, 10, 0.9
mean = statistics.geometric_mean


def makers(risk: str, values: np.ndarray, count: int) -> list[Any]:
    """The deadline is the 80th percentile of the least-mean path."""
    network, found = rsp.Network(manhattan()[0]), []
    for trip in trips(risk, count):
        ends = network, trip.source, trip.target
        usual = rsp.solve(rsp.BudgetedProblem(*ends, values.mean(axis=1))).arcs
        deadline = np.quantile(values[usual].sum(axis=0), 0.8) if risk == "late" else None
        found.append(partial(rsp.ScenarioProblem, *ends, values, risk, LEVEL, deadline=deadline))
    return found


def timed(make: Any) -> tuple[float, rsp.Result]:
    start, result = time.perf_counter(), rsp.solve(make(), time_limit=3)
    return time.perf_counter() - start, result


def _big_m(make: Any, cap: float) -> tuple[float, float]:
    return exported(rsp.build_model(make(), "textbook"), cap)[:2]


def deadlines(bench: Bench) -> Rows:
    hours = manhattan()[1]
    more = np.tile(hours, 10) * np.random.default_rng(0).lognormal(0, 0.1, (len(hours), 720))
    for risk in ("quantile", "late"):
        problems = makers(risk, hours, QUERIES)
        seconds, results = zip(*map(timed, problems), strict=True)
        runs = [in_a_process(partial(_big_m, m, bench.cap)) for m in problems[:AGAINST_SOLVERS]]
        for result, (_, value) in zip(results, runs, strict=False):
            if value < result.bound * (1 - 1e-6):
                bench.disagreements.append(f"{risk}: {value} is below {result.bound}")
        theirs, late = mean([run[0] for run in runs]), sum(run[0] >= bench.cap for run in runs)
        few, many = (mean(timed(m)[0] for m in makers(risk, v, 10)) for v in (more[:, :72], more))
        proved = sum(result.status == "optimal" for result in results)
        yield {
            "Risk": risk,
            "Proved in 3 s": f"{proved}/{QUERIES}",
            "Seconds": mean(seconds),
            "HiGHS leaves open": f"{late}/{len(runs)}",
            "Ratio": times(theirs / mean(seconds[:AGAINST_SOLVERS]), late > 0),
            "720 scenarios against 72": times(many / few),
        }


def _kept(network: rsp.Network, values: np.ndarray, count: int, in_order: bool) -> Row:
    """Two thirds of the occasions make each promise, and the others judge it.

    Slack is against the 90th percentile of the least-mean path over all occasions.
    """
    rng, kept, slack, levels = np.random.default_rng(0), [], [], []
    while len(kept) < count:
        ends = network, *rng.choice(network.nodes, 2, replace=False).tolist()
        order = np.arange(values.shape[1]) if in_order else rng.permutation(values.shape[1])
        seen, unseen = np.split(values[:, order], [2 * len(order) // 3], axis=1)
        made = rsp.promise(rsp.ScenarioProblem(*ends, seen, level=0), LEVEL, seed=len(kept))
        usual = rsp.solve(rsp.BudgetedProblem(*ends, values.mean(axis=1))).arcs
        kept.append((unseen[made.result.arcs].sum(axis=0) <= made.deadline).mean())
        slack.append(made.deadline / np.quantile(values[usual].sum(axis=0), LEVEL) - 1)
        levels.append(made.level)
    error = np.std(kept) / count**0.5
    return {
        "Promised": percent(float(np.mean(levels))),
        "Kept": f"{percent(float(np.mean(kept)))} ({100 * error:.1f})",
        "Slack": percent(float(np.mean(slack))),
    }


def promises(bench: Bench) -> Rows:
    table, hours = manhattan()
    england = rsp.read_network(DATA / "england/arcs.csv")
    yield {"Occasions": "Manhattan's hours, at random"} | _kept(
        rsp.Network(table), hours, 300, False
    )
    weekend_first = rsp.Network(table), np.roll(hours, -24, axis=1)
    yield {"Occasions": "its weekend's, judged on weekdays"} | _kept(*weekend_first, 300, True)
    for file, name in [("am", "mornings"), ("pm", "evenings")]:
        days = rsp.observed_scenarios(england, DATA / f"england/{file}.csv").to_numpy()
        for in_order, how in [(False, "at random"), (True, "in order")]:
            yield {"Occasions": f"England's {name}, {how}"} | _kept(england, days, 300, in_order)
