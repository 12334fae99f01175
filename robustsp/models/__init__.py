"""Pyomo builders. They never solve, and they state everything in the user's own units."""

from __future__ import annotations

from collections.abc import Callable

import pyomo.core as pyo

from robustsp.errors import check_choice
from robustsp.models.budgeted import budgeted_model
from robustsp.models.moment import moment_model
from robustsp.models.paths import Scope
from robustsp.models.regret import regret_model
from robustsp.problems import Problem
from robustsp.problems.base import FORMULATIONS, check_problem

BUILDERS: dict[str, Callable[..., pyo.ConcreteModel]] = {
    "budgeted": budgeted_model,
    "regret": regret_model,
    "moment": moment_model,
}


def build_model(problem: Problem, formulation: str = "strong") -> pyo.ConcreteModel:
    """The problem as a plain Pyomo model over all arcs, to extend, export or solve.

    `model.x[i]` is the binary of arc row `i`, and `model.objective` is minimised.

    Parameters
    ----------
    formulation
        `"strong"`, or `"textbook"` for the model as the literature states it. A second-moment
        problem also takes `"tangents"`, a linear relaxation that `solve_model` makes exact.
    """
    check_problem(problem)
    check_choice("formulation", formulation, FORMULATIONS[problem.kind])
    return BUILDERS[problem.kind](problem, Scope.everything(problem), formulation)
