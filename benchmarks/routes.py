"""Routes: pricing problems against PathWyse and cspy, and whole rounds of column generation."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import networkx as nx
import numpy as np
import pandas as pd

import robustsp as rsp
from benchmarks.measure import Bench, BestOf, in_a_process, ours, side_by_side
from benchmarks.queries import DATA
from benchmarks.tables import Row, Rows, percent, times

FOLDER = DATA / "routes"
PEERS_CAP, SPPRCLIB_CAP = 4.0, 10.0


@dataclass(frozen=True)
class Trip:
    """A round trip from node 0. Costs include the prizes, and all numbers are whole."""

    name: str
    table: pd.DataFrame
    capacity: int
    windows: dict[int, tuple[int, int]]

    @classmethod
    def of(cls, name: str, problem: rsp.RouteProblem, scale: int) -> Trip:
        arcs, first = problem.to_frame(), problem.source
        table = arcs[["tail", "head"]] - first
        table["cost"], table["demand"] = scale * (arcs["cost"] - arcs["prize"]), arcs["demand"]
        table["time"], windows = 10 * arcs.get("time", 0), problem.resources[-1].windows or {}
        tenths = {v - first: (round(10 * a), round(10 * b)) for v, (a, b) in windows.items()}
        return cls(name, table.round().astype(int), int(problem.resources[0].limit), tenths)

    def problem(self) -> rsp.RouteProblem:
        resources = [rsp.Resource("demand", self.capacity)]
        resources += [rsp.Resource("time", windows=self.windows)] * bool(self.windows)
        return rsp.RouteProblem(self.table, 0, 0, "cost", resources)

    def opened(self) -> tuple[int, list[tuple[int, ...]]]:
        """The number of the depot's copy, and the arcs with that copy as the end."""
        end = int(self.table["head"].max()) + 1
        return end, [(t, h or end, *rest) for t, h, *rest in self.table.to_numpy().tolist()]


def pathwyse(trip: Trip, two_cycles: int) -> float:
    """It gets every arc, since with 2-cycle elimination it would use missing ones."""
    from routepricer import PWSolver

    Path("pathwyse.set").write_text(f"verbosity = 0\nalgo/two_cycle_elimination = {two_cycles}\n")
    solver, (end, arcs) = PWSolver(), trip.opened()
    solver.createProblem()
    solver.setNumNodes(end + 1)
    solver.setOrigin(0)
    solver.setDestination(end)
    solver.setDirected(True)
    solver.setCyclic(True)
    solver.setSymmetric(False)
    solver.initProblem()
    for tail, head, cost, *_ in arcs:
        solver.addArc(tail, head)
        solver.setArcCost(tail, head, cost)
    solver.setResBounds(load := solver.addResource("CAP"), 0, trip.capacity)
    for head, demand in {arc[1]: arc[3] for arc in arcs}.items():
        solver.setResNodeConsumption(load, head, demand)
    if trip.windows:
        solver.setResBounds(clock := solver.addResource("TW"), 0, trip.windows[0][1])
        for node, window in (trip.windows | {end: trip.windows[0]}).items():
            solver.setResNodeBound(clock, node, *window)
        for tail, head, *_, use in arcs:
            solver.setResArcConsumption(clock, tail, head, use)
    solver.buildProblem()
    solver.setupAlgorithms()
    solver.solve()
    return float(min(map(solver.getSolutionObjective, range(solver.getNumberOfSolutions()))))


def cspy(trip: Trip) -> float:
    """Forward only, which is where it is reliable, with a callback for the windows."""
    from cspy import BiDirectional, REFCallback

    (end, arcs), graph = trip.opened(), nx.DiGraph(n_res=2)
    names, windows = {0: "Source", end: "Sink"}, trip.windows | {end: trip.windows[0]}
    for tail, head, cost, *uses in arcs:
        if windows[tail][0] + uses[1] <= windows[head][1]:
            ends = names.get(tail, tail), names.get(head, head)
            graph.add_edge(*ends, weight=cost, res_cost=np.array(uses, dtype=float))

    class Waiting(REFCallback):
        def REF_fwd(self, used, tail, head, uses, path, cost):  # type: ignore[no-untyped-def]
            earliest, latest = own[head]
            clock = max(used[1] + uses[1], earliest)
            return [used[0] + uses[0], clock if clock <= latest else 2 * windows[0][1]]

    limits, callback = [trip.capacity, windows[0][1]], Waiting()
    search = BiDirectional(
        graph, limits, [0, 0], direction="forward", elementary=True, REF_callback=callback
    )
    numbers = {name: node for node, name in names.items()}
    labels = search.G.nodes(data="original_label")
    own = {node: windows[numbers.get(label, label)] for node, label in labels}
    search.run()
    return float(search.total_cost)


def solomon(name: str, customers: int = 100) -> Any:
    return rsp.read_problem(FOLDER / "solomon" / f"{name}.txt", customers=customers)


def pricing_problems(customers: int) -> Iterator[Trip]:
    for path in sorted((FOLDER / "pricing").glob(f"*-{customers}.csv")):
        trip = solomon(path.stem.split("-")[0], customers)
        for tag, row in pd.read_csv(path, header=None, index_col=0).iterrows():
            prizes = dict(enumerate(row.iloc[1:] / 1000, start=1))
            yield Trip.of(f"{path.stem} {tag}", trip.with_costs(prizes=prizes), 1000)


def route_cspy(bench: Bench) -> Rows:
    ways = {"`auto`": ours(), "cspy": cspy}
    yield bench.versus("Solomon, 25 customers", pricing_problems(25), ways, PEERS_CAP)


