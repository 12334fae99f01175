"""Models with hundreds of trips on public networks, against the written-out model on HiGHS."""

from __future__ import annotations

import math
import resource
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import blocks, scenarios
from benchmarks.extended import exported
from benchmarks.measure import Bench, in_a_process
from benchmarks.queries import DATA
from benchmarks.tables import Rows, figure, times

CAP, SEEDS, GAMMA = 60.0, (0, 1, 2), 3
MOST_ARCS_WRITTEN = 250_000  # Beyond these, a written-out model and HiGHS take over 3 GB.


@dataclass(frozen=True)
class Shipments:
    """Trips with deadlines at a budget of 3, and caps on the arcs that a planted plan keeps."""

    roads: rsp.Network
    ends: list[tuple[int, int]]
    demands: list[int]
    deadlines: list[float]
    caps: np.ndarray

    def problems(self, cost: Any) -> list[rsp.Problem]:
        return [
            rsp.BudgetedProblem(
                self.roads, *ends, cost, rsp.Resource("time", last, deviation="delay", gamma=GAMMA)
            )
            for ends, last in zip(self.ends, self.deadlines, strict=True)
        ]


def _published(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A TNTP network in whole numbers, with its zones as plain nodes; and its demands."""
    folder = DATA / "tntp" / name
    given = rsp.read_network(next(folder.glob("*_net.tntp"))).arcs
    seconds = np.ceil(60 * given["free_flow_time"])
    congested = 60 * (given["free_flow_time"] + given["delay"])
    arcs = given[["tail", "head"]].assign(
        length=np.ceil(20 * given["length"] / given["length"].mean()),
        time=seconds,
        delay=np.ceil((seconds / 2 + np.maximum(congested - seconds, 0)).round(6)),
    )
    return arcs, rsp.read_network(next(folder.glob("*_trips.tntp"))).arcs


def _deliveries(rng: np.random.Generator, count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Manhattan on weekdays, and loads of 1 to 9 from twelve depots."""
    table, hours = scenarios.manhattan()
    low, usual, high = np.quantile(hours[:, :24], [0.25, 0.5, 0.95], axis=1).round()
    arcs = table[["tail", "head"]].assign(length=low + 1, time=usual, delay=high - usual)
    depots, wanted = rng.choice(arcs["tail"], 12, replace=False), {}
    for _ in range(2 * count):
        ends = int(rng.choice(depots)), int(rng.choice(arcs["head"]))
        wanted[ends] = int(rng.integers(1, 10))
    pairs = [(*ends, demand) for ends, demand in wanted.items() if ends[0] != ends[1]]
    return arcs, pd.DataFrame(pairs, columns=["tail", "head", "demand"])


def shipments(name: str, count: int, seed: int, slack: float = 1.3) -> Shipments:
    rng = np.random.default_rng(seed)
    arcs, pairs = _deliveries(rng, count) if name == "Manhattan" else _published(name)
    roads, pairs = rsp.Network(arcs), pairs.take(rng.permutation(len(pairs))[:count])
    ends = list(zip(pairs["tail"].tolist(), pairs["head"].tolist(), strict=True))
    demands = np.ceil(pairs["demand"]).astype(int).tolist()
    clock = rsp.Cost("time", deviation="delay", gamma=GAMMA)
    deadlines, planted, unhindered = [], np.zeros(len(arcs)), np.zeros(len(arcs))
    for pair, demand in zip(ends, demands, strict=True):
        quickest = rsp.solve(by_the_clock := rsp.BudgetedProblem(roads, *pair, clock))
        deadlines.append(math.floor(slack * (quickest.objective or 0)))
        noisy = arcs["length"] * rng.lognormal(0, 0.8, len(arcs))
        other = rsp.solve(rsp.BudgetedProblem(roads, *pair, noisy))
        is_on_time = by_the_clock.evaluate(other).objective <= deadlines[-1]
        planted[(other if is_on_time else quickest).arcs] += demand
        unhindered[rsp.solve(rsp.BudgetedProblem(roads, *pair, "length")).arcs] += demand
    least_cap = np.quantile(unhindered[unhindered > 0], 0.6)
    return Shipments(
        roads, ends, demands, deadlines, np.ceil(np.maximum(1.15 * planted, least_cap))
    )


def caps(given: Shipments, formulation: str = "paths") -> Any:
    """The least sum of demand times length, within a cap on each arc."""
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, given.problems("length"), given.demands, formulation=formulation)
    most = given.caps.tolist()
    model.cap = pyo.Constraint(range(len(most)), rule=lambda m, row: m.fleet.load[row] <= most[row])
    values = (model.fleet.trip[k].value for k in range(len(given.demands)))
    model.goal = pyo.Objective(expr=sum(d * v for d, v in zip(given.demands, values, strict=True)))
    return model


