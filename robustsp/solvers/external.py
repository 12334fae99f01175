"""Any other solver that Pyomo can drive, such as CBC or GLPK."""

from __future__ import annotations

import logging
import math
import os
import subprocess
import threading
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as Condition

from robustsp.errors import InputError, SolverError, unknown_name
from robustsp.solvers.adapter import (
    Adapter,
    Outcome,
    Request,
    SolverSettings,
    Termination,
    finite_or,
)
from robustsp.solvers.matrix import Matrix, Rows

# Pyomo keeps one stack of temporary files for all threads.
_ONE_AT_A_TIME = threading.Lock()

_INSTALL_HINTS = {
    "cbc": "apt install coinor-cbc, brew install cbc, or conda install coincbc",
    "glpk": "apt install glpk-utils, brew install glpk, or conda install glpk",
}
# Each solver's names for the relative gap, the threads and the seed.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "threads", "randomCbcSeed"),
    "glpk": ("mipgap", None, "seed"),
    "appsi_highs": ("mip_rel_gap", None, "random_seed"),
}
_TERMINATIONS = {
    Condition.optimal: Termination.OPTIMAL,
    Condition.infeasible: Termination.INFEASIBLE,
    Condition.unbounded: Termination.UNBOUNDED,
    Condition.infeasibleOrUnbounded: Termination.INFEASIBLE_OR_UNBOUNDED,
    Condition.maxTimeLimit: Termination.TIME_LIMIT,
    Condition.intermediateNonInteger: Termination.TIME_LIMIT,
    Condition.userInterrupt: Termination.INTERRUPT,
    Condition.feasible: Termination.OTHER_LIMIT,
    Condition.maxIterations: Termination.OTHER_LIMIT,
    Condition.maxEvaluations: Termination.OTHER_LIMIT,
    Condition.other: Termination.OTHER_LIMIT,
}


