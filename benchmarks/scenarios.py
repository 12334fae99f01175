"""Scenario problems on Manhattan's 72 hours, and where the search ends."""

from __future__ import annotations

import statistics
import time
import tracemalloc
from dataclasses import dataclass
from functools import cache, partial

import highspy
import numpy as np
import pandas as pd
import pyscipopt
from scipy import sparse
from scipy.sparse import csgraph

import robustsp as rsp
from benchmarks.measure import Bench, ours
from benchmarks.queries import DATA
from benchmarks.tables import Rows, percent
from robustsp.analysis.comparison import MODELS

RISKS = ("cvar", "worst", "regret", "mean-std")
QUERIES, AGAINST_SOLVERS, LEVEL, Z = 100, 4, 0.9, 1.645


@cache
def manhattan() -> tuple[pd.DataFrame, np.ndarray]:
    table = pd.read_csv(DATA / "manhattan/edges.csv", names=["id", "tail", "head"])
    days = (DATA / f"manhattan/{day}.csv" for day in ("week", "sat", "sun"))
    return table, np.hstack([pd.read_csv(day, header=None, index_col=0) for day in days]) * 1.0


@dataclass(frozen=True)
class Trip:
    risk: str
    source: int
    target: int

    @property
    def name(self) -> str:
        return f"{self.risk} {self.source}-{self.target}"

    def problem(self) -> rsp.ScenarioProblem:
        table, hours = manhattan()
        return rsp.ScenarioProblem(table, self.source, self.target, hours, self.risk, LEVEL, Z)


def trips(risk: str, count: int) -> list[Trip]:
    nodes = np.unique(manhattan()[0]["tail"])
    return [
        Trip(risk, *pair) for pair in np.random.default_rng(0).choice(nodes, (count, 2)).tolist()
    ]


def _flow(trip: Trip) -> tuple[sparse.csr_array, np.ndarray]:
    table = manhattan()[0]
    size, arcs = table[["tail", "head"]].max(axis=None) + 1, np.arange(len(table))
    out, into = (
        sparse.csr_array((1 + 0 * arcs, (table[end], arcs)), (size, len(arcs)))
        for end in ("tail", "head")
    )
    return out - into, 1.0 * (np.arange(size) == trip.source) - (np.arange(size) == trip.target)


def on_highs(trip: Trip) -> float:
    """The textbook MILP: min t + Σ overrun / (S·(1 − level)), with total − t − overrun ≤ offset."""
    (table, hours), (flow, supply) = manhattan(), _flow(trip)
    (arcs, count), offsets = hours.shape, np.zeros(hours.shape[1])
    for number in range(count if trip.risk == "regret" else 0):
        least = (
            table.assign(w=hours[:, number]).groupby(["tail", "head"], as_index=False)["w"].min()
        )
        matrix = sparse.csr_array((least["w"], (least["tail"], least["head"])), (len(supply),) * 2)
        offsets[number] = csgraph.dijkstra(matrix, indices=trip.source)[trip.target]
    slack = sparse.hstack([-np.ones((count, 1)), -sparse.eye_array(count)])
    rows = sparse.block_array([[flow, None], [sparse.csr_array(hours.T), slack]], format="csr")
    upper = np.r_[np.ones(arcs), np.inf, np.full(count, np.inf if trip.risk == "cvar" else 0)]
    cost, highs = np.r_[np.zeros(arcs), 1, np.full(count, 1 / count / (1 - LEVEL))], highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("threads", 1)
    highs.addCols(len(cost), cost, 0 * cost, upper, 0, [], [], [])
    sides = np.r_[supply, offsets - np.inf], np.r_[supply, offsets]
    highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.changeColsIntegrality(arcs, np.arange(arcs), np.ones(arcs, dtype=np.uint8))
    highs.run()
    return highs.getObjectiveValue()


def on_scip(trip: Trip) -> float:
    """The cone as it is."""
    hours, (flow, supply), model = manhattan()[1], _flow(trip), pyscipopt.Model()
    model.hideOutput()
    x, std = [model.addVar(vtype="B", obj=mean) for mean in hours.mean(axis=1)], model.addVar(obj=Z)
    for node, (start, end) in enumerate(zip(flow.indptr, flow.indptr[1:], strict=False)):
        terms = zip(flow.data[start:end], flow.indices[start:end], strict=True)
        model.addCons(pyscipopt.quicksum(sign * x[arc] for sign, arc in terms) == supply[node])
    spreads = [model.addVar(lb=None) for _ in hours.T]
    for spread, column in zip(spreads, hours.T - hours.mean(axis=1), strict=True):
        model.addCons(
            pyscipopt.quicksum(v * a for v, a in zip(column.tolist(), x, strict=True)) == spread
        )
    model.addCons(pyscipopt.quicksum(d * d for d in spreads) <= len(spreads) * std * std)
    model.optimize()
    return model.getObjVal()


def scenario_solvers(bench: Bench) -> Rows:
    manhattan()
    for risk in ("cvar", "worst", "mean-std"):
        textbook = on_scip if risk == "mean-std" else on_highs
        ways = {"`auto`": ours(), "`mip`": ours("mip"), "Textbook": textbook}
        yield bench.versus(risk, trips(risk, 10 if risk == "cvar" else AGAINST_SOLVERS), ways)


def scenarios(bench: Bench) -> Rows:
    for risk in RISKS:
        solve = partial(rsp.solve, time_limit=bench.cap)
        results = [
            solve(trip.problem()) for trip in [*trips(risk, QUERIES), Trip(risk, 3932, 1174)]
        ]
        seconds = [result.stats["seconds"]["total"] for result in results]
        proved = sum(result.status in ("optimal", "infeasible") for result in results)
        yield {
            "Risk": risk,
            "Proved": f"{proved}/{len(results)}",
            "Seconds": statistics.geometric_mean(seconds),
            "Longest": max(seconds),
        }
    table, hours = manhattan()
    more = np.tile(hours, 10) * np.random.default_rng(0).lognormal(0, 0.1, (len(hours), 720))
    for values in (more[:, :72], more):
        problems = [
            partial(rsp.ScenarioProblem, table, t.source, t.target, values) for t in trips("", 20)
        ]
        start = time.perf_counter()
        proved = sum(rsp.solve(make()).status == "optimal" for make in problems)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        rsp.solve(problems[0]())
        megabytes = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        yield {
            "Scenarios of CVaR": values.shape[1],
            "Proved": f"{proved}/{len(problems)}",
            "Seconds in all": seconds,
            "MB of one": megabytes,
        }


def independent_scenarios(bench: Bench) -> Rows:
    for rows in (25, 35, 50, 100):
        problem = rsp.generate("correlated", rows=rows, correlation=0, risk="worst")
        result = rsp.solve(problem, time_limit=10)
        seconds = result.stats["seconds"]["total"]
        yield {"Grid": f"{rows}×{rows}", "Seconds": seconds, "Gap": percent(result.gap or 0.0)}


def models(bench: Bench) -> Rows:
    verdict = rsp.compare_models(*manhattan(), QUERIES, models=[*MODELS, "quantile"])
    for name, own in verdict.iterrows():
        yield {"Model": name} | {
            "mean": f"{own['mean']:.3f} ({own['mean_se']:.3f})",
            "tail": f"{own['tail']:.3f} ({own['tail_se']:.3f})",
            "promise broken": f"{100 * own['broken']:.0f} % ({100 * own['broken_se']:.0f})",
            "allowed": "" if pd.isna(own["allowed"]) else f"{100 * own['allowed']:.0f} %",
        }
