"""The linear relaxation of a model, with its duals."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr.calculus.derivatives import differentiate

from robustsp.arrays import Floats
from robustsp.colgen.incumbent import Incumbent
from robustsp.engine.driver import Engine
from robustsp.errors import InputError
from robustsp.milp.loaded import STOP_REASONS
from robustsp.modeling.building import build_model
from robustsp.modeling.reading import Reading
from robustsp.modeling.written_out import WrittenOut, is_plain, unwritten_fleets
from robustsp.options import Options
from robustsp.problems import Problem
from robustsp.result import Status, StopReason
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import NATIVE_SOLVERS, SolverSettings, Termination, family_of
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.components import active_in, check_model, members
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


_UNBOUNDED = "the relaxation is unbounded; bound the variables in its objective."
_INFEASIBLE = Relaxation(Status.INFEASIBLE, None, "no values keep all constraints")
_IMPRECISE = Relaxation(
    Status.UNKNOWN,
    None,
    "stopped by precision: the numbers of the model lie too far apart for the solver",
)


def solve_relaxation(
    model: pyo.ConcreteModel, solver: str | None = None, time_limit: float | None = None
) -> Relaxation:
    """Solve a linear model as it is written, but with no variable held to whole numbers.

    No cut is added and no arc removed. The fractional values are left in the variables, whose
    domains stay. A `dual` or `rc` Suffix on the model is filled too. Flows are relaxed by their
    paths, each of which still keeps its limits, and are always solved on HiGHS.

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
    deadline = time.perf_counter() + Options(time_limit=time_limit).seconds
    settings = SolverSettings("highs" if solver is None else solver)
    if family_of(settings.name) not in NATIVE_SOLVERS:
        raise InputError(f"duals are read from highs and scip only, not from {solver!r}.")

    def checkpoint() -> None:
        if time.perf_counter() > deadline:
            raise Stop(StopReason.TIME_LIMIT)

    try:
        if _needs_paths(model):
            relaxation = _by_paths(model, SolveState(deadline - time.perf_counter()))
        else:
            relaxation = _on_arcs(model, settings, deadline, checkpoint)
    except (Stop, KeyboardInterrupt) as stop:
        reason = stop.reason if isinstance(stop, Stop) else StopReason.INTERRUPT
        relaxation = Relaxation(Status.UNKNOWN, None, f"stopped by {reason}")
    return _filed(model, relaxation)


def _needs_paths(model: pyo.Block) -> bool:
    """Flows do. Trips whose relaxation on arcs is the one on paths are solved far sooner so."""
    fleets = [fleet for _, fleet in unwritten_fleets(model)]
    if any(fleet.is_flow for fleet in fleets):
        return True
    return bool(fleets) and all(is_plain(core) for each in fleets for core in each.journeys.cores)


def _on_arcs(
    model: pyo.Block, settings: SolverSettings, deadline: float, checkpoint: Any
) -> Relaxation:
    written = WrittenOut(model, checkpoint)
    for block in written.blocks:
        _deactivate_curves(block)
    compiled = CompiledModel(written.model, checkpoint, relaxed=True)
    _check_linear(compiled)
    matrix = compiled.matrix
    outcome, duals = solve_linear(matrix, settings, deadline, checkpoint)
    if outcome.termination in STOP_REASONS:
        raise Stop(STOP_REASONS[outcome.termination])
    if outcome.termination is Termination.UNBOUNDED:
        raise InputError(_UNBOUNDED)
    if outcome.termination is not Termination.OPTIMAL:
        return _INFEASIBLE if outcome.termination is Termination.INFEASIBLE else _IMPRECISE
    assert outcome.values is not None and outcome.objective is not None
    compiled.load(outcome.values)
    by_row = _by(compiled.constraints.owners, compiled.sign * duals)
    by_column = _reduced_costs(compiled, matrix.cost - duals @ matrix.rows.coefficients, by_row)
    if written.model is not model:
        by_row, by_column = _carried_back(model, written, by_row, by_column)
    objective = compiled.sign * outcome.objective + 0.0
    return Relaxation(Status.OPTIMAL, objective, "proved", by_row, by_column)


def _by_paths(model: pyo.Block, state: SolveState) -> Relaxation:
    """Column generation, with the rows of all written paths as the user's own."""
    reading = Reading(model, -1, state.checkpoint, relaxed=True)
    compiled = reading.compiled
    path_model = reading.model
    _check_linear(compiled)
    incumbent = Incumbent(path_model, state)
    engine = Engine(incumbent, state, SolverSettings(), known=reading.known_paths())
    relaxed = engine.relax()
    if relaxed is None:
        return _INFEASIBLE if state.closed else _IMPRECISE
    plan, values, duals, reduced = relaxed
    reading.load(plan, values)
    reading.keep_paths(engine.known)
    by_row = _by(compiled.constraints.owners, np.zeros(len(compiled.constraints.owners)))
    reduced = np.where(path_model.is_of_paths, 0.0, reduced)[: len(compiled.columns)]
    for owner, dual in zip(reading.owners, duals.tolist(), strict=False):
        if owner.ctype is pyo.Var:  # The row stands for the bounds of a load or the like.
            reduced[compiled.columns.of([owner])] += dual
        elif owner.ctype is pyo.Constraint:
            by_row[owner] = compiled.sign * dual + 0.0
    objective = compiled.sign * path_model.matrix.value(values) + 0.0
    by_column = _reduced_costs(compiled, reduced, by_row)
    return Relaxation(Status.OPTIMAL, objective, "proved", by_row, by_column)


