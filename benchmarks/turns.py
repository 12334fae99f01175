"""What banned turns add to a query, and how reading OpenStreetMap's files grows."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import robustsp as rsp
from benchmarks import scenarios
from benchmarks.measure import Bench
from benchmarks.tables import Rows, times

QUERIES = 20


def _with_some_bans(roads: rsp.Network) -> rsp.Network:
    """One random turn is banned at a tenth of the junctions."""
    arcs, rng = roads.arcs[["tail", "head"]].reset_index(names="arc"), np.random.default_rng(0)
    turns = arcs.merge(arcs, left_on="head", right_on="tail", suffixes=("", "_on"))
    turns = turns.sample(frac=1, random_state=0).drop_duplicates("head")
    chosen = rng.choice(len(turns), len(roads.nodes) // 10, replace=False)
    return roads.with_turns(turns[["arc", "arc_on"]].to_numpy()[chosen])


def turns(bench: Bench) -> Rows:
    table, hours = scenarios.manhattan()
    low, usual, high = np.quantile(hours, [0.1, 0.5, 0.9], axis=1)
    roads = rsp.Network(table)
    networks = [roads, _with_some_bans(roads), roads.with_turns(u_turns=False)]
    kinds: dict[str, Callable[[rsp.Network], rsp.Problem]] = {
        "budgeted": lambda n: rsp.BudgetedProblem(
            n, 1, 2, rsp.Cost(usual, deviation=high - usual, gamma=3)
        ),
        "regret": lambda n: rsp.RegretProblem(n, 1, 2, low, usual),
        "second moment": lambda n: rsp.SecondMomentProblem(n, 1, 2, usual, hours.var(axis=1)),
        "scenarios": lambda n: rsp.ScenarioProblem(n, 1, 2, hours),
    }
    for kind, make in kinds.items():
        problems, seconds = [make(each) for each in networks], np.zeros((QUERIES, len(networks)))
        for number, trip in enumerate(scenarios.trips("cvar", QUERIES)):
            for place, problem in enumerate(problems):
                runs = (
                    rsp.solve(problem.between(trip.source, trip.target), time_limit=bench.cap)
                    for _ in range(3)
                )
                seconds[number, place] = min(run.stats["seconds"]["total"] for run in runs)
        plain, some, all_u_turns = np.exp(np.log(seconds).mean(axis=0))
        yield {
            "Manhattan": kind,
            "No bans, ms": 1000 * plain,
            "Bans at a tenth of the junctions": times(some / plain),
            "No U-turn anywhere": times(all_u_turns / plain),
        }
    with tempfile.TemporaryDirectory() as folder:
        for side in (71, 224, 708):
            _write_grid(file := Path(folder, f"{side}.osm.pbf"), side)
            start = time.perf_counter()
            ways = rsp.read_network(file).arcs["osmid"].nunique()
            seconds_to_read = time.perf_counter() - start
            yield {
                "Ways in a .pbf": f"{ways:,}",
                "Seconds": seconds_to_read,
                "µs a way": 1e6 * seconds_to_read / ways,
            }


def _write_grid(file: Path, side: int) -> None:
    import osmium

    with osmium.SimpleWriter(str(file)) as writer:
        for node in range(side * side):
            place = 9 + node % side / 1000, 48 + node // side / 1000
            writer.add_node(osmium.osm.mutable.Node(id=node + 1, location=place))
        pairs = [(n, n + 1) for n in range(side * side) if (n + 1) % side]
        pairs += [(n, n + side) for n in range(side * (side - 1))]
        for way, (one, other) in enumerate(pairs, start=1):
            tags = {"highway": "residential"}
            writer.add_way(osmium.osm.mutable.Way(id=way, nodes=[one + 1, other + 1], tags=tags))
