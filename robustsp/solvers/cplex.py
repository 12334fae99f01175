"""CPLEX, through its Python package. An option is its path, as in `mip_limits_solutions`."""

from __future__ import annotations

import math
from functools import reduce
from types import SimpleNamespace
from typing import Any

import cplex
import numpy as np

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

# By CPLEX's own codes, for an LP and for a MIP. Any other is one of its many limits.
_TERMINATIONS = {
    code: termination
    for termination, codes in {
        Termination.OPTIMAL: (1, 101, 102),
        Termination.INFEASIBLE: (3, 103),
        Termination.UNBOUNDED: (2, 118),
        Termination.INFEASIBLE_OR_UNBOUNDED: (4, 119),
        Termination.TIME_LIMIT: (11, 107, 108),
        Termination.INTERRUPT: (13, 113, 114),
        Termination.NUMERICAL_TROUBLE: (5, 6, 109, 110, 115),
    }.items()
    for code in codes
}


class CplexAdapter(RebuiltAdapter):
    trusted_range = TRUSTED_RANGE

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        with cplex.Cplex() as model:
            _configure(model, settings, {})

    def version(self) -> str:
        return str(cplex.__version__)

    def _load(self, matrix: Matrix) -> None:
        super()._load(matrix)
        self._aborter = cplex.Aborter()

    def _unsafe_options(self) -> list[str]:
        with cplex.Cplex() as model:
            _configure(model, self.settings, {})
            return unsafe_among_values("cplex", lambda path: _parameter(model, path).get())

    def _is_too_large(self, error: Exception) -> bool:
        return cplex.exceptions.error_codes.CPXERR_RESTRICTED_VERSION in error.args

    def _interrupt(self) -> None:
        self._aborter.abort()

    def _solve(self, matrix: Matrix, request: Attempt) -> Outcome:
        with cplex.Cplex() as model:
            log = SimpleNamespace(write=self._write_log, flush=lambda: None)
            for stream in ("results", "log", "warning", "error"):
                getattr(model, f"set_{stream}_stream")(None if self.settings.log is False else log)
            tolerances = ("mip_tolerances_integrality", "simplex_tolerances_feasibility")
            strict = dict.fromkeys(tolerances if request.strict else (), STRICT_TOLERANCE)
            _configure(model, self.settings, strict)
            if not self._presolves:
                model.parameters.preprocessing.presolve.set(0)
            model.parameters.timelimit.set(min(request.seconds, model.parameters.timelimit.get()))
            _pass(model, matrix)
            if request.start is not None:
                start = [list(range(len(request.start))), request.start.tolist()]
                model.MIP_starts.add(start, model.MIP_starts.effort_level.check_feasibility)
            model.use_aborter(self._aborter)
            model.solve()
            model.remove_aborter()
            solution = model.solution
            termination = _TERMINATIONS.get(solution.get_status(), Termination.OTHER_LIMIT)
            if not solution.is_primal_feasible():
                return Outcome(termination)
            values = np.array(solution.get_values())
            if matrix.integer.any():
                bound = reported_bound(solution.MIP.get_best_objective())
                nodes = solution.progress.get_num_nodes_processed()
                return Outcome(termination, values, bound=bound, nodes=nodes)
            is_solved = termination is Termination.OPTIMAL
            return Outcome(termination, values, bound=math.inf if is_solved else -math.inf)


def _pass(model: Any, matrix: Matrix) -> None:
    lower, upper = np.clip([matrix.lower, matrix.upper], -cplex.infinity, cplex.infinity).tolist()
    kinds = "".join(np.where(matrix.integer, "I", "C")) if matrix.integer.any() else ""
    model.variables.add(matrix.cost.tolist(), lower, upper, kinds)
    model.objective.set_offset(matrix.offset)
    senses, sides = senses_and_sides(matrix.rows, "LEG")
    model.linear_constraints.add(senses="".join(senses), rhs=sides)
    given = matrix.rows.coefficients
    entries = matrix.rows.owners().tolist(), given.indices.tolist(), given.data.tolist()
    model.linear_constraints.set_coefficients(list(zip(*entries, strict=True)))


def _configure(model: Any, settings: SolverSettings, own: dict[str, Any]) -> None:
    options = {"mip_tolerances_mipgap": settings.gap, "mip_tolerances_absmipgap": 0.0}
    options |= {"threads": settings.threads, "randomseed": settings.seed % 2_000_000_000} | own
    for name, value in (options | dict(settings.options)).items():
        path = "mip_tolerances_mipgap" if name == "mipgap" else str(name).replace(" ", "_")
        with refusal_named("CPLEX", name, value):
            parameter = _parameter(model, path)
            parameter.set(type(parameter.default())(value))


def _parameter(model: Any, path: str) -> Any:
    return reduce(getattr, path.split("_"), model.parameters)
