"""The front door."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from robustsp.algorithms.tracker import Progress, Stop, Tracker
from robustsp.arrays import collector_paused
from robustsp.errors import InputError
from robustsp.files import PathLike
from robustsp.methods.registry import FIRST_LOOK, resolve
from robustsp.methods.session import Limits, conclude, run_to_the_end, tracking
from robustsp.problems import PROBLEMS, Problem
from robustsp.problems.base import check_problem
from robustsp.result import Result, StopReason
from robustsp.solvers import SolverSettings

_LAST_LOOK_SECONDS = 0.4


def solve(
    problem: Problem,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    progress: bool | Callable[[Progress], None] = False,
    solver_options: Mapping[str, Any] | None = None,
    reduce: bool | str | None = None,
    warm_start: bool | None = None,
    memory_limit: float = 2048,
    log: bool | PathLike = False,
    **options: Any,
) -> Result:
    """Solve a problem. Infeasibility, time-outs and Ctrl-C give results, not exceptions.

    Parameters
    ----------
    method
        One of `available_methods(problem)`.
    solver
        `"highs"` (the default), `"scip"`, `"gurobi"`, `"cplex"`, `"xpress"`, `"cbc"` or `"glpk"`.
    time_limit
        Seconds for the whole solve, reduction and model building included.
    gap
        Stop once the path is proved to be within this fraction of the optimum.
    threads, seed, solver_options, log
        For the solver. Its options go by their native names; `log` is True or a file.
    progress
        True for a live line on standard error, or a function that takes a `Progress`.
    reduce
        Whether, or by which rule, to remove arcs first. By default as the method does.
    warm_start
        Whether the solver starts from a heuristic path. By default as the method does.
    memory_limit
        Megabytes of labels or search nodes at which a search stops with its best path.
    options
        The method's own.
    """
    check_problem(problem)
    limits = Limits(time_limit, gap, memory_limit)
    given = SolverSettings("highs", gap, threads, seed, solver_options or {}, log)
    recipe, settings = resolve(problem.kind, method, solver, given, reduce, warm_start, options)

    def work() -> None:
        if problem._source == problem._target:
            tracker.offer(np.empty(0, dtype=np.intp))
        elif not problem._graph.has_route(problem._is_searched_backward):
            tracker.prove()
        else:
            tracker.checkpoint()
            recipe.run(tracker, settings)

    with tracking(problem, limits, progress) as tracker:
        # A search's labels die with it. The collector would first spend seconds on them.
        with nullcontext() if recipe.uses_solver else collector_paused():
            reason = run_to_the_end(work)
        if reason is not StopReason.FINISHED and tracker.rows is None and warm_start is not False:
            _last_look(tracker, math.inf if time_limit is None else time_limit)
        return conclude(tracker, reason, method)


def check_options(kind: str, **arguments: Any) -> None:
    """Raise the `InputError` that `solve` would for these arguments, on any problem of a kind."""
    if "problem" in arguments:
        raise InputError("problem is not an option.")
    solve(_trivial(kind), **arguments)


@cache
def _trivial(kind: str) -> Problem:
    """A problem whose source is its target, which no method is run on."""
    loop = pd.DataFrame({"tail": [0], "head": [0], "zero": [0]})
    return PROBLEMS[kind](loop, 0, 0, *["zero"] * (1 if kind == "budgeted" else 2))


@collector_paused()  # One collection could take all its time.
def _last_look(tracker: Tracker, time_limit: float) -> None:
    """Find some path for a method that was stopped with none. The bound stays the method's own."""
    problem = tracker.problem
    scratch = Tracker(problem, min(_LAST_LOOK_SECONDS, time_limit / 5))
    with suppress(Stop, KeyboardInterrupt), tracker.phase("fallback"):
        scratch.checkpoint()
        if problem._graph.has_route():
            FIRST_LOOK[problem.kind](scratch)
    if scratch.rows is not None:
        tracker.accept(scratch.rows, scratch.objective)
