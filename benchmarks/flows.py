"""Demands that split: within caps, under congestion, and with a robust deadline for each pair."""

from __future__ import annotations

import resource
import time
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import by_hand, duel
from benchmarks.measure import Bench, in_a_process
from benchmarks.queries import DATA
from benchmarks.tables import Rows, figure, times

Demands = dict[tuple[int, int], float]

WITHIN_CAPS = ("planar100", "planar150", "planar300", "planar500", "planar1000", "grid8", "grid12")
CITIES = ("Anaheim", "Winnipeg", "Chicago-Sketch")
BREAKS = np.array([0, 0.5, 0.75, 1, 1.25, 1.5, 2, 3])  # Loads, as shares of a road's knee.
GAMMA = 3
MOST_FLOW_VARIABLES = 1_200_000  # Beyond these, writing the twin alone takes the whole cap.


def numbers_in(path: Path, columns: list[str], skip: int = 0) -> tuple[pd.DataFrame, Demands]:
    """A file with three counts, these columns for each arc, and then the demands."""
    numbers = np.loadtxt(" ".join(path.read_text().splitlines()[skip:]).split())
    end = 3 + len(columns) * int(numbers[1])
    arcs = pd.DataFrame(numbers[3:end].reshape(-1, len(columns)), columns=columns)
    demands: Demands = {}
    for source, target, amount in numbers[end:].reshape(-1, 3).tolist():
        ends = int(source), int(target)
        demands[ends] = demands.get(ends, 0.0) + amount
    return arcs.astype({"tail": int, "head": int}), demands


def within_caps(arcs: pd.DataFrame, demands: Demands, is_by_hand: bool = False) -> Any:
    model = pyo.ConcreteModel()
    model.sent = pyo.Block()
    if is_by_hand:
        by_hand.add_flows_by_source(model.sent, arcs, demands)
        cost = by_hand.weighted(arcs["cost"], model.sent.load)
    else:
        rsp.add_flows(model.sent, rsp.BudgetedProblem(arcs, *next(iter(demands)), "cost"), demands)
        cost = model.sent.value
    caps = arcs["capacity"].tolist()
    model.cap = pyo.Constraint(arcs.index, rule=lambda m, row: m.sent.load[row] <= caps[row])
    model.goal = pyo.Objective(expr=cost)
    return model


def larsson_and_yuan(name: str) -> tuple[pd.DataFrame, Demands]:
    return numbers_in(DATA / "larsson-yuan" / name, ["tail", "head", "cost", "capacity"])


def _twin(bench: Bench, name: str, make: Any, size: int, run: duel.Run) -> dict[str, str]:
    if size > MOST_FLOW_VARIABLES:
        return {"By source, on HiGHS": "too large"}
    twin = duel.by_hand(bench, name, partial(make, is_by_hand=True), bench.cap, run)
    shown = str(twin) if twin.is_proved else f"over {bench.cap:g} s"
    ratio = times(twin.seconds / run.seconds, not twin.is_proved)
    return {"By source, on HiGHS": shown, "Ratio": ratio}


def _flow_variables(arcs: pd.DataFrame, demands: Demands) -> int:
    return len(arcs) * len({source for source, _ in demands})


def flows(bench: Bench) -> Rows:
    optima = pd.read_csv(DATA / "larsson-yuan" / "optimal.csv", index_col=0)["optimal"]
    for name in WITHIN_CAPS:
        arcs, demands = larsson_and_yuan(name)
        make = partial(within_caps, arcs, demands)
        run = duel.ours(bench, name, make, 4 * bench.cap, gap=1e-6)
        duel.check(bench, name, run, optima[name])
        duel.check(bench, name, run._replace(bound=optima[name]), run.objective)
        row = {"Instance": name, "Pairs": f"{len(demands):,}", "`add_flows`": str(run)}
        yield row | _twin(bench, name, make, _flow_variables(arcs, demands), run)


@cache
def city(name: str) -> tuple[pd.DataFrame, Demands]:
    """Zones are ordinary nodes. A road's `knee` is the load at which it is 15 % slower."""
    folder = DATA / "tntp" / name
    given = rsp.read_network(next(folder.glob("*_net.tntp"))).arcs
    pairs = rsp.read_network(next(folder.glob("*_trips.tntp"))).arcs
    pairs = pairs[(pairs["demand"] > 0) & (pairs["tail"] != pairs["head"])]
    slows = (given["b"] > 0) & (given["power"] > 0)
    knee = given["capacity"] * (0.15 / given["b"][slows]) ** (1 / given["power"][slows])
    arcs = given[["tail", "head"]].assign(
        time=given["free_flow_time"] + 1e-3, knee=knee.fillna(1e6), steepness=0.15 * slows
    )
    arcs["delay"] = arcs["time"] * np.random.default_rng(0).uniform(0, 1, len(arcs))
    return arcs, pairs.set_index(["tail", "head"])["demand"].to_dict()


