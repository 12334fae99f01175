"""Every suite by name. A suite yields the rows of its tables."""

from __future__ import annotations

import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import psutil

import robustsp as rsp
from benchmarks import (
    blocks,
    cliffs,
    deadlines,
    design,
    extended,
    findings,
    fleets,
    flows,
    heuristics,
    jobs,
    parts,
    paths,
    prepared,
    routes,
    scenarios,
    sets,
    trips,
    turns,
)
from benchmarks.calls import calls
from benchmarks.joining import joining
from benchmarks.limits import limits
from benchmarks.measure import Bench
from benchmarks.reading import reading
from benchmarks.tables import Rows

NEED_PEERS = {"deterministic-peers", "rsome", "route-peers", "route-cspy"}


def machine(bench: Bench) -> Rows:
    yield {
        "robustsp": rsp.__version__,
        "Python": platform.python_version(),
        **{name: version(name) for name in ("NumPy", "SciPy", "Pyomo", "highspy", "PySCIPOpt")},
        "Cores": psutil.cpu_count(),
        "GB": round(psutil.virtual_memory().total / 2**30),
    }


SUITES: dict[str, Callable[[Bench], Rows]] = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        *(machine, paths.budgeted, paths.budgeted_scale, parts.budgeted_parts),
        *(paths.regret, paths.regret_scale, paths.regret_closing, paths.moment),
        *(scenarios.scenarios, scenarios.scenario_solvers, scenarios.independent_scenarios),
        *(sets.sets, sets.sets_on_grids, sets.ensta),
        *(deadlines.deadlines, deadlines.promises, scenarios.models),
        *(prepared.prepared, prepared.prepared_gain, turns.turns),
        *(routes.route_peers, routes.route_cspy, routes.route_optima),
        routes.column_generation,
        *(flows.flows, flows.congestion, flows.flows_growth, design.design, jobs.jobs),
        *(fleets.fleets, fleets.large_fleets, fleets.robust_fleets),
        *(extended.extended, extended.several, blocks.blocks, limits),
        *(trips.trips, trips.trips_growth, trips.sweeps),
        *(heuristics.heuristics, cliffs.cliffs, cliffs.further_cliffs, paths.many_pairs),
        *(paths.deterministic_peers, paths.rsome, paths.plain_pyomo),
        *(paths.overheads, reading, joining, calls),
    )
} | {f"findings-{name}": partial(findings.findings, name) for name in findings.TABLES}