def route_peers(bench: Bench) -> Rows:
    best = BestOf([partial(pathwyse, two_cycles=each) for each in (1, 0)])
    for customers in (25, 50, 100):
        ways = {"`auto`": ours(), "PathWyse": best}
        title = f"Solomon, {customers} customers"
        yield bench.versus(title, pricing_problems(customers), ways, PEERS_CAP)
    paths = sorted((FOLDER / "spprclib").glob("*.sppcc"))
    trips = (Trip.of(path.stem, rsp.read_problem(path), 1) for path in paths)
    ways = {"`auto`": ours(), "PathWyse": best.settings[0]}
    timings = bench.compare("SPPRCLIB", trips, ways, SPPRCLIB_CAP)
    yield side_by_side("SPPRCLIB", timings)
    both = [
        (a, b) for a, b in zip(*timings.values(), strict=True) if a.outcome == b.outcome == "ok"
    ]
    columns = map(list, zip(*both, strict=True))
    yield side_by_side("those that both finish", dict(zip(ways, columns, strict=True)))


def route_optima(bench: Bench) -> Rows:
    """The published optima, each under the cap as its time limit."""
    duals = pd.read_csv(FOLDER / "pulse" / "duals.csv", header=None, index_col=0)
    makers = {
        "spprclib": lambda name: rsp.read_problem(FOLDER / "spprclib" / f"{name}.sppcc"),
        "pulse": lambda name: solomon(name).with_costs(prizes=duals.loc[name]),
    }
    for folder, make in makers.items():
        optima = pd.read_csv(FOLDER / folder / "optimal.csv", comment="#", index_col=0).iloc[:, 0]
        seconds, left = {}, []
        for name, optimum in optima.items():
            result = rsp.solve(make(name), time_limit=bench.cap)
            if result.status != "optimal":
                early = [e["objective"] for e in result.stats["history"] if e["seconds"] <= 10][-1]
                left.append(f"{name} ({percent((early - optimum) / abs(optimum))})")
                continue
            seconds[name] = result.stats["seconds"]["total"]
            if abs(result.objective - optimum) > 1e-5:
                bench.disagreements.append(f"{name}: {result.objective}, not {optimum}")
        title = "SPPRCLIB" if folder == "spprclib" else "Lozano, Duque and Medaglia's wide windows"
        yield {"Problems": title} | _outcome(list(seconds.values()), left)


def _outcome(seconds: list[float], left: list[str]) -> Row:
    return {
        "Proved": f"{len(seconds)}/{len(seconds) + len(left)}",
        "Median seconds": statistics.median(seconds),
        "Longest": max(seconds),
        "Left open": ", ".join(left),
    }


def root_bound(trip: Any, cap: float) -> tuple[float, list[float]]:
    """The covering LP over all routes, or NaN if time runs out; and each round's seconds."""
    customers, master = len(trip.network.nodes) - 1, highspy.Highs()
    master.silent()
    master.addRows(customers, np.ones(customers), np.full(customers, np.inf), 0, [], [], [])
    for customer in range(customers):  # Artificial, as some cannot be served under delays.
        master.addCol(1000.0, 0, np.inf, 1, [customer], [1.0])
    deadline, rounds = time.perf_counter() + cap, []
    while time.perf_counter() < deadline:
        master.run()
        duals, start = dict(enumerate(master.getSolution().row_dual, start=1)), time.perf_counter()
        priced = rsp.price(trip.with_costs(prizes=duals), below=-1e-5, time_limit=cap)
        rounds.append(time.perf_counter() - start)
        if not priced.paths:
            return master.getObjectiveValue() if priced.proved else math.nan, rounds
        for route in priced.paths:
            stops = route.path[1:-1]
            cost = route.objective + sum(duals[stop] for stop in stops)
            master.addCol(cost, 0, np.inf, len(stops), np.array(stops) - 1, np.ones(len(stops)))
    return math.nan, rounds


def with_deviations(trip: Any, gamma: float) -> rsp.RouteProblem:
    """Demands and travel may be a quarter more."""
    arcs, (demand, clock) = trip.network.arcs, trip.resources
    demand = replace(demand, deviation=arcs["demand"] / 4, gamma=gamma)
    clock = replace(clock, deviation=arcs["distance"] / 4, gamma=gamma)
    return rsp.RouteProblem(trip.network, 0, 0, "distance", [demand, clock])


def column_generation(bench: Bench) -> Rows:
    listed = pd.read_csv(FOLDER / "solomon" / "root-bounds.csv", index_col=[0, 1]).iloc[:, 0]
    names = sorted(path.stem for path in (FOLDER / "solomon").glob("*1??.txt"))
    found = {
        name: in_a_process(partial(root_bound, solomon(name), 2 * bench.cap)) for name in names
    }
    for name, (bound, _) in found.items():
        if abs(bound - listed.get((name, 100), math.nan)) > 0.01:
            bench.disagreements.append(f"{name}: root bound {bound}, not {listed[name, 100]}")
    seconds = [sum(rounds) for bound, rounds in found.values() if not math.isnan(bound)]
    left = [name for name, (bound, _) in found.items() if math.isnan(bound)]
    yield {"Pricing": "all rounds of a root"} | _outcome(seconds, left)
    for name in ("R101", "R110", "C102", "RC105"):
        robust = in_a_process(partial(root_bound, with_deviations(solomon(name), 5), bench.cap))[1]
        ratio = statistics.mean(robust) / statistics.mean(found[name][1])
        yield {"Instance": name, "A round at Γ = 5, against a nominal one": times(ratio)}
