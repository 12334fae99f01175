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
from pyomo.core import Constraint, Suffix, SymbolMap, Var
from pyomo.opt import (
    OptSolver,
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from robustsp._version import __version__
from robustsp.errors import UnboundedModel, check_choice
from robustsp.result import Result, Status, StopReason
from robustsp.solvers.components import active_in, check_model, only_objective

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
    "solver_options": "solver_options",
}
_SUFFIXES = ("dual", "rc")
# These concern the files that other interfaces write, and we write none.
_IDLE = ("symbolic_solver_labels", "keepfiles", "report_timing", "io_options")


@SolverFactory.register("robustsp", doc="Models with robust paths, by robustsp.solve_model")
class PyomoSolver:
    name = type = "robustsp"

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """Pyomo's factory passes `solver=` on in this way, as the text "solver=scip"."""
        self.options.update(_as_options(options))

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
        arguments |= _as_options(keywords.pop("options_string", ""))
        for name in keywords.pop("suffixes", None) or ():
            if model.component(check_choice("suffix", name, _SUFFIXES)) is None:
                model.add_component(name, Suffix(direction=Suffix.IMPORT))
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
        _fill_suffixes(model, result, arguments.get("time_limit"))
        if result.objective is None:
            return results
        _add_the_solution(model, results, result)
        if load_solutions:
            model.solutions.load_from(results, select=None)
            results.solution.clear()
        else:
            for variable in _variables(model):
                # A trip's x is made when a solution first uses it, and was 0 until then.
                variable.set_value(before.get(id(variable), 0), skip_validation=True)
        return results


def _as_options(given: Mapping[str, Any] | str) -> dict[str, Any]:
    return OptSolver._options_string_to_dict(given) if isinstance(given, str) else dict(given)


def _fill_suffixes(model: Any, result: Result, time_limit: float | None) -> None:
    """Only a linear program has duals. For any other model, those of an earlier solve must go."""
    suffixes = [model.component(name) for name in _SUFFIXES]
    suffixes = [each for each in suffixes if isinstance(each, Suffix) and each.import_enabled()]
    for suffix in suffixes:
        suffix.clear()
    if suffixes and result.status is Status.OPTIMAL and _is_a_linear_program(model):
        importlib.import_module("robustsp").solve_relaxation(model, time_limit=time_limit)


def _is_a_linear_program(model: Any) -> bool:
    variables = model.component_data_objects(Var, active=True)
    if not all(each.fixed or each.is_continuous() for each in variables):
        return False
    return all(row.body.polynomial_degree() in (0, 1) for row in active_in(model, Constraint))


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
    results.problem.sense = only_objective(model).sense
    return results


def _results_of(model: Any, result: Result) -> SolverResults:
    results = _results(model, *_ending(result), result.message)
    results.solver.wallclock_time = results.solver.time = result.stats["seconds"]["total"]
    lower, upper = result.bound, result.objective
    if not only_objective(model).is_minimizing():
        lower, upper = upper, lower
    results.problem.lower_bound = -math.inf if lower is None else lower
    results.problem.upper_bound = math.inf if upper is None else upper
    return results


def _add_the_solution(model: Any, results: SolverResults, result: Result) -> None:
    """Put the variables' values in the results."""
    solution = Solution()
    symbols = SymbolMap()
    is_proved = result.status is Status.OPTIMAL
    solution.status = SolutionStatus.optimal if is_proved else SolutionStatus.feasible
    solution.gap = result.gap
    objective = only_objective(model)
    symbols.addSymbol(objective, objective.name)
    solution.objective[objective.name] = {"Value": result.objective}
    for variable in _variables(model):
        if variable.value is not None and not variable.fixed:
            symbols.addSymbol(variable, name := variable.name)
            solution.variable[name] = {"Value": variable.value}
    results.solution.insert(solution)
    results._smap = symbols


def _variables(model: Any) -> Any:
    return model.component_data_objects(Var)
