"""The methods by problem and name, and the check of a request against them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from robustsp.errors import InputError, check_choice, check_flag, unknown_name
from robustsp.kinds import KINDS, kind_called
from robustsp.kinds.kind import Method, Recipes, Settings
from robustsp.problems import Problem
from robustsp.solvers import SolverSettings, check_solver

_COMMON_OPTIONS = (
    "method solver time_limit gap threads seed progress solver_options reduce warm_start "
    "memory_limit log"
)


@dataclass(frozen=True)
class MethodInfo:
    """A method as users see it. `options` has its own options with their defaults.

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


@cache
def recipes_of(kind: str) -> Recipes:
    return KINDS[kind].module("methods").RECIPES


def available_methods(problem: Problem | type[Problem] | str) -> dict[str, MethodInfo]:
    """The methods for a problem, a problem class, or the name of a kind, such as `"regret"`.

    Parameters
    ----------
    problem
        A problem, its class, or the name of its kind.

    Returns
    -------
    dict
        A `MethodInfo` for each name.
    """
    kind = kind_called(getattr(problem, "kind", problem)).name
    return {
        name: MethodInfo(
            name,
            method.exact,
            method.summary,
            {key: option.default for key, option in method.options.items()},
            method.reductions,
            method.uses_solver,
        )
        for name, method in recipes_of(kind).methods.items()
    }


def resolve(
    kind: str,
    name: str,
    solver: str | None,
    solver_settings: SolverSettings,
    reduce: bool | str | None,
    warm_start: bool | None,
    options: Mapping[str, Any],
) -> tuple[Method, Settings]:
    """The method and its settings, or an `InputError` for whatever does not fit."""
    methods = recipes_of(kind).methods
    method = methods[check_choice(f"{kind} method", name, methods)]
    if solver is None:
        solver = method.solvers[0] if method.solvers else "highs"
    solver_settings = replace(solver_settings, name=solver)
    if method.solvers and solver not in method.solvers:
        raise InputError(
            f"{name} needs lazy constraints, which {solver} does not offer. "
            f"Use solver={method.solvers[0]!r}, or name no solver."
        )
    check_solver(solver_settings)
    for key in options:
        if key not in method.options:
            raise unknown_name(
                f"option of {name}", key, [*method.options, *_COMMON_OPTIONS.split()]
            )
    own = {
        key: option.check(key, options.get(key, option.default))
        for key, option in method.options.items()
    }
    reduce = method.reduces if reduce is None else reduce
    if isinstance(reduce, bool):
        reduction = method.reductions[0] if reduce else None
    else:
        reduction = check_choice(f"reduction for {name}", reduce, method.reductions)
    warm_start = method.warm_starts if warm_start is None else check_flag("warm_start", warm_start)
    return method, Settings(solver_settings, reduction, warm_start, own)
