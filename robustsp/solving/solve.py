"""The front door."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from robustsp.errors import InputError
from robustsp.files import PathLike
from robustsp.kinds.kind import Method, Settings
from robustsp.kinds.recipes import run_to_the_end, search_to_the_end
from robustsp.problems import Core, Problem, checked_problem, core_of
from robustsp.result import Result, StopReason
from robustsp.search.nearby import nearby
from robustsp.search.tracker import Progress, Tracker
from robustsp.shapes import MethodOptions, Worst
from robustsp.solvers import SolverSettings
from robustsp.solving.request import recipes_of, resolve
from robustsp.solving.session import Limits, conclude, to_keep, tracking
from robustsp.uncertainty.worst_cases import Ball

_LAST_LOOK_SECONDS = 0.25


def solve(
    problem: Problem[Worst],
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
    **options: Unpack[MethodOptions],
) -> Result[Worst]:
    """Solve a problem. Infeasibility, time-outs and Ctrl-C give results, not exceptions.

    Parameters
    ----------
    problem
        A problem of any kind.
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

    Returns
    -------
    Result
        The best path found, with what is proved of it.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> rsp.solve(problem).objective
    14.0
    """
    core = core_of(checked_problem(problem, Problem))
    given = SolverSettings("highs", gap, threads, seed, solver_options or {}, log)
    recipe, settings = resolve(core.kind, method, solver, given, reduce, warm_start, options)
    limits = Limits(time_limit, gap, memory_limit, progress)
    return Request(method, recipe, settings, limits, warm_start is not False).answer(core)


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`, which can be put to any problem of one kind."""

    name: str
    method: Method
    settings: Settings
    limits: Limits
    falls_back: bool

    @classmethod
    def of(cls, kind: str, arguments: Mapping[str, Any]) -> Request:
        """From keyword arguments, raising the `InputError` that `solve` would."""
        if "problem" in arguments:
            raise InputError("problem is not an option.")
        bound = _SIGNATURE.bind(None, **arguments)
        bound.apply_defaults()
        a = bound.arguments
        native = a["gap"], a["threads"], a["seed"], a["solver_options"] or {}, a["log"]
        choices = a["solver"], SolverSettings("highs", *native), a["reduce"], a["warm_start"]
        method, settings = resolve(kind, a["method"], *choices, a["options"])
        limits = Limits(a["time_limit"], a["gap"], a["memory_limit"], a["progress"])
        return cls(a["method"], method, settings, limits, a["warm_start"] is not False)

    def check(self, core: Core) -> None:
        """Refuse a problem that this method cannot take."""
        if core.sums is not None and not self.method.takes_resources:
            able = [
                name for name, each in recipes_of(core.kind).methods.items() if each.takes_resources
            ]
            raise InputError(f"{self.name} takes no resources. Choose from: {', '.join(able)}.")
        if core.sums is not None and core.sums.sets:
            index, own = next(iter(core.sums.sets.items()))
            kind_of_set = "Ellipsoid" if isinstance(own, Ball) else "Budget"
            what = f"the {kind_of_set} of {core.sums.names[index]}"
            if not self.method.takes_sets:
                raise InputError(
                    f"{self.name} knows only gamma, and not {what}. Use auto, mip or threshold."
                )
            if core.kind == "budgeted" and self.settings.reduce not in (None, "threshold"):
                raise InputError(
                    f"the reduction {self.settings.reduce} knows only gamma, and not {what}."
                )

    def answer(self, core: Core, explains: bool = True) -> Result:
        self.check(core)
        with tracking(core, self.limits) as tracker:
            return conclude(tracker, self.run(tracker), self.name, to_keep(core), explains)

    def run(self, tracker: Tracker) -> StopReason:
        """Give the tracker what the method finds, and say what ended it."""
        to_the_end = run_to_the_end if self.method.uses_solver else search_to_the_end
        reason = to_the_end(partial(self._work, tracker))
        if reason is not StopReason.FINISHED and tracker.rows is None and self.falls_back:
            _last_look(tracker, self.limits.seconds)
        return reason

    def _work(self, tracker: Tracker) -> None:
        if self.name == "auto" and self.settings.reduce and tracker.wanted == 1:
            tracker.core = nearby(tracker.core)
        core = tracker.core
        if core.source == core.target and not core.is_round_trip:
            tracker.offer(np.empty(0, dtype=np.intp))
            tracker.prove()
        elif not core.graph.has_route(core.is_searched_backward):
            tracker.prove()
        else:
            tracker.checkpoint()
            core.prepare(tracker.checkpoint)
            self.method.run(tracker, self.settings)


_SIGNATURE = inspect.signature(solve)


def _last_look(tracker: Tracker, time_limit: float) -> None:
    """Find some path for a method that was stopped with none. The bound stays the method's own."""
    core = tracker.core
    overrun = min(max(-tracker.remaining, 0.0), _LAST_LOOK_SECONDS / 2)
    scratch = Tracker(core, min(_LAST_LOOK_SECONDS - overrun, time_limit / 5))

    def look() -> None:
        scratch.checkpoint()
        if core.graph.has_route():
            core.prepare(scratch.checkpoint)
            recipes_of(core.kind).first_look(scratch)

    with tracker.phase("fallback"):
        search_to_the_end(look)
    if scratch.rows is not None:
        tracker.accept(scratch.rows, scratch.objective)
