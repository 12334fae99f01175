"""The linear relaxation of a model, with its duals."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from robustsp.algorithms.tracker import Stop
from robustsp.arrays import Floats
from robustsp.errors import InputError
from robustsp.methods.session import Limits
from robustsp.milp.program import STOP_REASONS
from robustsp.models import build_model
from robustsp.problems import Problem
from robustsp.result import Status, StopReason
from robustsp.solvers import NATIVE_SOLVERS, SolverSettings, Termination, family_of
from robustsp.solvers.compiler import CompiledModel, check_model
from robustsp.solvers.linear import solve_linear


@dataclass(frozen=True)
class Relaxation:
    """What `solve_relaxation` found.

    Attributes
    ----------
    status
        `optimal`, `infeasible`, or `unknown` if it was stopped; `message` says by what.
    objective
        The relaxation's optimum, which bounds the model's; or None.
    message
        The outcome in words.
    duals
        For each active constraint, the objective's change for a unit more on its right side.
    reduced_costs
        For each variable, the objective's change for a unit more on the bound at which it stands.
    """

    status: Status
    objective: float | None
    message: str
    duals: ComponentMap = field(default_factory=ComponentMap, repr=False)
    reduced_costs: ComponentMap = field(default_factory=ComponentMap, repr=False)


def solve_relaxation(
    model: pyo.ConcreteModel, solver: str | None = None, time_limit: float | None = None
) -> Relaxation:
    """Solve a linear model as it is written, but with no variable held to whole numbers.

    No cut is added and no arc removed. The fractional values are left in the variables, whose
    domains stay. A `dual` or `rc` Suffix on the model is filled too.

    Parameters
    ----------
    model
        Any linear Pyomo model, with or without paths.
    solver
        `"highs"` (the default) or `"scip"`.
    time_limit
        Seconds for the whole call.

    Returns
    -------
    Relaxation
        Its status, objective, duals and reduced costs, with Pyomo's signs.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"))
    >>> rsp.solve_relaxation(model).objective < rsp.solve_model(model).objective
    True
    """
    check_model(model)
    deadline = time.perf_counter() + Limits(time_limit).seconds
    settings = SolverSettings("highs" if solver is None else solver)
    if family_of(settings.name) not in NATIVE_SOLVERS:
        raise InputError(f"duals are read from highs and scip only, not from {solver!r}.")

    def checkpoint() -> None:
        if time.perf_counter() > deadline:
            raise Stop(StopReason.TIME_LIMIT)

    try:
        compiled = CompiledModel(model, checkpoint, relaxed=True)
        _refuse_curves(compiled)
        outcome, duals = solve_linear(compiled.matrix, settings, deadline, checkpoint)
        if outcome.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[outcome.termination])
    except (Stop, KeyboardInterrupt) as stop:
        reason = stop.reason if isinstance(stop, Stop) else StopReason.INTERRUPT
        return _filed(model, Relaxation(Status.UNKNOWN, None, f"stopped by {reason}"))
    if outcome.termination is Termination.UNBOUNDED:
        raise InputError("the relaxation is unbounded; bound the variables in its objective.")
    if outcome.termination is Termination.INFEASIBLE:
        return _filed(model, Relaxation(Status.INFEASIBLE, None, "no values keep all constraints"))
    if outcome.termination is not Termination.OPTIMAL:
        cause = "the numbers of the model lie too far apart for the solver"
        return _filed(model, Relaxation(Status.UNKNOWN, None, f"stopped by precision: {cause}"))
    assert outcome.values is not None and outcome.objective is not None
    compiled.load(outcome.values)
    matrix, sign = compiled.matrix, compiled.sign
    reduced = matrix.cost - duals @ matrix.rows.coefficients
    by_row, by_column = (
        _by(compiled.constraints, sign * duals),
        _by(compiled.variables, sign * reduced),
    )
    found = Relaxation(Status.OPTIMAL, sign * outcome.objective + 0.0, "proved", by_row, by_column)
    return _filed(model, found)


def lp_bound(problem: Problem, formulation: str, time_limit: float) -> float | None:
    """The relaxation of a problem's whole model. A square or a cone counts only by its tangents."""
    model = build_model(problem, formulation)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if row.body.polynomial_degree() not in (0, 1):
            row.deactivate()
    return solve_relaxation(model, time_limit=time_limit).objective


def _refuse_curves(compiled: CompiledModel) -> None:
    if compiled.curved:
        raise InputError(
            f"{compiled.curved[0].name} is not linear. Deactivate it to relax it too; its "
            "tangents, if the block has any, stay."
        )


def _by(components: list[Any], values: Floats) -> ComponentMap:
    return ComponentMap(zip(components, (values + 0.0).tolist(), strict=True))


def _filed(model: pyo.ConcreteModel, relaxation: Relaxation) -> Relaxation:
    """Put the figures into the model's suffixes, in place of any from an earlier solve."""
    for name, figures in [("dual", relaxation.duals), ("rc", relaxation.reduced_costs)]:
        if isinstance(suffix := model.component(name), pyo.Suffix):
            suffix.clear()
            suffix.update(figures)
    return relaxation
