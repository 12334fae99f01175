"""Xpress, through its Python package."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import xpress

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

_VERDICTS = {
    xpress.SolStatus.OPTIMAL: Termination.OPTIMAL,
    xpress.SolStatus.INFEASIBLE: Termination.INFEASIBLE,
    xpress.SolStatus.UNBOUNDED: Termination.INFEASIBLE_OR_UNBOUNDED,
}
_STOPS = {
    xpress.StopType.TIMELIMIT: Termination.TIME_LIMIT,
    xpress.StopType.USER: Termination.INTERRUPT,
    xpress.StopType.CTRLC: Termination.INTERRUPT,
    xpress.StopType.MIPGAP: Termination.GAP,
    xpress.StopType.NUMERICALERROR: Termination.NUMERICAL_TROUBLE,
}


class XpressAdapter(RebuiltAdapter):
    trusted_range = TRUSTED_RANGE

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        _configured(settings, {})

    def version(self) -> str:
        return str(xpress.__version__)

    def _unsafe_options(self) -> list[str]:
        return unsafe_among_values("xpress", _configured(self.settings, {}).getControl)

    def _is_too_large(self, error: Exception) -> bool:
        return "too many rows and columns" in str(error)

    def _solve(self, matrix: Matrix, request: Attempt) -> Outcome:
        tolerances = ("miptol", "feastol") if request.strict else ()
        model = _configured(self.settings, dict.fromkeys(tolerances, STRICT_TOLERANCE))
        if not self._presolves:
            model.controls.presolve = 0
        if self.settings.log is not False:
            model.controls.outputlog = 1
            model.addMessageCallback(lambda _, __, text, kind: self._write_log(f"{text or ''}\n"))
        model.addCheckTimeCallback(lambda running, _: self._stop_if_asked(running))
        _pass(model, matrix)
        limit = model.controls.timelimit or math.inf
        model.controls.timelimit = min(max(request.seconds, 1e-3), limit, 1e20)
        if request.start is not None:
            model.addMipSol(request.start.tolist())
        status, found = model.optimize()
        if status == xpress.SolveStatus.COMPLETED:
            termination = _VERDICTS.get(found, Termination.NUMERICAL_TROUBLE)
        else:
            termination = _STOPS.get(model.attributes.stopstatus, Termination.OTHER_LIMIT)
        if found not in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE):
            return Outcome(termination)
        values = np.array(model.getSolution())
        if not matrix.integer.any():
            is_solved = termination is Termination.OPTIMAL
            return Outcome(termination, values, bound=math.inf if is_solved else -math.inf)
        bound = reported_bound(model.attributes.bestbound)
        return Outcome(termination, values, bound=bound, nodes=model.attributes.nodes)

    def _stop_if_asked(self, model: Any) -> None:
        if self._stopping:
            model.interrupt(xpress.StopType.USER)


def _pass(model: Any, matrix: Matrix) -> None:
    senses, sides = senses_and_sides(matrix.rows, "LEG")
    given = matrix.rows.coefficients.tocsc()
    whole = np.flatnonzero(matrix.integer).tolist()
    lower, upper = np.clip([matrix.lower, matrix.upper], -xpress.infinity, xpress.infinity).tolist()
    entries = given.indptr.tolist(), None, given.indices.tolist(), given.data.tolist()
    linear = "robustsp", senses, sides, None, matrix.cost.tolist(), *entries, lower, upper
    model.loadMIP(*linear, coltype=["I"] * len(whole), entind=whole)
    model.chgObj([-1], [-matrix.offset])  # Column −1 is the negated constant.


def _configured(settings: SolverSettings, own: dict[str, Any]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xpress.LicenseWarning)  # It names the community licence.
        model = xpress.problem()
    model.setOutputEnabled(False)
    # Besides its gap, Xpress by default asks each new solution to be 0.01 % better than the last.
    options = {"miprelstop": settings.gap, "mipabsstop": 0.0, "miprelcutoff": 0.0}
    options |= {"mipaddcutoff": 0.0, "outputlog": 0}
    options |= {"threads": settings.threads, "randomseed": settings.seed} | own
    for name, value in (options | dict(settings.options)).items():
        with refusal_named("Xpress", name, value):
            model.setControl("miprelstop" if name == "mipgap" else name, value)
    return model
