"""`solve`, and the list of its methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from robustsp.files import PathLike
from robustsp.kinds import kind_called
from robustsp.options import Options
from robustsp.problems import Problem, checked_problem, core_of
from robustsp.result import Result
from robustsp.search.tracker import Progress
from robustsp.shapes import MethodOptions, Worst
from robustsp.solving.request import Request


def solve(
    problem: Problem[Worst],
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    progress: bool | Callable[[Progress], None] | None = None,
    solver_options: Mapping[str, Any] | None = None,
    reduce: bool | str | None = None,
    warm_start: bool | None = None,
    memory_limit: float = 2048,
    log: bool | PathLike = False,
    **options: Unpack[MethodOptions],
) -> Result[Worst]:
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
        By default, a solve that has run for three seconds shows a live line on a terminal or in a
        notebook. True shows it sooner and on any standard error, and False never. A function is
        given each `Progress` instead.
    reduce
        Whether, or by which rule, to remove arcs first. By default as the method does.
    warm_start
        Whether the solver starts from a heuristic path. By default as the method does.
    memory_limit
        Megabytes of labels or search nodes at which a search stops with its best path.
    options
        The method's own.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> rsp.solve(problem).objective
    14.0
    """
    core = core_of(checked_problem(problem, Problem))
    given = Options(
        method=method,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        threads=threads,
        seed=seed,
        progress=progress,
        solver_options=solver_options,
        reduce=reduce,
        warm_start=warm_start,
        memory_limit=memory_limit,
        log=log,
        own=options,
    )
    return Request.of(core.kind, given).answer(core)


@dataclass(frozen=True)
class MethodInfo:
    """A method as users see it.

    Attributes
    ----------
    name
        What `solve` knows it by.
    exact
        Whether it proves the optimum, given time.
    summary
        What it does.
    options
        Its own options, with their defaults.
    reductions
        The rules that `reduce` may name.
    uses_solver
        Whether it may call a MILP solver.
    """

    name: str
    exact: bool
    summary: str
    options: dict[str, Any]
    reductions: tuple[str, ...]
    uses_solver: bool


def available_methods(problem: Problem | type[Problem] | str) -> dict[str, MethodInfo]:
    """The methods by name, for a problem, its class, or the name of a kind, such as `"regret"`."""
    kind = kind_called(getattr(problem, "kind", problem)).kind
    return {
        name: MethodInfo(
            name,
            method.exact,
            method.summary,
            {key: option.default for key, option in method.options.items()},
            method.reductions,
            method.uses_solver,
        )
        for name, method in kind.methods.items()
    }
