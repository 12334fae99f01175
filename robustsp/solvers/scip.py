"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import os
import weakref
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from robustsp.arrays import Floats
from robustsp.errors import InputError, SolverError, cause_of, unknown_name
from robustsp.solvers.adapter import (
    Adapter,
    Attempt,
    Outcome,
    Separator,
    SolverSettings,
    Termination,
    reported_bound,
)
from robustsp.solvers.matrix import Matrix, Rows
from robustsp.solvers.options import unsafe_among_values
from robustsp.tolerances import TRUSTED_RANGE

_TERMINATIONS = {
    "optimal": Termination.OPTIMAL,
    "infeasible": Termination.INFEASIBLE,
    "unbounded": Termination.UNBOUNDED,
    "inforunbd": Termination.INFEASIBLE_OR_UNBOUNDED,
    "gaplimit": Termination.GAP,
    "timelimit": Termination.TIME_LIMIT,
    "userinterrupt": Termination.INTERRUPT,
}
_INFINITY = 1e20
_ITEMS_BETWEEN_CHECKPOINTS = 2048
_AFTER_ALL_OTHER_HANDLERS = -5_000_000


class ScipAdapter(Adapter):
    """SCIP's search is single-threaded; `threads` reaches only its LP solver."""

    takes_lazy_rows = True
    trusted_range = TRUSTED_RANGE

    @classmethod
    def check(cls, settings: SolverSettings) -> None:
        _configured(settings)

    def version(self) -> str:
        scip = self._scip
        return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"

    def _load(self, matrix: Matrix) -> None:
        self._scip = scip = _configured(self.settings)
        weakref.finalize(self, scip.freeProb)  # Plugins refer back to the model, which delays it.
        self._own_time_limit = scip.getParam("limits/time")
        self._variables: list[Any] = []
        self._terms: list[Any] = []
        self._added: list[Any] = []
        self._spare: Any = None
        self._relaxed = False
        self._lazy_rows: _LazyRows | None = None
        self._types = np.where(matrix.binary, "B", np.where(matrix.integer, "I", "C")).tolist()
        lower, upper = (
            np.clip(side, -_INFINITY, _INFINITY) for side in (matrix.lower, matrix.upper)
        )
        for column in zip(self._types, lower.tolist(), upper.tolist(), matrix.cost, strict=True):
            self._add_column(*column)
        self._add_rows(matrix.rows)
        scip.addObjoffset(matrix.offset)
        units = self._scaling.units
        for y, x in matrix.squares:
            factor = float(units[x] ** 2 / units[y])
            scip.addCons(factor * self._variables[x] ** 2 <= self._variables[y])
        scip.includeEventhdlr(_Reporter(weakref.proxy(self)), "robustsp", "reports progress")

    def _unsafe_options(self) -> list[str]:
        return unsafe_among_values("scip", self._scip.getParam)

    def _add_column(self, kind: str, lower: float, upper: float, cost: float) -> None:
        if len(self._variables) % _ITEMS_BETWEEN_CHECKPOINTS == 0:
            self._checkpoint()
        self._variables.append(self._scip.addVar(vtype=kind, lb=lower, ub=upper, obj=cost))
        self._terms.append(Term(self._variables[-1]))

    def _add_columns(self, count: int) -> None:
        self._scip.freeTransform()
        for _ in range(count):
            self._add_column("C", 0.0, 1.0, 0.0)

    def _add_rows(self, rows: Rows) -> None:
        self._scip.freeTransform()
        for number, constraint in enumerate(self._constraints(rows)):
            if number % _ITEMS_BETWEEN_CHECKPOINTS == 0:
                self._checkpoint()
            self._added.append(self._scip.addCons(constraint))

    def _constraints(self, rows: Rows) -> Any:
        matrix = rows.coefficients
        terms = [self._terms[column] for column in matrix.indices.tolist()]
        values = matrix.data.tolist()
        starts = matrix.indptr.tolist()
        sides = np.clip([rows.lower, rows.upper], -_INFINITY, _INFINITY).tolist()
        for start, end, lower, upper in zip(starts, starts[1:], *sides, strict=False):
            body = Expr(dict(zip(terms[start:end], values[start:end], strict=True)))
            yield ExprCons(body, lhs=lower, rhs=upper)

    def _values(self, solution: Any) -> Floats:
        """The values of a solution, or of the current LP point if it is None."""
        return np.array([self._scip.getSolVal(solution, each) for each in self._variables])

    def _run(self, request: Attempt) -> Outcome:
        scip = self._scip
        scip.freeTransform()
        self._set_relaxed(request.relax)
        if request.lazy is not None:
            self._include_lazy_rows(request.lazy)
        scip.setParam("limits/time", min(request.seconds, self._own_time_limit))
        if request.with_duals:
            self._keep_the_rows()
        if not self._presolves:
            scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        if request.strict and "numerics/feastol" not in self.settings.options:
            # Any tighter, and SCIP asks its LP solver for more than that can give.
            scip.setParam("numerics/feastol", 1e-7)
        if request.start is not None and not request.relax:
            start = scip.createOrigSol()
            for variable, value in zip(self._variables, request.start.tolist(), strict=True):
                scip.setSolVal(start, variable, value)
            scip.addSol(start)
        try:
            scip.optimizeNogil()
        except Exception as error:
            if "LP solver" in str(error):
                return Outcome(Termination.NUMERICAL_TROUBLE, self._best)
            raise SolverError(f"SCIP failed: {cause_of(error)}") from error
        if self._lazy_rows is not None and self._lazy_rows.error is not None:
            raise self._lazy_rows.error
        termination = _TERMINATIONS.get(scip.getStatus(), Termination.OTHER_LIMIT)
        # A stored start stays listed, even if it is infeasible, until SCIP has transformed it.
        found = scip.getNSols() > 0 and scip.getStage() > pyscipopt.SCIP_STAGE.PROBLEM
        values = self._values(scip.getBestSol()) if found else None
        bound = reported_bound(scip.getDualbound())
        return Outcome(termination, values, bound=bound, nodes=scip.getNTotalNodes())

    def _keep_the_rows(self) -> None:
        """SCIP has duals only for the rows that reach its LP as they were given."""
        scip = self._scip
        for turn_off in (scip.setPresolve, scip.setHeuristics, scip.setSeparating):
            turn_off(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.disablePropagation()
        scip.setParam("misc/scaleobj", False)
        scip.setParam("lp/disablecutoff", 1)
        if self._spare is None:  # A row with one variable would become a bound.
            self._spare = scip.addVar(lb=0.0, ub=0.0)
            for row in np.flatnonzero(np.diff(self._rows[0].coefficients.indptr) == 1).tolist():
                scip.addConsCoeff(self._added[row], self._spare, 1.0)

    def _duals(self) -> Floats:
        return np.array([self._scip.getDualsolLinear(each) for each in self._added])

    def _set_relaxed(self, relax: bool) -> None:
        if relax != self._relaxed:
            self._relaxed = relax
            for variable, kind in zip(self._variables, self._types, strict=False):
                if kind != "C":
                    self._scip.chgVarType(variable, "C" if relax else kind)

    def _include_lazy_rows(self, separate: Separator) -> None:
        scip = self._scip
        if self._lazy_rows is not None:
            self._lazy_rows.separate = separate
            return
        self._lazy_rows = handler = _LazyRows(weakref.proxy(self), separate)
        last = {
            "enfopriority": _AFTER_ALL_OTHER_HANDLERS,
            "chckpriority": _AFTER_ALL_OTHER_HANDLERS,
        }
        scip.includeConshdlr(handler, "robustsp", "adds rows when they are broken", **last)
        scip.addPyCons(scip.createCons(handler, "robustsp"))
        # These reductions reason from the rows that SCIP can see, and would cut off optima.
        scip.setParam("misc/usesymmetry", 0)
        scip.setParam("misc/allowstrongdualreds", False)
        scip.setParam("misc/allowweakdualreds", False)


class _Reporter(pyscipopt.Eventhdlr):
    """Publishes incumbents and bounds, and passes on a request to stop."""

    def __init__(self, adapter: ScipAdapter) -> None:
        self.adapter = adapter

    def eventinit(self) -> None:
        for kind in ("BESTSOLFOUND", "LPSOLVED", "NODESOLVED", "PRESOLVEROUND"):
            self.model.catchEvent(getattr(SCIP_EVENTTYPE, kind), self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self.adapter._best = self.adapter._values(self.model.getBestSol())
        elif self.model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            self.adapter._bound = reported_bound(self.model.getDualbound())
        if self.adapter._stopping and self.model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
            self.model.interruptSolve()


class _LazyRows(pyscipopt.Conshdlr):
    """Rejects the candidates that `separate` objects to, and adds its rows to the search."""

    def __init__(self, adapter: ScipAdapter, separate: Separator) -> None:
        self.adapter = adapter
        self.separate = separate
        self.variables = adapter._variables  # Locks are released after the adapter has gone.
        self.error: Exception | None = None

    def _verdict(self, solution: Any, enforce: bool) -> dict[str, Any]:
        try:
            cuts = self.separate(self.adapter._values(solution))
            if enforce:
                for rows in cuts:
                    for constraint in self.adapter._constraints(rows):
                        self.model.addCons(constraint)
        except Exception as error:  # SCIP would replace it with "unspecified error".
            self.error = error
            self.model.interruptSolve()
            return {"result": SCIP_RESULT.CUTOFF if enforce else SCIP_RESULT.INFEASIBLE}
        if not cuts:
            return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": SCIP_RESULT.CONSADDED if enforce else SCIP_RESULT.INFEASIBLE}

    def constrans(self, source: Any) -> dict[str, Any]:
        """Without a copy of its own, each run would free the original, and a later one crash."""
        return {"targetcons": self.model.createCons(self, "t_robustsp")}

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> Any:
        return self._verdict(solution, enforce=False)

    def consenfolp(self, *_: Any) -> Any:
        return self._verdict(None, enforce=True)

    def consenfops(self, *_: Any) -> Any:
        return self._verdict(None, enforce=True)

    def conslock(self, constraint: Any, locktype: Any, nlockspos: int, nlocksneg: int) -> None:
        """A row yet to come may hold any variable, in either direction."""
        both = nlockspos + nlocksneg
        for variable in self.variables:
            self.model.addVarLocksType(variable, locktype, both, both)


def _configured(settings: SolverSettings) -> Any:
    scip: Any = pyscipopt.Model()
    scip.hideOutput(settings.log is not True)
    if not isinstance(settings.log, bool):
        scip.setLogfile(os.fspath(settings.log))
    options = {
        "limits/gap": settings.gap,
        "limits/totalnodes": -1 if settings.nodes is None else settings.nodes,
        "lp/threads": settings.threads,
        "randomization/randomseedshift": settings.seed,
        "misc/catchctrlc": False,  # The caller's thread sees to Ctrl-C.
        "nlp/disable": True,  # A convex square needs no NLP solver, whose code is not thread-safe.
        # This and the presolving of knapsacks can rewrite one row in turn for ever.
        "presolving/sparsify/maxrounds": 0,
        # After a restart, a row that was taken for a parity constraint can give a false bound.
        "constraints/linear/upgrade/xor": False,
        # Its reasoning on the divisors of a row with two sides can call a model infeasible.
        "constraints/linear/rangedrowpropagation": False,
    }
    for name, value in (options | dict(settings.options)).items():
        try:
            scip.setParam(name, value)
        except KeyError:
            raise unknown_name("SCIP option", name, scip.getParams()) from None
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"SCIP refuses the value {value!r} for its option {name!r}.") from None
    if scip.getParam("constraints/countsols/active"):
        raise InputError("constraints/countsols/active makes SCIP count solutions, not seek one.")
    return scip
