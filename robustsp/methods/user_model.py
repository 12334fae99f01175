"""Solving a model that the user has extended."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pyomo.core as pyo

from robustsp.algorithms.tracker import Progress, Tracker
from robustsp.errors import InputError
from robustsp.files import PathLike
from robustsp.kinds import KINDS
from robustsp.methods.pipeline import run_to_the_end
from robustsp.methods.registry import recipes_of
from robustsp.methods.session import Limits, conclude, tracking
from robustsp.methods.solve import Request
from robustsp.milp.corridor import CorridorProgram
from robustsp.milp.searches import Searches
from robustsp.milp.user_program import UserProgram
from robustsp.models.paths import blueprint_of
from robustsp.result import Result
from robustsp.shapes import AnyWorst
from robustsp.solvers import SolverSettings, check_solver
from robustsp.solvers.compiler import sign_of


def solve_model(
    model: pyo.ConcreteModel,
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    progress: bool | Callable[[Progress], None] = False,
    solver_options: Mapping[str, Any] | None = None,
    reduce: bool = True,
    warm_start: bool = True,
    memory_limit: float = 2048,
    log: bool | PathLike = False,
) -> Result[AnyWorst]:
    """Solve a model from `build_model`, with whatever was added to it or changed in it.

    The `x` of the solution is exactly one simple path, so each constraint holds on that path
    and not on a cycle beside it. The problem's own limits always hold. The result's objective
    and bound are those of the model's active objective, and the solution is left in the model's
    variables.

    With `reduce`, a large model is solved on a corridor of promising arcs, which is widened until
    bounds show that no better solution lies outside. The other arguments are those of `solve`.

    Returns a `Result`.

    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> model = rsp.build_model(problem)
    >>> model.x[rsp.solve(problem).arcs[-1]].fix(0)
    >>> rsp.solve_model(model).objective
    15.0
    """
    core, limits = blueprint_of(model).core, Limits(time_limit, gap, memory_limit, progress)
    name = "highs" if solver is None else solver
    settings = SolverSettings(name, gap, threads, seed, solver_options or {}, log)
    check_solver(settings)
    if not isinstance(reduce, bool):
        raise InputError(f"reduce must be True or False, not {reduce!r}.")
    for block in model.component_data_objects(pyo.Block, active=True):
        if hasattr(block, "_robustsp"):
            raise InputError(f"{block.name} is a built model inside another; solve one at a time.")
    kind = CorridorProgram if reduce else UserProgram
    with tracking(core, limits) as tracker:
        reason = run_to_the_end(partial(_solve, kind, model, tracker, settings, warm_start))
        return conclude(tracker, reason, "model", sign_of(model))


def searches_of(kind: str) -> Searches:
    recipes = recipes_of(kind)
    request = Request.of(kind, {"method": KINDS[kind].search, "warm_start": False})
    return Searches(recipes.first_look, request.run, recipes.needed_rows)


def _solve(
    kind: type[UserProgram],
    model: pyo.ConcreteModel,
    tracker: Tracker,
    settings: SolverSettings,
    warm_start: bool,
) -> None:
    core, tracker.bound, tracker.unit = tracker.core, -math.inf, 0.0
    tracker.counts["solves"] = 0
    if not core.graph.has_route():
        return tracker.prove()
    core.prepare(tracker.checkpoint)
    program = kind(model, tracker, settings, searches_of(core.kind))
    try:
        if warm_start and core.graph.source != core.graph.target:
            program.try_heuristic_path()
        return program.solve(warm_start)
    finally:
        if program.best is not None:
            program.compiled.load(program.best)
