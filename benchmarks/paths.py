"""What is measured against what."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

from scipy.sparse import csgraph, csr_array

import robustsp as rsp
from benchmarks import peers, queries, textbook
from benchmarks.measure import Bench, BestOf, Contender, Timing, mean_seconds, ours
from benchmarks.queries import Query, generated, grids
from robustsp.solvers import SolverSettings, adapter_for
from robustsp.solvers.compiler import CompiledModel

AUTO = {"auto": ours()}
AGAINST_TEXTBOOK = AUTO | {"mip": ours("mip"), "textbook on HiGHS": textbook.direct}
PAPER_FAMILIES = [
    *("R-100-100-0.01", "R-500-10-0.01", "R-500-100-0.001", "R-500-100-0.01", "R-500-100-0.1"),
    *("R-500-1000-0.01", "R-900-100-0.01", "R-900-1000-0.01", "R-900-1000-0.2", "R-900-1000-0.5"),
    *("R-900-1000-0.9", "R-900-30000-0.01", "R-1600-1000-0.01", "R-2500-1000-0.01"),
    *("R-4000-1000-0.01", "K-30-20-0.9-2", "K-60-20-0.9-2", "K-122-20-0.9-5", "K-152-20-0.9-5"),
]


def seeds(name: str, count: int = 3, **parameters: float) -> list[Query]:
    return [generated(name, seed, **parameters) for seed in range(1, count + 1)]


def print_ratio(what: str, over: list[Timing], under: list[Timing]) -> None:
    print(f"\n{what}: {mean_seconds(over) / mean_seconds(under):.3g} times as long.")


def budgeted(bench: Bench) -> None:
    bench.compare("25×25 grids, Γ in 1, 3, 6", grids(25, [1, 3, 6]), AGAINST_TEXTBOOK)
    bench.compare("OR-Library with Lu and Gzara's deviations", queries.lu_gzara(), AGAINST_TEXTBOOK)


def budgeted_scale(bench: Bench) -> None:
    bench.compare("125×125 grids, Γ from 1 to 20", grids(125, list(range(1, 21))), AUTO)
    low, high = (
        bench.compare(f"125×125 grids, Γ = {g}", grids(125, [g], 4), AUTO) for g in (1, 20)
    )
    print_ratio("Γ = 20 against Γ = 1", high["auto"], low["auto"])
    real, whole = (
        bench.compare(
            f"125×125 grids, {kind} deviations", grids(125, [1, 6, 20], deviation=kind), AUTO
        )
        for kind in ("real", "whole")
    )
    print_ratio("Real against whole deviations", real["auto"], whole["auto"])
    small, large = (
        bench.compare(f"{n}×{n} grids, Γ = 3", grids(n, [3], 3), AUTO)["auto"] for n in (126, 400)
    )
    print_ratio("Ten times the arcs", large, small)
    added = [max(timing.added_mb for timing in each) for each in (large, small)]
    print(f"Memory that the solve adds: {added[0]:.0f} MB against {added[1]:.0f} MB.")
    three = seeds("grid", 20, rows=50, resources=2, gamma=3, cost_gamma=3, slack=0.1)
    bench.compare("50×50 grids, uncertain cost and two resources", three, AUTO, cap=30)


def regret(bench: Bench) -> None:
    for intervals in ("quartile", "min-max"):
        bench.compare(
            f"Manhattan, {intervals} intervals", queries.manhattan(intervals), AGAINST_TEXTBOOK
        )
    for family in ("R-4000-1000-0.01", "K-402-20-0.9-5"):
        bench.compare(family, seeds(family), AUTO | {"textbook on HiGHS": textbook.direct})


def regret_scale(bench: Bench) -> None:
    every = (generated(family, seed) for family in PAPER_FAMILIES for seed in (1, 2, 3))
    bench.compare("Every R and K family of the papers", every, AUTO)
    small, large = (
        bench.compare(name, seeds(name), AUTO)["auto"]
        for name in ("K-1002-200-0.9-5", "K-10002-200-0.9-5")
    )
    print_ratio("Ten times the nodes", large, small)


def regret_closing(bench: Bench) -> None:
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
    bench.compare("The eight hardest Manhattan queries, and four in Chicago", hardest, ways)


def moment(bench: Bench) -> None:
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
            "one SciPy Dijkstra": dijkstra,
            "auto": ours(),
            "ebf-fc, k = 2": fixed_capacity,
        }
        bench.compare(
            f"{10_000 * group:,} nodes with {10 * group} successors", graphs, contenders, cap=60
        )


def deterministic_peers(bench: Bench) -> None:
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
        bench.compare(f"Deterministic: {title}", map(Query.deterministic, found), AUTO | others)


def rsome(bench: Bench) -> None:
    bench.compare(
        "OR-Library with deviations, every third",
        queries.lu_gzara(3),
        AUTO | {"RSOME": peers.rsome},
    )
    bench.compare("25×25 grids, Γ = 3", grids(25, [3]), AUTO | {"RSOME": peers.rsome})


def plain_pyomo(bench: Bench) -> None:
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
        bench.compare(
            f"Plain Pyomo: {title}", found, AUTO | {"Pyomo and HiGHS": textbook.through_pyomo}
        )


def overheads(bench: Bench) -> None:
    def hand_over(query: Query, formulation: str) -> None:
        model = rsp.build_model(query.problem(), formulation)
        adapter_for("highs")(CompiledModel(model).matrix, SolverSettings())

    routes: dict[str, Contender] = {
        name: partial(hand_over, formulation=name) for name in ("textbook", "strong")
    }
    large = [generated("grid", rows=112), generated("R-2237-100-0.01")]
    bench.compare(
        "Building 50,000 arcs and loading HiGHS",
        large,
        routes | {"plain Pyomo": textbook.hand_over},
    )

    def many_queries(query: Query, shared: bool) -> None:
        network = rsp.Network(query.table) if shared else query.table
        for target in query.table["head"][:: len(query.table) // 20]:
            rsp.solve(rsp.BudgetedProblem(network, query.source, target, "seconds"))

    ways = {
        "one Network": partial(many_queries, shared=True),
        "a table each time": partial(many_queries, shared=False),
    }
    bench.compare("Twenty shortest paths in Sydney", queries.roads("Sydney", "regret", 1), ways)


def auto_choice(bench: Bench) -> None:
    """`auto` against every other exact method, for a few seconds each."""
    families = {
        "25×25 grids": list(grids(25, [3])),
        "OR-Library with deviations": list(queries.lu_gzara(7)),
        "Chicago regional, budgeted": list(queries.roads("Chicago regional", "budgeted")),
        "Manhattan, quartiles": list(queries.manhattan("quartile", 3)),
        "Chicago regional, regret": list(queries.roads("Chicago regional", "regret")),
        "R-500-100-0.1": seeds("R-500-100-0.1"),
        "R-900-1000-0.01": seeds("R-900-1000-0.01"),
        "K-122-20-0.9-5": seeds("K-122-20-0.9-5"),
        "second moment, 10,000 nodes": seeds("moment-random", nodes=10_000),
        "Manhattan, moments": list(queries.manhattan("moments", 3)),
    }
    for title, found in families.items():
        methods = rsp.available_methods(found[0].kind).values()
        names = [m.name for m in methods if m.exact and (m.name != "layered" or title[0] == "K")]
        bench.compare(f"Methods: {title}", found, {name: ours(name) for name in names}, cap=3)


SUITES: dict[str, Callable[[Bench], None]] = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        *(budgeted, budgeted_scale, regret, regret_scale, regret_closing, moment),
        *(deterministic_peers, rsome, plain_pyomo, overheads, auto_choice),
    )
}