class ExternalAdapter(Adapter):
    """Hands the scaled matrix back to Pyomo, so that the solver sees what the native ones see."""

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        name = settings.name
        if name not in pyo.SolverFactory:
            raise unknown_name("solver", name, ["highs", "scip", "cbc", "glpk"])
        logger = logging.getLogger("pyomo")
        level = logger.level
        logger.setLevel(logging.ERROR)  # Pyomo would log what the error below says.
        try:
            available = pyo.SolverFactory(name).available(exception_flag=False)
        finally:
            logger.setLevel(level)
        if not available:
            hint = _INSTALL_HINTS.get(name, "its maker's installer, so that Pyomo finds it")
            raise InputError(f"the solver {name!r} is not installed. Install it with {hint}.")

    def version(self) -> str:
        return ".".join(map(str, self._solver.version() or ["unknown"]))

    def _load(self, matrix: Matrix) -> None:
        self._solver = pyo.SolverFactory(self.settings.name)
        self._model = model = pyo.ConcreteModel()
        model.columns, model.rows = pyo.VarList(), pyo.ConstraintList()
        self._integer, self._contradicted = matrix.integer, False
        self._variables: list[Any] = []
        for lower, upper in zip(matrix.lower.tolist(), matrix.upper.tolist(), strict=True):
            self._add_column(lower, upper)
        terms = zip(matrix.cost.tolist(), self._variables, strict=True)
        model.objective = pyo.Objective(expr=sum(c * v for c, v in terms if c) + matrix.offset)
        # Some solvers fail on a model with no rows, which presolve can leave.
        model.anchor = pyo.Var(bounds=(0, 1))
        model.rows.add(model.anchor >= 0)
        self._add_rows(matrix.rows)

    def _add_column(self, lower: float, upper: float) -> None:
        self._variables.append(self._model.columns.add())
        self._variables[-1].bounds = lower, upper

    def _add_columns(self, count: int) -> None:
        for _ in range(count):
            self._add_column(0.0, 1.0)

    def _add_rows(self, rows: Rows) -> None:
        matrix = rows.coefficients
        columns, values = matrix.indices.tolist(), matrix.data.tolist()
        for row, (lower, upper) in enumerate(np.c_[rows.lower, rows.upper].tolist()):
            self._checkpoint()
            span = range(matrix.indptr[row], matrix.indptr[row + 1])
            body = sum(values[entry] * self._variables[columns[entry]] for entry in span)
            if span:
                self._model.rows.add(body == lower if lower == upper else (lower, body, upper))
            elif not lower - 1e-9 <= 0 <= upper + 1e-9:
                self._contradicted = True

    def _run(self, request: Request) -> Outcome:
        if self._contradicted:
            return Outcome(Termination.INFEASIBLE)
        for column, variable in enumerate(self._variables):
            whole = column < len(self._integer) and self._integer[column] and not request.relax
            variable.domain = pyo.Integers if whole else pyo.Reals
            variable.set_value(None if request.start is None else request.start[column], True)
        try:
            with _ONE_AT_A_TIME:
                results = self._solver.solve(self._model, **self._arguments(request))
        except subprocess.TimeoutExpired:
            return Outcome(Termination.TIME_LIMIT)
        except Exception as error:
            if self._stopping:  # Ctrl-C reached the solver's process as well.
                return Outcome(Termination.INTERRUPT)
            raise SolverError(f"{self.settings.name} failed: {error}") from error
        return self._outcome(results, timed=request.seconds < math.inf)

    def _arguments(self, request: Request) -> dict[str, Any]:
        settings = self.settings
        names = _OPTION_NAMES.get(settings.name, (None, None, None))
        # CBC takes seed 0 for the time of day, and one thread for a parallel search.
        values = settings.gap, settings.threads if settings.threads > 1 else None, settings.seed + 1
        options = {
            name: value
            for name, value in zip(names, values, strict=True)
            if name and value is not None
        }
        arguments = {"options": options | dict(settings.options), "load_solutions": False}
        arguments["tee"] = settings.log is True
        if not isinstance(settings.log, bool):
            arguments["logfile"] = os.fspath(settings.log)
        if request.seconds < math.inf:
            whole_seconds = settings.name == "glpk"
            arguments["timelimit"] = (
                max(int(request.seconds), 1) if whole_seconds else max(request.seconds, 0.01)
            )
        if request.start is not None and not request.relax and self._solver.warm_start_capable():
            arguments["warmstart"] = True
        return arguments

    def _outcome(self, results: Any, timed: bool) -> Outcome:
        condition = results.solver.termination_condition
        if condition not in _TERMINATIONS:
            raise SolverError(f"{self.settings.name} failed: {condition}.")
        termination = _TERMINATIONS[condition]
        if termination is Termination.OTHER_LIMIT and self.settings.name == "glpk":
            # Pyomo has no finer word for why GLPK stopped early; its log has.
            log = str(getattr(self._solver, "_log", ""))
            if "NO PRIMAL FEASIBLE" in log or "NO INTEGER FEASIBLE" in log or "NO FEASIBLE" in log:
                return Outcome(Termination.INFEASIBLE)
            if "GAP TOLERANCE" in log:
                termination = Termination.GAP
            elif timed:
                termination = Termination.TIME_LIMIT
        no_solution = (Condition.intermediateNonInteger, Condition.infeasible, Condition.unbounded)
        if condition in no_solution or not len(results.solution):
            return Outcome(termination)
        results.solver.status = pyo.SolverStatus.ok  # Spares a warning that a limit was hit.
        self._model.solutions.load_from(results)
        unused = np.clip(0.0, *np.array([each.bounds for each in self._variables], dtype=float).T)
        values = np.array([each.value for each in self._variables], dtype=float)
        values = np.where(np.isnan(values), np.nan_to_num(unused), values)
        statistics = results.solver.statistics.branch_and_bound
        nodes = statistics.number_of_created_subproblems
        bound = results.problem.lower_bound
        bound = finite_or(bound) if isinstance(bound, float | int) else -math.inf
        asked_for_proof = not (self.settings.gap or self.settings.options)
        # The bound is often printed with few digits, or not at all.
        knows_no_gap = self.settings.name in _OPTION_NAMES or bound == -math.inf
        if termination is Termination.OPTIMAL and asked_for_proof and knows_no_gap:
            bound = math.inf
        return Outcome(
            termination, values, bound=bound, nodes=int(nodes) if str(nodes).isdigit() else 0
        )
