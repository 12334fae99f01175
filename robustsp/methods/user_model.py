"""Solving a model that the user has extended."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import pyomo.core as pyo

from robustsp.algorithms.tracker import Progress
from robustsp.files import PathLike
from robustsp.methods.session import Limits, conclude, run_to_the_end, tracking
from robustsp.methods.user_program import UserProgram
from robustsp.models.paths import blueprint_of
from robustsp.result import Result
from robustsp.solvers import SolverSettings, check_solver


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
    warm_start: bool = True,
    log: bool | PathLike = False,
) -> Result:
    """Solve a model from `build_model`, with whatever was added to it or changed in it.

    The `x` of the solution is exactly one simple path, so each constraint holds on that path
    and not on a cycle beside it. The problem's own limits always hold. The result's objective
    and bound are those of the model's active objective, and the solution is left in the model's
    variables. The arguments are those of `solve`.
    """
    problem = blueprint_of(model).problem
    limits = Limits(time_limit, gap)
    name = "highs" if solver is None else solver
    settings = SolverSettings(name, gap, threads, seed, solver_options or {}, log)
    check_solver(settings)
    programs: list[UserProgram] = []

    def work() -> None:
        tracker.bound, tracker.whole = -math.inf, False
        if not problem._graph.has_route():
            return tracker.prove()
        programs.append(program := UserProgram(model, tracker, settings))
        if warm_start and problem._source != problem._target:
            program.try_heuristic_path()
        return program.solve(warm_start)

    with tracking(problem, limits, progress) as tracker:
        reason = run_to_the_end(work)
        if programs and programs[0].best is not None:
            programs[0].compiled.load(programs[0].best)
        return conclude(tracker, reason, "model", programs[0].compiled.sign if programs else 1.0)
