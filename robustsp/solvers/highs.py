"""HiGHS, through highspy."""

from __future__ import annotations

import math
import os
import weakref
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as ModelStatus

from robustsp.arrays import Floats
from robustsp.errors import InputError, SolverError, unknown_name
from robustsp.solvers.adapter import (
    Adapter,
    Attempt,
    Outcome,
    SolverSettings,
    Termination,
    reported_bound,
)
from robustsp.solvers.matrix import Matrix, Rows
from robustsp.solvers.options import unsafe_among_values
from robustsp.tolerances import STRICT_TOLERANCE, TRUSTED_RANGE

_TERMINATIONS = {
    ModelStatus.kOptimal: Termination.OPTIMAL,
    ModelStatus.kInfeasible: Termination.INFEASIBLE,
    ModelStatus.kUnbounded: Termination.UNBOUNDED,
    ModelStatus.kUnboundedOrInfeasible: Termination.INFEASIBLE_OR_UNBOUNDED,
    ModelStatus.kTimeLimit: Termination.TIME_LIMIT,
    ModelStatus.kInterrupt: Termination.INTERRUPT,
    ModelStatus.kSolutionLimit: Termination.OTHER_LIMIT,
    ModelStatus.kIterationLimit: Termination.OTHER_LIMIT,
    ModelStatus.kMemoryLimit: Termination.OTHER_LIMIT,
    ModelStatus.kObjectiveBound: Termination.OTHER_LIMIT,
    ModelStatus.kObjectiveTarget: Termination.OTHER_LIMIT,
    ModelStatus.kUnknown: Termination.NUMERICAL_TROUBLE,
    ModelStatus.kSolveError: Termination.NUMERICAL_TROUBLE,
    ModelStatus.kPostsolveError: Termination.NUMERICAL_TROUBLE,
}
_HAS_SOLUTION = 2


class HighsAdapter(Adapter):
    """HiGHS reports faults by return status, never by exception, so every status is checked."""

    trusted_range = TRUSTED_RANGE

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        _configured(settings)

    def version(self) -> str:
        return str(self._highs.version())

    def _load(self, matrix: Matrix) -> None:
        self._highs = highs = _configured(self.settings)
        self._has_integers = bool(matrix.integer.any())
        self._own_time_limit = highs.getOptionValue("time_limit")[1]
        self._always_relax = highs.getOptionValue("solve_relaxation")[1]
        # The spare column keeps HiGHS from calling a model empty and forgetting its constant.
        spare = [0.0] * (len(matrix.cost) == 0)
        columns = [np.append(part, spare) for part in (matrix.cost, matrix.lower, matrix.upper)]
        rows = matrix.rows.coefficients
        status = highs.passModel(
            *(len(columns[0]), rows.shape[0], rows.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), matrix.offset),
            *(*columns, matrix.rows.lower, matrix.rows.upper),
            *(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data),
            np.append(matrix.integer, spare).astype(np.int32),
        )
        _require(status, "refused the model")
        me = weakref.proxy(self)  # A cycle through the native object would never be collected.
        highs.cbMipImprovingSolution.subscribe(lambda event: me._on_solution(event))
        highs.cbMipInterrupt.subscribe(lambda event: me._on_mip_pause(event))
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(me._stopping))

    def _unsafe_options(self) -> list[str]:
        if not self.settings.options:
            return []
        return unsafe_among_values("highs", lambda name: self._highs.getOptionValue(name)[1])

    def _duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Floats | None:
        units = self._scaling.units
        duals = np.array(self._highs.getSolution().col_dual)[: len(units)]
        whole = self._restriction.expanded(duals * self._scaling.objective_unit / units)
        return np.where(self._restriction.free, whole, 0.0)

    def _on_solution(self, event: Any) -> None:
        self._best = np.array(event.data_out.mip_solution)[: len(self._scaling.units)]

    def _on_mip_pause(self, event: Any) -> None:
        self._bound = reported_bound(event.data_out.mip_dual_bound)
        event.interrupt(self._stopping)

    def _add_rows(self, rows: Rows) -> None:
        matrix = rows.coefficients
        entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        status = self._highs.addRows(len(rows), rows.lower, rows.upper, matrix.nnz, *entries)
        _require(status, "refused a row")

    def _add_columns(self, count: int) -> None:
        _require(self._highs.addVars(count, np.zeros(count), np.ones(count)), "refused a column")

    def _run(self, request: Attempt) -> Outcome:
        highs = self._highs
        is_mip = self._has_integers and not (request.relax or self._always_relax)
        highs.setOptionValue("solve_relaxation", not is_mip)
        if not self._presolves:
            highs.setOptionValue("presolve", "off")
        for name in ("mip_feasibility_tolerance", "primal_feasibility_tolerance"):
            if request.strict and name not in self.settings.options:
                highs.setOptionValue(name, STRICT_TOLERANCE)
        # For an LP the limit applies to the sum of all runs of this object.
        spent = 0.0 if is_mip else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + min(request.seconds, self._own_time_limit))
        if request.start is not None and is_mip:  # Last, because adding a row discards it.
            count = len(request.start)
            highs.setSolution(count, np.arange(count, dtype=np.int32), request.start)
        try:
            highs.run()
        finally:
            # The pool of workers belongs to this thread, which is about to end.
            highspy.Highs.resetGlobalScheduler(True)
        status = highs.getModelStatus()
        info = highs.getInfo()
        if status not in _TERMINATIONS:
            raise SolverError(f"HiGHS failed: {highs.modelStatusToString(status)}.")
        values = None
        if info.primal_solution_status == _HAS_SOLUTION:
            values = np.array(highs.getSolution().col_value)[: len(self._scaling.units)]
        if is_mip:
            bound = reported_bound(info.mip_dual_bound)
        else:
            bound = info.objective_function_value if status == ModelStatus.kOptimal else -math.inf
        nodes = max(info.mip_node_count, 0)
        return Outcome(_TERMINATIONS[status], values, bound=bound, nodes=nodes)


def _configured(settings: SolverSettings) -> Any:
    highs: Any = highspy.Highs()
    options: dict[str, Any] = {"log_to_console": settings.log is True}
    options["output_flag"] = settings.log is not False or "log_file" in settings.options
    if not isinstance(settings.log, bool):
        options["log_file"] = os.fspath(settings.log)
    # HiGHS's default gaps would call a solution optimal that is 0.01 % off.
    options |= {"mip_rel_gap": float(settings.gap), "mip_abs_gap": 0.0}
    options |= {"threads": int(settings.threads), "random_seed": int(settings.seed)}
    if settings.nodes is not None:
        options["mip_max_nodes"] = settings.nodes
    if settings.options.get("output_flag") and settings.log is False:
        options["log_to_console"] = True
    for name, value in (options | dict(settings.options)).items():
        known, current = highs.getOptionValue(str(name))
        if known != highspy.HighsStatus.kOk:
            names = [each for each in dir(highspy.HighsOptions) if not each.startswith("_")]
            raise unknown_name("HiGHS option", name, names)
        wanted = float(value) if type(current) is float and type(value) is int else value
        try:
            refused = highs.setOptionValue(name, wanted) == highspy.HighsStatus.kError
        except TypeError:
            refused = True
        if refused:
            raise InputError(f"HiGHS refuses the value {value!r} for its option {name!r}.")
    return highs


def _require(status: Any, complaint: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS {complaint}: its numbers are out of range.")
