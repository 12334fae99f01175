"""Any other solver that Pyomo can drive, such as CBC or GLPK."""

from __future__ import annotations

import logging
import math
import re
import subprocess
import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition as Condition

from robustsp.errors import InputError, SolverError, unknown_name
from robustsp.solvers.adapter import (
    Attempt,
    Outcome,
    SolverSettings,
    Termination,
    family_of,
    reported_bound,
)
from robustsp.solvers.highs import HighsAdapter
from robustsp.solvers.matrix import Matrix
from robustsp.solvers.options import unsafe_among_given
from robustsp.solvers.rebuilt import RebuiltAdapter

# Pyomo keeps one stack of temporary files for all threads.
_ONE_AT_A_TIME = threading.Lock()

_INSTALL_HINTS = {
    "cbc": "apt install coinor-cbc, brew install cbc, or conda install coincbc",
    "glpk": "apt install glpk-utils, brew install glpk, or conda install glpk",
    "gurobi": "pip install gurobipy",
    "cplex": "pip install cplex",
    "xpress": "pip install xpress",
}
# Each solver's names for the relative gap, the threads and the seed.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "threads", "randomCbcSeed"),
    "glpk": ("mipgap", None, "seed"),
    "gurobi": ("MIPGap", "Threads", "Seed"),
    "cplex": ("mip_tolerances_mipgap", "threads", "randomseed"),
}
_WITHOUT_PRESOLVE = {"cbc": {"preprocess": "off"}, "glpk": {"nointopt": ""}}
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
# Pyomo has no word for why GLPK stopped early; its log has. The first that matches counts.
_GLPK_LOG = {
    "TIME LIMIT EXCEEDED": Termination.TIME_LIMIT,
    "GAP TOLERANCE": Termination.GAP,
    "UNBOUNDED|NO DUAL FEASIBLE": Termination.INFEASIBLE_OR_UNBOUNDED,
    "NO (PRIMAL |INTEGER )?FEASIBLE": Termination.INFEASIBLE,
}
_NO_SOLUTION = (
    *(Condition.intermediateNonInteger, Condition.infeasible),
    *(Condition.unbounded, Condition.infeasibleOrUnbounded),
)


