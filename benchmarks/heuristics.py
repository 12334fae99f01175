"""What each heuristic of the other searches earns: hard problems with it, and with it off.

Times are those of the processor, so that a busy machine gives the same table.
"""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import robustsp as rsp
from benchmarks import cliffs, queries, routes, scenarios
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import Rows, times
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.kinds.route.search import _Search
from robustsp.options import Options
from robustsp.problems import core_of
from robustsp.search.tuning import SearchTuning, Tuning
from robustsp.solving.request import Request

CAP = 10.0
NEVER = 10**12
Family = Callable[[], Iterator[rsp.Problem]]


def long_routes() -> Iterator[rsp.Problem]:
    """The problems of SPPRCLIB on which a sweep outgrows its first allowance."""
    names = "B-n57-k7-20 G-n262-k25-316 M-n121-k7-260 M-n151-k12-15 M-n200-k16-143 M-n200-k17-12"
    for name in [*names.split(), "P-n76-k4-41"]:
        yield rsp.read_problem(routes.FOLDER / "spprclib" / f"{name}.sppcc")


def wide_windows() -> Iterator[rsp.Problem]:
    duals = pd.read_csv(routes.FOLDER / "pulse" / "duals.csv", header=None, index_col=0)
    for name in ("R204", "R208", "R211"):
        yield routes.solomon(name).with_costs(prizes=duals.loc[name])


def regret_grids(rows: int, shape: str) -> Iterator[rsp.Problem]:
    return (cliffs.regret(rows, shape, seed) for seed in range(3))


def regret_roads(name: str) -> Iterator[rsp.Problem]:
    return (query.problem() for query in queries.roads(name, "regret", 6))


def across_manhattan() -> Iterator[rsp.Problem]:
    return (scenarios.Trip(risk, 3932, 1174).problem() for risk in scenarios.RISKS)


def scenario_grids(rows: int, correlation: float) -> Iterator[rsp.Problem]:
    for seed, risk in enumerate(["worst", "cvar", "regret", "mean-std"]):
        yield rsp.generate("correlated", seed, rows=rows, correlation=correlation, risk=risk)


def short_trips(kind: str) -> Iterator[rsp.Problem]:
    """Ten streets across and ten down, on a grid of 360,000 arcs that has been searched before."""
    network = rsp.generate("grid", rows=300).network
    network.arcs["upper"] = 1.5 * network.arcs["cost"]
    rsp.solve(rsp.BudgetedProblem(network, 0, 1, "cost"))
    for source in np.random.default_rng(0).integers(290, size=(10, 2)) @ [300, 1]:
        trip = network, int(source), int(source) + 3010
        if kind == "regret":
            yield rsp.RegretProblem(*trip, "cost", "upper")
        else:
            yield rsp.BudgetedProblem(*trip, rsp.Cost("cost", deviation="r1", gamma=3))


def to_one_target() -> Iterator[rsp.Problem]:
    """As `solve_many` has them."""
    network = queries.road_network("Chicago regional")
    target, *sources = np.random.default_rng(0).choice(sorted(network.zones), 41).tolist()
    hour = rsp.Resource("seconds", 3600, deviation="late", gamma=3)
    problem = rsp.BudgetedProblem(network, target, target, "metres", hour)
    return (problem.between(source, target) for source in sources)


class Heuristic(NamedTuple):
    """It is switched `off` by a section of the tuning, or by giving one name another value."""

    off: Any
    families: dict[str, Family]


HEURISTICS = {
    "local search for routes": Heuristic(
        (_Search, "_search_locally", lambda _: None),
        {"long routes of SPPRCLIB": long_routes, "wide windows": wide_windows},
    ),
    "corridors for regret": Heuristic(
        RegretTuning(arcs_of_a_vast_graph=NEVER),
        {
            "few values, 100×100": partial(regret_grids, 100, "few"),
            "narrow intervals, 300×300": partial(regret_grids, 300, "narrow"),
            "Chicago regional": partial(regret_roads, "Chicago regional"),
            "Sydney": partial(regret_roads, "Sydney"),
        },
    ),
    "splitting at a node": Heuristic(
        SearchTuning(labels_before_a_split=NEVER),
        {
            "across Manhattan": across_manhattan,
            "correlated scenarios, 50×50": partial(scenario_grids, 50, 0.7),
            "independent scenarios, 25×25": partial(scenario_grids, 25, 0.0),
        },
    ),
    "the arcs near a query": Heuristic(
        SearchTuning(arcs_of_a_large_network=NEVER),
        {f"short {kind} trips": partial(short_trips, kind) for kind in ("budgeted", "regret")},
    ),
    "trees that queries share": Heuristic(
        BudgetedTuning(arcs_worth_sharing=NEVER), {"to one target in Chicago": to_one_target}
    ),
}


def _timed(family: Family, off: Any) -> tuple[float, int]:
    """The geometric mean of a family's seconds, and how many of its problems stay open."""
    if isinstance(off, tuple):
        setattr(*off)
        off = None
    deadline = math.inf

    def stop_at_the_cap(progress: rsp.Progress) -> None:
        if time.process_time() > deadline:
            raise KeyboardInterrupt

    options = Options(progress=stop_at_the_cap, tuning=Tuning(() if off is None else (off,)))
    seconds = []
    left_open = 0
    for problem in family():
        start = time.process_time()
        deadline = start + CAP
        result = Request.of(problem.kind, options).answer(core_of(problem))
        # The processor's clock may not tick at all during a short solve.
        seconds.append(float(np.clip(time.process_time() - start, 1e-3, CAP)))
        left_open += result.stop_reason != "finished"
    return statistics.geometric_mean(seconds), left_open


def heuristics(bench: Bench) -> Rows:
    with_all: dict[str, tuple[float, int]] = {}
    for name, (off, families) in HEURISTICS.items():
        for title, family in families.items():
            if title not in with_all:
                with_all[title] = in_a_process(partial(_timed, family, None))
            seconds, left_open = with_all[title]
            without, open_without = in_a_process(partial(_timed, family, off))
            bench.records.append({"set": name, "query": title, "ratio": without / seconds})
            yield {
                "Without": name,
                "Problems": title,
                "Seconds with it": seconds,
                "Slowed by": times(without / seconds, open_without > left_open),
                "Proofs lost": open_without - left_open,
            }
