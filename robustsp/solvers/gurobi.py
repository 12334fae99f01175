"""Gurobi, through gurobipy."""

from __future__ import annotations

import math
from typing import Any

import gurobipy
import numpy as np

from robustsp.errors import SolverError, cause_of
from robustsp.solvers.adapter import (
    Attempt,
    Outcome,
    SolverSettings,
    Termination,
    reported_bound,
)
from robustsp.solvers.matrix import Matrix
from robustsp.solvers.options import unsafe_among_values
from robustsp.solvers.rebuilt import RebuiltAdapter, refusal_named, senses_and_sides
from robustsp.tolerances import STRICT_TOLERANCE, TRUSTED_RANGE

_GRB = gurobipy.GRB
_TERMINATIONS = {
    _GRB.OPTIMAL: Termination.OPTIMAL,
    _GRB.INFEASIBLE: Termination.INFEASIBLE,
    _GRB.UNBOUNDED: Termination.UNBOUNDED,
    _GRB.INF_OR_UNBD: Termination.INFEASIBLE_OR_UNBOUNDED,
    _GRB.CUTOFF: Termination.UNPROVED,
    _GRB.TIME_LIMIT: Termination.TIME_LIMIT,
    _GRB.INTERRUPTED: Termination.INTERRUPT,
    _GRB.NUMERIC: Termination.NUMERICAL_TROUBLE,
    _GRB.SUBOPTIMAL: Termination.NUMERICAL_TROUBLE,
}


class GurobiAdapter(RebuiltAdapter):
    trusted_range = TRUSTED_RANGE

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        _environment(settings, {}).dispose()

    def version(self) -> str:
        return ".".join(map(str, gurobipy.gurobi.version()))

    def _unsafe_options(self) -> list[str]:
        with (
            _environment(self.settings, {}) as environment,
            gurobipy.Model(env=environment) as model,
        ):
            return unsafe_among_values("gurobi", lambda name: getattr(model.Params, name, None))

    def _is_too_large(self, error: Exception) -> bool:
        return getattr(error, "errno", None) == _GRB.Error.SIZE_LIMIT_EXCEEDED

    def _solve(self, matrix: Matrix, request: Attempt) -> Outcome:
        tolerances = ("IntFeasTol", "FeasibilityTol") if request.strict else ()
        own = dict.fromkeys(tolerances, STRICT_TOLERANCE) | (
            {} if self._presolves else {"Presolve": 0}
        )
        environment = _environment(self.settings, own)
        with environment, gurobipy.Model(env=environment) as native:
            model: Any = native
            kinds = np.where(matrix.integer, "I", "C")
            columns = model.addMVar(len(kinds), matrix.lower, matrix.upper, matrix.cost, kinds)
            senses, sides = map(np.array, senses_and_sides(matrix.rows, "<=>"))
            model.addMConstr(matrix.rows.coefficients, columns, senses, sides)
            model.ObjCon = matrix.offset
            model.Params.TimeLimit = min(request.seconds, model.Params.TimeLimit)
            model.Params.OutputFlag = int(self.settings.log is not False)
            if request.start is not None:
                columns.Start = request.start
            model.optimize(self._on_event)
            termination = _TERMINATIONS.get(model.Status, Termination.OTHER_LIMIT)
            if not model.SolCount:
                return Outcome(termination)
            is_solved = termination is Termination.OPTIMAL
            bound = model.ObjBound if model.IsMIP else model.ObjVal if is_solved else -math.inf
            nodes = int(model.NodeCount)
            return Outcome(
                termination, np.array(columns.X), bound=reported_bound(bound), nodes=nodes
            )

    def _on_event(self, model: Any, where: int) -> None:
        if where == _GRB.Callback.MESSAGE:
            self._write_log(model.cbGet(_GRB.Callback.MSG_STRING))
        if self._stopping:
            model.terminate()


def _environment(settings: SolverSettings, own: dict[str, Any]) -> Any:
    environment = gurobipy.Env(empty=True)
    options = {"OutputFlag": 0, "LogToConsole": 0, "MIPGap": settings.gap, "MIPGapAbs": 0.0}
    options |= {"Threads": settings.threads, "Seed": settings.seed % 2_000_000_000} | own
    for name, value in (options | dict(settings.options)).items():
        with refusal_named("Gurobi", name, value):
            environment.setParam(name, value)
    try:
        return environment.start()
    except gurobipy.GurobiError as error:
        raise SolverError(
            f"Gurobi cannot start (its error {error.errno}): {cause_of(error)}. Check its licence."
        ) from error
