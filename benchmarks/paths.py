"""The suites for one budgeted, regret or second-moment path."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable
from functools import partial

import numpy as np
import psutil
from scipy.sparse import csgraph, csr_array

import robustsp as rsp
from benchmarks import peers, queries, textbook
from benchmarks.measure import Bench, BestOf, Contender, alone, mean_seconds, ours, side_by_side
from benchmarks.queries import Query, generated, grids
from benchmarks.tables import Row, Rows
from robustsp.solvers import SolverSettings, adapter_for
from robustsp.solvers.compiler import CompiledModel

AUTO = {"`auto`": ours()}
AGAINST_TEXTBOOK = AUTO | {"`mip`": ours("mip"), "Textbook": textbook.direct}
PAPER_FAMILIES = [
    *("R-100-100-0.01", "R-500-10-0.01", "R-500-100-0.001", "R-500-100-0.01", "R-500-100-0.1"),
    *("R-500-1000-0.01", "R-900-100-0.01", "R-900-1000-0.01", "R-900-1000-0.2", "R-900-1000-0.5"),
    *("R-900-1000-0.9", "R-900-30000-0.01", "R-1600-1000-0.01", "R-2500-1000-0.01"),
    *("R-4000-1000-0.01", "K-30-20-0.9-2", "K-60-20-0.9-2", "K-122-20-0.9-5", "K-152-20-0.9-5"),
]


def seeds(name: str, count: int = 3, **parameters: float) -> list[Query]:
    return [generated(name, seed, **parameters) for seed in range(1, count + 1)]


def _by_auto(bench: Bench, title: str, found: Iterable[Query]) -> Row:
    return alone(title, bench.compare(title, found, AUTO)["`auto`"])


def budgeted(bench: Bench) -> Rows:
    yield bench.versus("25×25 grids, Γ = 1, 3, 6", grids(25, [1, 3, 6]), AGAINST_TEXTBOOK)
    yield bench.versus("OR-Library, Γ = 2 to 5", queries.lu_gzara(), AGAINST_TEXTBOOK)


def budgeted_scale(bench: Bench) -> Rows:
    families = {
        "125×125, every Γ from 1 to 20": grids(125, list(range(1, 21))),
        **{f"125×125, Γ = {gamma}": grids(125, [gamma], 4) for gamma in (1, 20)},
        **{
            f"125×125, {kind} deviations": grids(125, [1, 6, 20], deviation=kind)
            for kind in ("real", "whole")
        },
        "126×126 (63,000 arcs), Γ = 3": grids(126, [3], 3),
        "400×400 (638,400 arcs), Γ = 3": grids(400, [3], 3),
        "50×50, uncertain cost and two resources, limits 10 % above the lightest path": seeds(
            "grid", 20, rows=50, resources=2, gamma=3, cost_gamma=3, slack=0.1
        ),
    }
    for title, found in families.items():
        yield _by_auto(bench, title, found)


def regret(bench: Bench) -> Rows:
    for intervals in ("quartile", "min-max"):
        found = queries.manhattan(intervals)
        yield bench.versus(f"Manhattan, {intervals} intervals", found, AGAINST_TEXTBOOK)
    for family in ("R-4000-1000-0.01", "K-402-20-0.9-5"):
        yield bench.versus(family, seeds(family), AUTO | {"Textbook": textbook.direct})


def regret_scale(bench: Bench) -> Rows:
    every = (generated(family, seed) for family in PAPER_FAMILIES for seed in (1, 2, 3))
    yield _by_auto(bench, "the papers' 19 R and K families, up to 728,000 arcs", every)
    for name in ("K-1002-200-0.9-5", "K-10002-200-0.9-5"):
        yield _by_auto(bench, name, seeds(name))


def regret_closing(bench: Bench) -> Rows:
    """The ways to close the gap, on the road queries where the reduction leaves most of it."""

    def gap_left(query: Query) -> float:
        return rsp.solve(query.problem(), "midpoint", reduce=True).stats["arcs_after"]

    hardest = [
        query
        for intervals in ("quartile", "min-max")
        for query in sorted(queries.manhattan(intervals), key=gap_left)[-4:]
    ]
    hardest += queries.roads("Chicago regional", "regret", 4)
    ways = {
        name: ours(name, reduce="double-oracle")
        for name in ("oracle-branching", "mip", "branch-and-cut")
    }
    ways["mip on SCIP"] = ours("mip", solver="scip", reduce="double-oracle")
    for name, timings in bench.compare("closing", hardest, ways).items():
        row = alone("", timings)
        yield {"Method": name} | {key: row[key] for key in ("Proved", "Seconds", "Longest")}


def moment(bench: Bench) -> Rows:
    def fixed_capacity(query: Query) -> None:
        rsp.solve(query.problem(), "ebf-fc", k=2)

    for group in (1, 2, 3):
        graphs = seeds("moment-random", nodes=10_000 * group, successors=10 * group)
        matrices = {
            q.name: csr_array(
                (q.table["mean"], (q.table["tail"], q.table["head"])), (q.size, q.size)
            )
            for q in graphs
        }

        def dijkstra(query: Query, matrices: dict = matrices) -> None:
            csgraph.dijkstra(matrices[query.name], indices=query.source)

        contenders = {
            "One SciPy Dijkstra": dijkstra,
            "`auto`": ours(),
            "`ebf-fc`, k = 2": fixed_capacity,
        }
        yield bench.versus(
            f"{10_000 * group:,} nodes with {10 * group} successors", graphs, contenders, cap=60
        )


def deterministic_peers(bench: Bench) -> Rows:
    default, a_star = (
        partial(peers.pathwyse, algorithm=name) for name in ("PWDefault", "PWAcyclic")
    )
    pathwyse = {"PathWyse": BestOf([a_star, default])}
    cspy = {"cspy": BestOf([partial(peers.cspy, direction=way) for way in ("forward", "both")])}
    ten = [number for number in range(1, 25) if number not in queries.ONE_RESOURCE]
    sets = {
        "OR-Library, one resource": (queries.orlib(queries.ONE_RESOURCE), pathwyse | cspy),
        "OR-Library, ten resources": (queries.orlib(ten), {"PathWyse": default} | cspy),
        **{f"{n}×{n} grids": (grids(n, [0]), pathwyse) for n in (50, 75, 100, 125)},
        **{name: (queries.roads(name, "budgeted", gamma=0), pathwyse) for name in queries.ROADS},
    }
    for title, (found, others) in sets.items():
        timings = bench.compare(title, map(Query.deterministic, found), AUTO | others)
        pairs = zip(timings["`auto`"], timings["PathWyse"], strict=True)
        wins = sum(other.seconds < own.seconds for own, other in pairs)
        yield side_by_side(title, timings) | {"PathWyse wins": wins}


def rsome(bench: Bench) -> Rows:
    yield bench.versus(
        "OR-Library with deviations, every third",
        queries.lu_gzara(3),
        AUTO | {"RSOME": peers.rsome},
    )
    yield bench.versus("25×25 grids, Γ = 3", grids(25, [3]), AUTO | {"RSOME": peers.rsome})


def plain_pyomo(bench: Bench) -> Rows:
    families = ("R-500-100-0.1", "R-900-1000-0.01", "K-122-20-0.9-5")
    sets = {
        "budgeted, OR-Library, every fifth": queries.lu_gzara(5),
        "budgeted, 25×25 grids": grids(25, [3]),
        "budgeted, three road networks": itertools.chain(
            *(queries.roads(n, "budgeted", 2) for n in queries.ROADS)
        ),
        "regret, R and K families": [generated(name, seed) for name in families for seed in (1, 2)],
        "regret, three road networks": itertools.chain(
            *(queries.roads(n, "regret", 2) for n in queries.ROADS)
        ),
        "second moment, Manhattan": queries.manhattan("moments", 5),
        "second moment, 2,000 nodes": seeds("moment-random", nodes=2000),
    }
    for title, found in sets.items():
        yield bench.versus(title, found, AUTO | {"Plain Pyomo": textbook.through_pyomo})


def overheads(bench: Bench) -> Rows:
    def hand_over(query: Query, formulation: str) -> None:
        model = rsp.build_model(query.problem(), formulation)
        adapter_for("highs")(CompiledModel(model).matrix, SolverSettings())

    routes: dict[str, Contender] = {
        name: partial(hand_over, formulation=name) for name in ("textbook", "strong")
    }
    large = [generated("grid", rows=112), generated("R-2237-100-0.01")]
    built = bench.compare("building", large, routes | {"plain Pyomo": textbook.hand_over})
    for name, timings in built.items():
        task = f"building a model of 50,000 arcs and loading HiGHS, {name}"
        yield {"Task": task, "Seconds": mean_seconds(timings)}

    def many_queries(query: Query, shared: bool) -> None:
        network = rsp.Network(query.table) if shared else query.table
        for target in query.table["head"][:: len(query.table) // 20]:
            rsp.solve(rsp.BudgetedProblem(network, query.source, target, "seconds"))

    ways = {
        "one Network": partial(many_queries, shared=True),
        "a table each time": partial(many_queries, shared=False),
    }
    for name, timings in bench.compare(
        "Sydney", queries.roads("Sydney", "regret", 1), ways
    ).items():
        yield {"Task": f"twenty shortest paths in Sydney, {name}", "Seconds": mean_seconds(timings)}


def many_pairs(bench: Bench, count: int = 10_000, looped: int = 1_000) -> Rows:
    """Between zones, within an hour. The loop is timed on the first tenth of the pairs."""
    network = queries.road_network("Chicago regional")
    pairs = np.random.default_rng(0).choice(sorted(network.zones), (count, 2)).tolist()
    hour = rsp.Resource("seconds", 3600, deviation="late", gamma=3)
    between = partial(rsp.BudgetedProblem, network, cost="metres", resources=hour)
    start = time.perf_counter()
    values = [rsp.solve(between(*pair)).objective for pair in pairs[:looped]]
    yield {"Way": "a loop over `solve`", "Seconds": (time.perf_counter() - start) * count / looped}
    for jobs in (1, 2):
        before, start = psutil.Process().memory_info().rss, time.perf_counter()
        table = rsp.solve_many(between(*pairs[0]), pairs, jobs)
        yield {
            "Way": f"`solve_many`, `jobs={jobs}`",
            "Seconds": time.perf_counter() - start,
            "MB added": max(psutil.Process().memory_info().rss - before, 0) // 2**20,
        }
        expected = np.array(values, float)
        if not np.allclose(table["objective"][:looped], expected, rtol=1e-12, equal_nan=True):
            bench.disagreements.append(f"solve_many with jobs={jobs} differs from the loop")
