"""`SolverFactory("robustsp")`: `solve_model` by the conventions of Pyomo's own interfaces.

Importing this module registers the name.
"""

from __future__ import annotations

import importlib
import inspect
import math
from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.core import Objective, SymbolMap, Var
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from robustsp._version import __version__
from robustsp.errors import InputError, UnboundedModel, check_choice
from robustsp.result import Result, Status, StopReason
from robustsp.solvers.components import active_in, check_model

_STOPS = {
    StopReason.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    StopReason.MEMORY_GUARD: TerminationCondition.resourceInterrupt,
    StopReason.INTERRUPT: TerminationCondition.userInterrupt,
    StopReason.SOLVER_LIMIT: TerminationCondition.maxIterations,
}
# Pyomo's keywords for arguments of `solve_model`.
_KEYWORDS = {
    "timelimit": "time_limit",
    "time_limit": "time_limit",
    "warmstart": "warm_start",
    "logfile": "log",
}
# These concern the files that other interfaces write, and we write none.
_IDLE = ("symbolic_solver_labels", "keepfiles", "report_timing", "io_options")


@SolverFactory.register("robustsp", doc="Models with robust paths, by robustsp.solve_model")
class PyomoSolver:
    name = type = "robustsp"

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Without `load_solutions`, the solution is in the results, for `solutions.load_from`."""
        check_model(model)
        # The name is looked up now, since the builders that register us lie below the methods.
        solve_model = importlib.import_module("robustsp").solve_model
        arguments = {**self.options, **(options or {})}
        for name in arguments:
            check_choice("option", name, list(inspect.signature(solve_model).parameters)[1:])
        for name, value in keywords.items():
            check_choice("keyword of solve", name, [*_KEYWORDS, *_IDLE])
            if name in _KEYWORDS and value is not None:
                arguments[_KEYWORDS[name]] = value
        if tee:
            arguments.setdefault("progress", print)
        before = {} if load_solutions else {id(each): each.value for each in _variables(model)}
        try:
            result = solve_model(model, **arguments)
        except UnboundedModel as error:
            return _results(model, TerminationCondition.unbounded, SolverStatus.warning, str(error))
        if tee:
            print(result)
        results = _results_of(model, result)
        if not load_solutions and result.objective is not None:
            _move_the_solution(model, results, result, before)
        return results


def _ending(result: Result) -> tuple[TerminationCondition, SolverStatus]:
    """As for any of Pyomo's solvers, a gap that was asked for and reached counts as optimal."""
    if result.status is Status.OPTIMAL or result.stop_reason is StopReason.GAP:
        return TerminationCondition.optimal, SolverStatus.ok
    if result.status is Status.INFEASIBLE:
        return TerminationCondition.infeasible, SolverStatus.warning
    if result.stop_reason in _STOPS:
        return _STOPS[result.stop_reason], SolverStatus.aborted
    if result.objective is None:
        return TerminationCondition.other, SolverStatus.warning
    return TerminationCondition.feasible, SolverStatus.warning


def _results(
    model: Any, condition: TerminationCondition, status: SolverStatus, message: str
) -> SolverResults:
    results = SolverResults()
    results.solver.name = "robustsp"
    results.solver.status = status
    results.solver.termination_condition = condition
    results.solver.termination_message = results.solver.message = message
    results.problem.name = model.name
    results.problem.number_of_objectives = 1
    results.problem.sense = _objective(model).sense
    return results


def _results_of(model: Any, result: Result) -> SolverResults:
    results = _results(model, *_ending(result), result.message)
    results.solver.wallclock_time = results.solver.time = result.stats["seconds"]["total"]
    lower, upper = result.bound, result.objective
    if not _objective(model).is_minimizing():
        lower, upper = upper, lower
    results.problem.lower_bound = -math.inf if lower is None else lower
    results.problem.upper_bound = math.inf if upper is None else upper
    return results


def _move_the_solution(
    model: Any, results: SolverResults, result: Result, before: dict[int, float | None]
) -> None:
    """Put the variables' values in the results, and give the variables their old ones back."""
    solution, symbols = Solution(), SymbolMap()
    is_proved = result.status is Status.OPTIMAL
    solution.status = SolutionStatus.optimal if is_proved else SolutionStatus.feasible
    solution.gap = result.gap
    objective = _objective(model)
    symbols.addSymbol(objective, objective.name)
    solution.objective[objective.name] = {"Value": result.objective}
    for variable in _variables(model):
        if variable.value is not None and not variable.fixed:
            symbols.addSymbol(variable, name := variable.name)
            solution.variable[name] = {"Value": variable.value}
        # A trip's x is made when a solution first uses it, and was 0 until then.
        variable.set_value(before.get(id(variable), 0), skip_validation=True)
    results.solution.insert(solution)
    results._smap = symbols


def _variables(model: Any) -> Any:
    return model.component_data_objects(Var)


def _objective(model: Any) -> Any:
    if (objective := next(iter(active_in(model, Objective)), None)) is None:
        raise InputError("the model needs one active objective but has 0; add an Objective.")
    return objective