def add_total_time(model: Any, arcs: pd.DataFrame, load: Any, has_pieces: bool = False) -> None:
    """Minimise Σ load × time, with seven lines or seven pieces for each road."""
    knee, free, steepness = (arcs[[name]].to_numpy() for name in ("knee", "time", "steepness"))
    loads = knee * BREAKS
    minutes = loads * free * (1 + steepness * BREAKS**4)
    slopes = np.diff(minutes) / np.diff(loads)
    offsets = (minutes[:, :-1] - slopes * loads[:, :-1]).tolist()
    widths = np.c_[np.diff(loads)[:, :-1], np.full(len(arcs), np.inf)].tolist()
    slope = slopes.tolist()
    lines = range(len(BREAKS) - 1)
    if has_pieces:
        model.piece = pyo.Var(arcs.index, lines, bounds=lambda m, row, k: (0, widths[row][k]))
        model.parts = pyo.Constraint(
            arcs.index, rule=lambda m, row: load[row] == sum(m.piece[row, k] for k in lines)
        )
        total = pyo.quicksum(slope[row][k] * piece for (row, k), piece in model.piece.items())
    else:
        model.minutes = pyo.Var(arcs.index, domain=pyo.NonNegativeReals)
        model.line = pyo.Constraint(
            arcs.index,
            lines,
            rule=lambda m, row, k: m.minutes[row] >= offsets[row][k] + slope[row][k] * load[row],
        )
        total = pyo.quicksum(model.minutes.values())
    model.goal = pyo.Objective(expr=total)


def congested(
    arcs: pd.DataFrame,
    demands: Demands,
    add: Any = rsp.add_flows,
    has_pieces: bool = False,
    is_by_hand: bool = False,
) -> Any:
    model = pyo.ConcreteModel()
    model.sent = pyo.Block()
    if is_by_hand:
        by_hand.add_flows_by_source(model.sent, arcs, demands)
    else:
        add(model.sent, rsp.BudgetedProblem(arcs, *next(iter(demands)), "time"), demands)
    add_total_time(model, arcs, model.sent.load, has_pieces)
    return model


@cache
def deadlines_in(name: str) -> list[float]:
    """Each is 5 % above the worst time of the pair's quickest path on empty roads."""
    arcs, demands = city(name)
    quickest = rsp.solve_many(
        rsp.BudgetedProblem(arcs, *next(iter(demands)), "time"), list(demands)
    )
    usual, delay = arcs["time"].to_numpy(), arcs["delay"].to_numpy()
    worst = [usual[rows].sum() + np.sort(delay[rows])[-GAMMA:].sum() for rows in quickest["arcs"]]
    return [1.05 * each for each in worst]


def congested_with_deadlines(name: str) -> Any:
    arcs, demands = city(name)
    roads = rsp.Network(arcs)
    problems = [
        rsp.BudgetedProblem(
            roads, *ends, "time", rsp.Resource("time", last, deviation="delay", gamma=GAMMA)
        )
        for ends, last in zip(demands, deadlines_in(name), strict=True)
    ]
    model = pyo.ConcreteModel()
    model.sent = pyo.Block()
    rsp.add_flows(model.sent, problems, list(demands.values()))
    add_total_time(model, arcs, model.sent.load)
    return model


def congestion(bench: Bench) -> Rows:
    for name in CITIES:
        arcs, demands = city(name)
        make = partial(congested, arcs, demands)
        lines = duel.ours(bench, name, make, bench.cap)
        pieces = duel.ours(bench, f"{name}, pieces", partial(make, has_pieces=True), bench.cap)
        duel.check(bench, name, pieces, lines.objective)
        trips = duel.ours(bench, f"{name}, trips", partial(make, rsp.add_trips), bench.cap)
        row = {
            "City": name,
            "Pairs": f"{len(demands):,}",
            "Tangents": str(lines),
            "Pieces": str(pieces),
            "Peak GB": max(lines.gigabytes, pieces.gigabytes),
            "As trips, dearer by": f"{figure(100 * (trips.objective / lines.objective - 1))} %",
        }
        yield row | _twin(bench, name, make, _flow_variables(arcs, demands), lines)
    for name in CITIES[:2]:
        deadlines_in(name)
        make = partial(congested_with_deadlines, name)
        run = duel.ours(bench, f"{name}, deadlines", make, 2 * bench.cap)
        yield {"With a robust deadline for each pair": name, "`add_flows`": str(run)}


def _built(count: int) -> dict[str, float]:
    arcs, _ = city("Chicago-Sketch")
    zones = range(1, 388)
    pairs = [(source, target) for source in zones for target in zones if source != target]
    chosen = np.random.default_rng(0).permutation(len(pairs))[:count]
    demands = {pairs[place]: 1.2e6 / count for place in chosen}
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.perf_counter()
    model = congested(arcs, demands)
    built = time.perf_counter()
    rsp.solve_model(model, time_limit=10)
    return {
        "Building": built - start,
        "MB added, by 10 s of solving too": (
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
        )
        / 2**10,
    }


def flows_growth(bench: Bench) -> Rows:
    for count in (10_000, 100_000):
        yield {"Pairs in Chicago": f"{count:,}"} | in_a_process(partial(_built, count))