def lp_bound(model: Problem | pyo.Block, formulation: str, time_limit: float) -> float | None:
    """The relaxation of a model or a problem. A square or a cone counts only by its tangents."""
    model = build_model(model, formulation) if isinstance(model, Problem) else model
    _deactivate_curves(model)
    return solve_relaxation(model, time_limit=time_limit).objective


def _deactivate_curves(block: pyo.Block) -> None:
    for row in active_in(block, pyo.Constraint):
        if row.body.polynomial_degree() not in (0, 1):
            row.deactivate()


def _check_linear(compiled: CompiledModel) -> None:
    if curves := compiled.constraints.quadratics:
        raise InputError(
            f"{curves[0].owner.name} is not linear. Deactivate it to relax it too; its "
            "tangents, if the block has any, stay."
        )


def _reduced_costs(
    compiled: CompiledModel, in_the_matrix: Floats, by_row: ComponentMap
) -> ComponentMap:
    """Each variable's slope in the objective, less its slopes in the rows times their duals.

    The matrix lacks the slopes of a fixed variable inside a product, so those are taken at the
    solution, from the expression itself.
    """
    rows = compiled.constraints.rows.coefficients
    columns = compiled.columns
    cost = compiled.without_rows().cost
    reduced = compiled.sign * in_the_matrix
    place = ComponentMap((row, number) for number, row in enumerate(compiled.constraints.owners))
    folded = ComponentMap()
    for owner, variables in compiled.folded:
        folded.setdefault(owner, ComponentSet()).update(variables)
    for owner, variables in folded.items():
        is_goal = owner is compiled.objective
        if not is_goal and not by_row[owner]:
            continue
        expression = owner.expr if is_goal else _slack_of(owner)
        for variable, column in zip(variables, columns.of(variables), strict=True):
            if not columns.is_idle[column]:
                known = compiled.sign * cost[column] if is_goal else rows[place[owner], column]
                missing = _slope(expression, variable) - known
                reduced[column] += missing if is_goal else -by_row[owner] * missing
    return _by(columns.variables, reduced)


def _slack_of(row: Any) -> Any:
    """A constraint's body less the side that it is nearer to."""
    lower, body, upper = row.to_bounded_expression()
    sides = [side for side in (lower, upper) if side is not None]
    return min((body - side for side in sides), key=lambda each: abs(pyo.value(each)))


def _slope(expression: Any, variable: Any) -> float:
    """NaN where Pyomo knows no derivative."""
    try:
        return float(differentiate(expression, wrt=variable))
    except Exception:  # Pyomo has no one type for that.
        return np.nan


def _carried_back(
    model: pyo.Block, written: WrittenOut, by_row: ComponentMap, by_column: ComponentMap
) -> tuple[ComponentMap, ComponentMap]:
    """Give the user's model the values of its written copy; return the figures by component."""
    for fleet in written.fleets:
        for key, copies in written.counterpart(fleet.members).items():
            for copy in members(copies.x) if copies.active else ():
                if copy.value:
                    fleet.members[key].x[copy.index()].set_value(copy.value, skip_validation=True)
    copy_of = written.counterpart
    reduced_costs = ComponentMap()
    for variable in model.component_data_objects(pyo.Var):
        twin = written.model.find_component(variable.parent_component())
        copy = twin[variable.index()]
        reduced_costs[variable] = by_column[copy]
        if not variable.fixed:
            variable.set_value(copy.value, skip_validation=True)
    rows = (row for row in active_in(model, pyo.Constraint) if copy_of(row) in by_row)
    return ComponentMap((row, by_row[copy_of(row)]) for row in rows), reduced_costs


def _by(components: list[Any], values: Floats) -> ComponentMap:
    return ComponentMap(zip(components, (values + 0.0).tolist(), strict=True))


def _filed(model: pyo.ConcreteModel, relaxation: Relaxation) -> Relaxation:
    """Put the figures into the model's suffixes, in place of any from an earlier solve."""
    for name, figures in [("dual", relaxation.duals), ("rc", relaxation.reduced_costs)]:
        if isinstance(suffix := model.component(name), pyo.Suffix):
            suffix.clear()
            suffix.update(figures)
    return relaxation
