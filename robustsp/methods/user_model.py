"""Solving a model of the user's own, with any number of paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from robustsp.algorithms.tracker import Progress, Stop
from robustsp.arrays import Ints
from robustsp.errors import InputError
from robustsp.files import PathLike
from robustsp.kinds import KINDS
from robustsp.methods.pipeline import run_to_the_end
from robustsp.methods.registry import recipes_of
from robustsp.methods.session import Limits, conclude_model, tracking
from robustsp.methods.solve import Request
from robustsp.milp.blocks import blocks_with_paths
from robustsp.milp.corridor import CorridorProgram
from robustsp.milp.searches import Searches
from robustsp.milp.user_program import UserProgram
from robustsp.models.paths import blueprint_of, name_of
from robustsp.network import Network
from robustsp.problems import BudgetedProblem, Core, core_of
from robustsp.result import Result
from robustsp.shapes import AnyWorst
from robustsp.solvers import SolverSettings, check_solver
from robustsp.solvers.compiler import check_model, sign_of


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
    """Solve a linear Pyomo model with any number of paths, from `build_model` or `add_path`.

    The `x` of each is exactly one simple path, so each constraint holds on that path and not on a
    cycle beside it. Each problem's own limits always hold. The result's objective and bound are
    those of the model's active objective, and the solution is left in the model's variables.

    With `reduce`, a large model is solved on corridors of promising arcs, which are widened until
    bounds show that no better solution lies outside. The other arguments are those of `solve`.

    Parameters
    ----------
    model
        A Pyomo model.
    solver, time_limit, gap, threads, seed, progress, solver_options, warm_start, memory_limit, log
        As in `solve`.
    reduce
        Whether to start on corridors; by default where that pays.

    Returns
    -------
    Result
        Its `paths` has an `Evaluation` for each block.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> model = rsp.build_model(problem)
    >>> model.x[rsp.solve(problem).arcs[-1]].fix(0)
    >>> rsp.solve_model(model).objective
    15.0
    """
    check_model(model)
    limits = Limits(time_limit, gap, memory_limit, progress)
    name = "highs" if solver is None else solver
    settings = SolverSettings(name, gap, threads, seed, solver_options or {}, log)
    check_solver(settings)
    if not isinstance(reduce, bool):
        raise InputError(f"reduce must be True or False, not {reduce!r}.")
    blocks = blocks_with_paths(model)
    cores = {name_of(block): blueprint_of(block).core for block in blocks}
    if blocks and next(model.component_data_objects(pyo.Objective, active=True), None) is None:
        example = f", such as one on {blocks[0].value.name}" if hasattr(blocks[0], "value") else ""
        raise InputError(f"the model needs one active objective but has 0; add one{example}.")
    kind, found = CorridorProgram if reduce else UserProgram, dict[str, Ints]()

    def work() -> None:
        tracker.bound, tracker.unit, tracker.counts["solves"] = -math.inf, 0.0, 0
        if not all(core.graph.has_route() for core in cores.values()):
            return tracker.prove()
        for core in cores.values():
            core.prepare(tracker.checkpoint)
        program = kind(model, tracker, settings, searches_of)
        try:
            if warm_start:
                _try_first_looks(program)
            return program.solve(warm_start)
        finally:
            if program.best is not None:
                program.compiled.load(program.best)
                for block in program.blocks:
                    found[block.name] = block.graph.rows[block.path(program.best)]

    with tracking(next(iter(cores.values()), None) or _no_path(), limits) as tracker:
        reason = run_to_the_end(work)
        return conclude_model(tracker, reason, cores, found, sign_of(model))


@cache
def searches_of(kind: str) -> Searches:
    recipes = recipes_of(kind)
    request = Request.of(kind, {"method": KINDS[kind].search, "warm_start": False})
    return Searches(request.run, recipes.first_look, recipes.rows_below, recipes.needed_rows)


def _try_first_looks(program: UserProgram) -> None:
    """Take the problems' own first paths if they happen to keep the user's constraints."""
    paths, tracker = [], program.tracker
    for block in program.blocks:
        look = tracker.scratch(block.core, share=1 / (3 + len(program.blocks)))
        if block.graph.source == block.graph.target:
            look.offer(np.empty(0, dtype=np.intp))
        else:
            with suppress(Stop), tracker.phase("warm start"):
                searches_of(block.core.kind).first_look(look)
        if look.rows is None:
            return
        paths.append(block.graph.arcs_at(look.rows))
    if paths:
        program.try_paths(paths)


def _no_path() -> Core:
    """A result needs a network, even that of a model with no path."""
    nowhere = Network(pd.DataFrame({"tail": [], "head": []}), nodes=[0])
    return core_of(BudgetedProblem(nowhere, 0, 0, 0))
