"""Why a problem has no feasible path."""

from __future__ import annotations

import numpy as np

from robustsp.kinds import kind_of
from robustsp.kinds.budgeted.lightest import least_use, search_sums
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.search.nearby import confined_to, rows_nearby
from robustsp.search.tracker import SolveState, Stop, Tracker


def cause_of_infeasibility(core: Core, state: SolveState) -> str:
    if not core.graph.has_route():
        return _no_route(core)
    try:
        with state.phase("diagnosis"):
            return kind_of(core).diagnose(core, state) or _limit_at_fault(core, state)
    except (Stop, KeyboardInterrupt):
        return "no path keeps the limits; there was no time to find out which is at fault"


def _no_route(core: Core) -> str:
    topology = core.topology
    barred = []
    if core.closed.any() or topology.streets.zones:
        barred.append("closed arcs and zones")
    if len(topology.turns):
        barred.append("banned turns")
    is_to_blame = barred and Graph(topology.streets.adjacency, core.source, core.target).has_route()
    avoiding = f" that avoids {', and '.join(barred)}" if is_to_blame else ""
    source, target = topology.nodes[core.source], topology.nodes[core.target]
    return f"no route from {source!r} to {target!r}{avoiding}"


def _limit_at_fault(core: Core, state: SolveState) -> str:
    """Name a resource whose least robust use exceeds its limit, or blame the limits jointly."""
    graph = core.graph
    sums = core.sums
    assert sums is not None
    can_be_kept = np.zeros(len(sums.names), dtype=bool)
    for index, name in enumerate(sums.names[1:], start=1):
        if not can_be_kept[index]:
            lightest = graph.rows[graph.backward(sums.nominal[index, graph.rows]).path()]
            can_be_kept |= sums.robust_use(lightest) <= sums.capacity
        if can_be_kept[index]:
            continue
        alone = Tracker(least_use(core, index), state.remaining, tuning=state.tuning)
        if core.source != core.target:
            alone.core = confined_to(alone.core, rows_nearby(alone))
        search_sums(alone.core, alone)
        if alone.objective > sums.capacity[index]:
            return (
                f"the least robust use of {name} is {alone.objective:.15g}, "
                f"above its limit of {sums.limit[index]:.15g}"
            )
    return "each limit can be kept alone, but no path keeps the limits jointly"