class ExternalAdapter(RebuiltAdapter):
    """Hands the scaled matrix back to Pyomo, so that the solver sees what the native ones see."""

    # Out of time in its preprocessing, CBC says infeasible, or optimal if it has a start.
    _TRUSTED_TIME = 0.9

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        name = _interface(settings.name)
        if name not in pyo.SolverFactory:
            raise unknown_name("solver", name, ["highs", "scip", *_INSTALL_HINTS])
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
        super()._load(matrix)
        self._name = _interface(self.settings.name)
        self._solver = pyo.SolverFactory(self._name)

    def _unsafe_options(self) -> list[str]:
        return unsafe_among_given(self._name, self.settings.options)

    def _solve(self, matrix: Matrix, request: Attempt) -> Outcome:
        deadline = time.perf_counter() + request.seconds
        model = self._model(matrix, request)
        plain = _WITHOUT_PRESOLVE.get(self._name, {})
        outcome, log = self._call(model, request, deadline, {} if self._presolves else plain)
        if "Pre-processing says infeasible" in log:  # CBC says that whenever it gives up there.
            try:
                outcome, log = self._call(model, request, deadline, plain)
            except ApplicationError:
                # Without preprocessing, CBC crashes where its own bounds show infeasibility.
                check = HighsAdapter(matrix, SolverSettings()).solve(deadline - time.perf_counter())
                if check.termination is not Termination.INFEASIBLE:
                    raise
                return check
        if outcome.values is None:
            return outcome
        unused = np.clip(0.0, matrix.lower, matrix.upper)
        return replace(outcome, values=np.where(np.isnan(outcome.values), unused, outcome.values))

    def _model(self, matrix: Matrix, request: Attempt) -> pyo.ConcreteModel:
        model = pyo.ConcreteModel()
        model.columns = pyo.Var(range(len(matrix.cost)))
        model.rows = pyo.ConstraintList()
        variables = list(model.columns.values())
        for column, variable in enumerate(variables):
            variable.domain = pyo.Integers if matrix.integer[column] else pyo.Reals
            variable.bounds = float(matrix.lower[column]), float(matrix.upper[column])
            variable.set_value(None if request.start is None else request.start[column], True)
        terms = zip(matrix.cost.tolist(), variables, strict=True)
        # GLPK's tolerance is relative to the objective, so a constant would widen it.
        offset = matrix.offset if self.settings.gap else 0.0
        self._left_out = matrix.offset - offset
        model.objective = pyo.Objective(expr=sum(c * v for c, v in terms if c) + offset)
        given = matrix.rows.coefficients
        columns = given.indices.tolist()
        values = given.data.tolist()
        for row, (lower, upper) in enumerate(np.c_[matrix.rows.lower, matrix.rows.upper].tolist()):
            span = range(given.indptr[row], given.indptr[row + 1])
            body = sum(values[entry] * variables[columns[entry]] for entry in span)
            model.rows.add(body == lower if lower == upper else (lower, body, upper))
        return model

    def _call(
        self, model: pyo.ConcreteModel, request: Attempt, deadline: float, own: dict[str, Any]
    ) -> tuple[Outcome, str]:
        """The outcome of one run, and its log."""
        solver = self._solver
        try:
            with _ONE_AT_A_TIME:
                if hasattr(solver, "set_instance"):  # A persistent interface.
                    solver.set_instance(model)
                seconds = deadline - time.perf_counter()
                results = solver.solve(model, **self._arguments(request, seconds, own))
        except subprocess.TimeoutExpired:
            return Outcome(Termination.TIME_LIMIT), ""
        log = str(getattr(solver, "_log", None) or "")
        if self.settings.log is not True:
            self._write_log(log)
        return self._outcome(model, results, log), log

    def _arguments(self, request: Attempt, seconds: float, own: dict[str, Any]) -> dict[str, Any]:
        settings = self.settings
        names = _OPTION_NAMES.get(self._name, (None, None, None))
        # CBC takes seed 0 for the time of day, and one thread for a parallel search.
        values = settings.gap, settings.threads if settings.threads > 1 else None, settings.seed + 1
        options = {
            name: value
            for name, value in zip(names, values, strict=True)
            if name and value is not None
        }
        arguments = {"options": options | dict(settings.options) | own, "load_solutions": False}
        arguments["tee"] = settings.log is True
        if seconds < math.inf:
            is_whole = self._name == "glpk"
            arguments["timelimit"] = (
                max(round(seconds - 0.2), 1) if is_whole else max(seconds, 0.01)
            )
        is_capable = getattr(self._solver, "warm_start_capable", lambda: False)
        if request.start is not None and is_capable():
            arguments["warmstart"] = True
        return arguments

    def _outcome(self, model: pyo.ConcreteModel, results: Any, log: str) -> Outcome:
        condition = results.solver.termination_condition
        if condition not in _TERMINATIONS:
            raise SolverError(f"it ended with the status '{condition}'; log=True shows why.")
        termination = _TERMINATIONS[condition]
        if termination is Termination.OTHER_LIMIT and self._name == "glpk":
            said = (found for words, found in _GLPK_LOG.items() if re.search(words, log))
            termination = next(said, Termination.NUMERICAL_TROUBLE)
        if condition in _NO_SOLUTION or not len(results.solution):
            return Outcome(termination)
        results.solver.status = pyo.SolverStatus.ok  # Spares a warning that a limit was hit.
        model.solutions.load_from(results)
        values = np.array([each.value for each in model.columns.values()], dtype=float)
        nodes = results.solver.statistics.branch_and_bound.number_of_created_subproblems
        bound = results.problem.lower_bound
        bound = (
            reported_bound(bound) + self._left_out if isinstance(bound, float | int) else -math.inf
        )
        # Their bound is printed with few digits. Only where we set the gap to 0 ourselves does
        # the word "optimal" stand in for it.
        if self._name in _OPTION_NAMES and termination is Termination.OPTIMAL:
            may_have_gap = any(
                re.search(r"(?i)gap|ratio|allow", str(o)) for o in self.settings.options.items()
            )
            bound = bound if self.settings.gap or may_have_gap else math.inf
        return Outcome(
            termination, values, bound=bound, nodes=int(nodes) if str(nodes).isdigit() else 0
        )


def _interface(name: str) -> str:
    """The one of Pyomo's interfaces that we use for a solver that we know; else the one named."""
    return family_of(name) if family_of(name) in _INSTALL_HINTS else name
