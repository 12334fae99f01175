"""The MILP of one problem, as its kind formulates it, with nothing of a user's in it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.milp.blueprint import TURN, Blueprint, Scope, arc_variables
from robustsp.milp.formulation import Formulation, PathColumns, Paths, Written
from robustsp.milp.judge import ModelJudge, Separation
from robustsp.options import Options
from robustsp.search.tracker import Tracker
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.components import members

FREEING_A_MODEL = 0.5  # As a share of the time that building it takes.


def formulated(
    tracker: Tracker, build: Callable[[pyo.Block, Any, Scope], tuple[Any, Blueprint]], scope: Scope
) -> Formulation:
    """The tracker's problem on a scope, built and compiled within the tracker's limits."""
    core = tracker.core.for_a_solver()
    with tracker.phase("model", FREEING_A_MODEL), collector_paused():
        model = pyo.ConcreteModel()
        objective, blueprint = build(model, core, scope)
        model.objective = pyo.Objective(expr=objective)
    with tracker.phase("compile"):
        compiled = CompiledModel(model, tracker.checkpoint)
        columns = compiled.columns
        x = columns.of(arc_variables(model, core, scope.graph.rows.tolist()))
        auxiliary = [
            variable
            for name, component in model.component_map(pyo.Var).items()
            if name not in ("x", TURN)
            for variable in members(component)
        ]
        written = Written(model, blueprint, auxiliary)
        path = PathColumns(core, scope.graph, x, None, columns.of(auxiliary), written)
        return Formulation(compiled.matrix, [path], True, lambda n: columns.variables[n].name)


def judge_of(
    formulation: Formulation,
    tracker: Tracker,
    options: Options,
    separation: Separation | None = None,
) -> ModelJudge:
    return ModelJudge(
        formulation,
        _Paths(formulation, tracker),
        separation or Separation(),
        tracker,
        options.solver_settings,
        paths_decide=True,
    )


@dataclass
class _Paths:
    """The `Solutions` of such a model. A path alone is one, and its problem gives its value."""

    formulation: Formulation
    tracker: Tracker

    def start(self) -> Floats | None:
        rows = self.tracker.rows
        if rows is None or not self.formulation.paths[0].holds(rows):
            return None
        return self.formulation.completed([rows], np.zeros(len(self.formulation.matrix.cost)))

    def offer(self, paths: Paths, values: Floats, is_last: bool) -> bool:
        assert paths[0] is not None
        return self.tracker.offer(paths[0]) < math.inf

    def repair(self, paths: Paths, values: Floats) -> tuple[bool, bool]:
        return self.offer(paths, values, is_last=True), True

    def complaint_of_slack(self, paths: Paths, values: Floats) -> str:
        return ""

    def unbounded(self) -> InputError:
        return InputError("the solver takes the model for unbounded; check the sizes of its costs.")
