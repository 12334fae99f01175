"""The methods by problem and name, and the check of a request against them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from robustsp.algorithms.tracker import Tracker
from robustsp.errors import InputError, check_choice, unknown_name
from robustsp.methods import budgeted, moment, regret
from robustsp.methods.method import Method, Settings
from robustsp.problems import PROBLEMS, Problem
from robustsp.solvers import SolverSettings, check_solver

METHODS: dict[str, dict[str, Method]] = {
    "budgeted": budgeted.METHODS,
    "regret": regret.METHODS,
    "moment": moment.METHODS,
}
# A few shortest paths that give a first path and bound.
FIRST_LOOK: dict[str, Callable[[Tracker], object]] = {
    "budgeted": budgeted.first_look,
    "regret": regret.first_look,
    "moment": moment.first_look,
}
_COMMON_OPTIONS = (
    "method solver time_limit gap threads seed progress solver_options reduce warm_start "
    "memory_limit log"
)


@dataclass(frozen=True)
class MethodInfo:
    """A method as users see it. `options` has its own options with their defaults."""

    name: str
    exact: bool
    summary: str
    options: dict[str, Any]
    reductions: tuple[str, ...]
    uses_solver: bool


def available_methods(problem: Problem | type[Problem] | str) -> dict[str, MethodInfo]:
    """The methods for a problem, a problem class, or `"budgeted"`, `"regret"` or `"moment"`."""
    kind = check_choice("problem", getattr(problem, "kind", problem), PROBLEMS)
    return {
        name: MethodInfo(
            name,
            method.exact,
            method.summary,
            {key: option.default for key, option in method.options.items()},
            method.reductions,
            method.uses_solver,
        )
        for name, method in METHODS[kind].items()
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
    method = METHODS[kind][check_choice(f"{kind} method", name, METHODS[kind])]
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
    if not isinstance(warm_start, bool | None):
        raise InputError(f"warm_start must be True or False, not {warm_start!r}.")
    warm_start = method.warm_starts if warm_start is None else warm_start
    return method, Settings(solver_settings, reduction, warm_start, own)