def design(given: Shipments, formulation: str = "paths") -> Any:
    """The least length of the arcs that any trip uses."""
    model, lengths = pyo.ConcreteModel(), given.roads.arcs["length"].tolist()
    model.buy, model.fleet = pyo.Var(range(len(lengths)), domain=pyo.Binary), pyo.Block()
    rsp.add_trips(model.fleet, given.problems(0), only_on=model.buy, formulation=formulation)
    model.goal = pyo.Objective(expr=sum(each * model.buy[row] for row, each in enumerate(lengths)))
    return model


def bad_day(adversary: str, seed: int, formulation: str = "paths", count: int = 200) -> Any:
    """Deliveries of 1 to 5 units from three depots in Manhattan, which meet one adversary."""
    (table, hours), rng = scenarios.manhattan(), np.random.default_rng(seed)
    roads, usual = rsp.Network(table), np.median(hours, axis=1).round()
    depots, trip = (
        rng.choice(roads.nodes, 3, replace=False),
        rsp.BudgetedProblem(roads, 1, 2, usual),
    )
    ends = zip(
        rng.choice(depots, count).tolist(), rng.choice(roads.nodes, count).tolist(), strict=True
    )
    model = pyo.ConcreteModel()
    model.fleet, model.day = pyo.Block(), pyo.Block()
    problems = [trip.between(*pair) for pair in ends]
    rsp.add_trips(model.fleet, problems, rng.integers(1, 6, count), formulation=formulation)
    if adversary == "CVaR":
        rsp.add_risk(model.day, roads, model.fleet.load, hours)
    else:
        delay = np.quantile(hours, 0.95, axis=1).round() - usual
        rsp.add_worst_case(
            model.day, roads, model.fleet.load, rsp.Cost(usual, deviation=delay, gamma=10)
        )
    model.goal = pyo.Objective(expr=model.day.value)
    return model


def models(seed: int) -> Iterator[tuple[str, int, Callable[..., Any]]]:
    """Each model's name, its trips times its arcs, and a function from a formulation to it."""
    sizes = [("Anaheim", 1406, 914), ("Winnipeg", 1000, 2836), ("Manhattan", 200, 9452)]
    for name, count, arcs in [*sizes, ("Anaheim", 100, 914)]:
        make = partial(_made, caps, (name, count, seed))
        yield f"caps, {name}, {count:,}", count * arcs, make
    yield "design, Sioux Falls, 528", 528 * 76, partial(_made, design, ("SiouxFalls", 528, seed, 2))
    for adversary in ("CVaR", "10 slow roads"):
        yield f"{adversary}, Manhattan, 200", 200 * 9452, partial(bad_day, adversary, seed)


def _made(make: Callable[..., Any], arguments: tuple, formulation: str = "paths") -> Any:
    return make(shipments(*arguments), formulation)


