"""The steps of solving a model, in turn. docs/architecture.md says what holds between them."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from robustsp.arrays import Ints
from robustsp.colgen.arc_fixing import Narrowing
from robustsp.colgen.bounding import Bounding
from robustsp.colgen.finding import Finding
from robustsp.colgen.incumbent import Plans
from robustsp.colgen.master import Master
from robustsp.colgen.own_rows import own_rows
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.pricer import Pricer
from robustsp.colgen.rerouting import Caps, Rerouting
from robustsp.colgen.searches import SearchesOf
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.closing import Closing
from robustsp.milp.formulation import Paths
from robustsp.milp.proof import Proof
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import SolverSettings
from robustsp.tolerances import SOLVER_TOLERANCE


def is_small(arcs: int, state: SolveState) -> bool:
    return arcs <= state.tuning[EngineTuning].smallest_reduced


def solve_paths(
    model: PathModel,
    plans: Plans,
    state: SolveState,
    settings: SolverSettings,
    searches: SearchesOf,
    *,
    whole: bool,
    warm_start: bool,
    held: dict[int, Ints | None],
    pools: list[list[Ints]],
) -> None:
    """Give `plans` the optimum and close the solve, unless a limit stops it.

    `held` has paths to start from, by the number of their trip. `pools` has for each trip the paths
    that its master starts with, and is left with those that were of most use.
    """
    state.unit = model.objective_unit()
    has_no_route = any(trip.used is None and not trip.core.has_route for trip in model.trips)
    if has_no_route or (model.matrix.lower > model.matrix.upper).any():
        return state.prove()
    own, is_recognised = own_rows(model)
    closing = Closing(model, own, plans, state, Proof(state), settings, searches, warm_start)
    if whole:
        if warm_start:
            _try_first_looks(model, plans, state, searches)
        closing.solve([trip.core.graph.rows for trip in model.trips])
        return closing.proof.conclude()

    with state.phase("bound"):
        pairs = zip(model.trips, own, strict=True)
        pricers = [Pricer(trip, rows, state, searches) for trip, rows in pairs]
        caps = Caps(model)
        for number, pricer in enumerate(pricers):
            state.checkpoint()
            pricer.keep_to(np.flatnonzero(~caps.too_small_for(number)))
        bounding = Bounding(model, pricers, state, is_coupled=not is_recognised.all())
    finding = Finding(model, state, plans, bounding, Rerouting(model, pricers, caps, state))
    if not state.closed:
        with state.phase("find"), state.for_at_most(state.remaining / 3):
            finding.from_paths_alone(held)
    if state.closed:
        return None

    with state.phase("bound"):
        master = Master(model, state, _first_paths(pricers, bounding, plans, pools))
    try:
        _bound_and_find(master, bounding, finding, state)
    finally:
        for pool, paths in zip(pools, master.best_paths(bounding.best.prices.costs), strict=True):
            pool[:] = paths
    if state.closed:
        return None
    state.notes["root_bound"] = state.bound

    with state.phase("reduction"):
        narrowing = Narrowing(model, pricers, bounding.best, state)
    outside = -math.inf
    while outside < state.cutoff and not state.closed:
        with state.phase("reduction"):
            corridors, outside = narrowing.choose(_paths_in_use(master, bounding, plans))
        state.notes["arcs_after"] = sum(map(len, corridors))
        state.counts["corridors"] += 1
        share = (
            1.0
            if outside >= state.cutoff
            else state.tuning[EngineTuning].share_for_a_narrow_corridor
        )
        is_finished = False
        with state.for_at_most(share * state.remaining):
            closing.solve(corridors, bounding.best.value, outside)
            is_finished = True
        outside = outside if is_finished else -math.inf
    return closing.proof.conclude()


def _first_paths(
    pricers: list[Pricer], bounding: Bounding, plans: Plans, pools: list[list[Ints]]
) -> list[list[Ints]]:
    """For each trip: its best paths alone, the incumbent's, and those of its pool that still do."""
    first = [list(paths) for paths in bounding.alone]
    for own, path in zip(first, plans.paths or [], strict=False):
        own += [] if path is None else [path]
    for own, pricer, pool in zip(first, pricers, pools, strict=True):
        still_open = (path for path in pool if not pricer.core.closed[path].any())
        own += filter(pricer.admits, still_open)
    return first


def _bound_and_find(
    master: Master, bounding: Bounding, finding: Finding, state: SolveState
) -> None:
    """A better plan makes a closer bound worth having, so the two take turns."""
    share = 1 / 4 if finding.plans.paths is None else 1 / 2
    with state.phase("bound"), state.for_at_most(share * state.remaining):
        bounding.improve(master)
    if state.closed or bounding.solution is None:
        return
    with state.phase("find"), state.for_at_most(state.remaining / 2):
        finding.by_rounding(master, bounding.solution)
    if len(bounding.alone) >= state.tuning[EngineTuning].trips_worth_a_dive:
        for find in (finding.by_shaking, finding.by_diving, finding.by_choosing):
            with state.phase("bound"), state.for_at_most(state.remaining / 4):
                bounding.improve(master)
            if not state.closed:
                with state.phase("find"), state.for_at_most(state.remaining / 2):
                    find(master)
    with state.phase("bound"), state.for_at_most(state.remaining / 4):
        bounding.improve(master)


def _paths_in_use(master: Master, bounding: Bounding, plans: Plans) -> list[list[Ints]]:
    """For each trip, its path in the incumbent and those of the master's last solution."""
    found: list[list[Ints]] = [[] for _ in bounding.alone]
    for own, path in zip(found, plans.paths or [], strict=False):
        own += [] if path is None else [path]
    if bounding.solution is not None:
        for column in np.flatnonzero(bounding.solution.shares > SOLVER_TOLERANCE).tolist():
            if (path := master.paths[column]) is not None:
                found[master.trip_of[column]].append(path)
    return found


def _try_first_looks(
    model: PathModel, plans: Plans, state: SolveState, searches: SearchesOf
) -> None:
    """Take the problems' own first paths if they happen to keep the user's constraints."""
    paths: Paths = []
    for trip in model.trips:
        state.checkpoint()
        look = state.scratch(trip.core, share=1 / (3 + len(model.trips)))
        if trip.core.graph.source == trip.core.graph.target:
            look.offer(np.empty(0, dtype=np.intp))
        elif trip.core.has_route:
            with suppress(Stop), state.phase("warm start"):
                searches(trip.core.kind).first_path(look)
        paths.append(look.rows)
    if paths:
        plans.complete(paths)