def solved(make: Callable[[], Any], cap: float = CAP) -> dict[str, Any]:
    result = rsp.solve_model(make(), time_limit=cap)
    history = result.stats["history"]
    return {
        "objective": math.inf if result.objective is None else result.objective,
        "gap": 1.0 if result.gap is None else result.gap,
        "seconds": result.stats["seconds"]["total"],
        "first plan": next((s["seconds"] for s in history if s["objective"] is not None), math.inf),
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def trips(bench: Bench) -> Rows:
    runs: dict[str, list[dict[str, Any]]] = {}
    baseline: dict[str, str] = {}
    for seed in SEEDS:
        for name, arcs, make in models(seed):
            runs.setdefault(name, []).append(run := in_a_process(partial(solved, make)))
            bench.records.append({"set": "trips", "query": f"{name}, seed {seed}"} | run)
            if seed == SEEDS[0]:
                baseline[name] = (
                    _on_highs(make, run, bench) if arcs <= MOST_ARCS_WRITTEN else "too large"
                )
    for name, own in runs.items():
        yield {
            "Model": name,
            "First plan": ", ".join(figure(run["first plan"]) for run in own),
            "Gap, %": ", ".join(
                f"{100 * run['gap']:.2f}" if run["gap"] else "proved" for run in own
            ),
            "Seconds": ", ".join(figure(run["seconds"]) for run in own),
            "Peak GB": max(run["GB"] for run in own),
            "Written out, on HiGHS": baseline[name],
        }


def _on_highs(make: Callable[..., Any], ours: dict[str, Any], bench: Bench) -> str:
    seconds, value, _ = in_a_process(lambda: exported(make("strong"), CAP))
    if not ours["gap"] and value < ours["objective"] - 1e-6 * abs(value):
        bench.disagreements.append(f"HiGHS has {value}, below {ours['objective']}")
    if seconds < CAP:
        return f"proved in {figure(seconds)} s"
    return (
        "no plan" if value == math.inf else f"plan {100 * (value / ours['objective'] - 1):+.2f} %"
    )


def _growth(count: int) -> dict[str, Any]:
    given, start = shipments("Winnipeg", count, 0), time.perf_counter()
    model = caps(given)
    built = time.perf_counter() - start
    history = rsp.solve_model(model, gap=1.0).stats["history"]
    return {"Building": built, "First bound": next(s["seconds"] for s in history if s["bound"])}


def _blocks_on_a_grid(count: int) -> dict[str, Any]:
    """Plain blocks under caps that never bind, so that all the time is the engine's own."""
    grid, rng = rsp.generate("grid", rows=20, cost_gamma=2, resources=0), np.random.default_rng(0)
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    ends = np.sort(rng.choice(20, (count, 2, 2)), axis=2).transpose(0, 2, 1) @ [20, 1]
    model = pyo.ConcreteModel()
    model.trip = pyo.Block(
        range(count), rule=lambda b, k: rsp.add_path(b, grid.between(*ends[k].tolist()))
    )
    paths = list(model.trip.values())
    rows = range(len(grid.network.arcs))
    model.cap = pyo.Constraint(rows, rule=lambda m, row: sum(b.x[row] for b in paths) <= count)
    model.goal = pyo.Objective(expr=sum(block.value for block in paths))
    built = time.perf_counter() - start
    result = rsp.solve_model(model)
    assert result.status == "optimal"
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 2**10
    return {
        "Building": built,
        "`solve_model`": result.stats["seconds"]["total"],
        "MB added": megabytes,
    }


def trips_growth(bench: Bench) -> Rows:
    for count in (100, 300, 1000):
        yield {"Trips in Winnipeg": count} | in_a_process(partial(_growth, count))
    for count in (60, 240):
        yield {"Blocks on a grid": count} | in_a_process(partial(_blocks_on_a_grid, count))


def _sweep(make: Callable[[], Any], gap: float, warm: bool) -> tuple[Counter[str], list[float]]:
    """The seconds by step and the objectives of twenty solves, as the Param `room` grows.

    A cold solve gets a new model, whose building is not timed.
    """
    model, results = make(), []
    for step in range(20):
        model = model if warm else make()
        model.room = 1 + step / 100
        results.append(rsp.solve_model(model, time_limit=CAP, gap=gap))
    seconds = Counter[str]()
    for each in results:
        seconds.update(each.stats["seconds"])
    return seconds, [each.objective or 0.0 for each in results]


def _spare_with_room() -> Any:
    """The Param weighs the spare path."""
    model = blocks.disjoint("scenarios", 0)
    model.room = pyo.Param(initialize=1.0, mutable=True)
    model.goal.expr = model.trip[0].value + 0.3 * model.room * model.trip[1].value
    return model


def _caps_with_room(given: Shipments) -> Any:
    model, most = caps(given), given.caps.tolist()
    model.room = pyo.Param(initialize=1.0, mutable=True)
    for row, cap in enumerate(most):
        model.cap[row] = model.fleet.load[row] <= model.room * cap
    return model


def _design_with_room(given: Shipments) -> Any:
    """The Param is the price of the first half of the arcs."""
    model, lengths = design(given), given.roads.arcs["length"].tolist()
    model.room = pyo.Param(initialize=1.0, mutable=True)
    prices = (each * (model.room if 2 * n < len(lengths) else 1) for n, each in enumerate(lengths))
    model.goal.expr = sum(price * model.buy[row] for row, price in enumerate(prices))
    return model


def sweeps(bench: Bench) -> Rows:
    made = {
        "caps, Anaheim, 100": (partial(_caps_with_room, shipments("Anaheim", 100, 0)), 0.015),
        "caps, Winnipeg, 300": (partial(_caps_with_room, shipments("Winnipeg", 300, 0)), 0.015),
        "design, Sioux Falls, 30": (
            partial(_design_with_room, shipments("SiouxFalls", 30, 0, 2)),
            0.0,
        ),
        "a spare path in Manhattan": (_spare_with_room, 0.0),
    }
    for name, (make, gap) in made.items():
        cold, theirs = in_a_process(partial(_sweep, make, gap, warm=False))
        warm, ours = in_a_process(partial(_sweep, make, gap, warm=True))
        if not np.allclose(ours, theirs, rtol=1.1 * gap + 1e-6):
            bench.disagreements.append(f"{name}: a warm solve differs from the cold one")
        (_, total), *steps = warm.most_common(3)
        yield {
            "Model": name,
            "Gap, %": 100 * gap,
            "Cold": cold["total"],
            "Warm": total,
            "Ratio": times(cold["total"] / total),
            "Longest steps when warm": ", ".join(f"{n} {100 * s / total:.0f} %" for n, s in steps),
        }
