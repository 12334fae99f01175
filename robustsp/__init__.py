"""Exact robust shortest paths: budgeted uncertainty, minmax regret and second moment.

The names in `__all__` are the public interface; every submodule is private. Each name is
imported when it is first used, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from robustsp._version import __version__

if TYPE_CHECKING:
    from robustsp.algorithms.tracker import Progress
    from robustsp.analysis.observations import fit_observations, judge_paths
    from robustsp.analysis.pareto import pareto_front
    from robustsp.analysis.plots import plot_bounds, plot_pareto, plot_path, plot_sweep
    from robustsp.analysis.risk import bertsimas_sim_bound, failure_probability
    from robustsp.analysis.sweep import Protection, least_gamma, sweep_gamma
    from robustsp.errors import InputError, InputWarning, SolverError
    from robustsp.experiments.report import write_report
    from robustsp.experiments.runner import DisagreementError, plan_experiment, run_experiment
    from robustsp.experiments.store import read_results
    from robustsp.instances.generators import generate
    from robustsp.instances.problem_file import write_problem
    from robustsp.instances.read import read_network, read_problem
    from robustsp.methods.cross_check import CrossCheck, cross_check
    from robustsp.methods.registry import MethodInfo, available_methods
    from robustsp.methods.solve import solve
    from robustsp.methods.user_model import solve_model
    from robustsp.models import build_model
    from robustsp.models.benders import (
        build_benders_dual,
        build_benders_master,
        build_benders_primal,
    )
    from robustsp.models.export import export_model
    from robustsp.network import Network
    from robustsp.problems import (
        BudgetedProblem,
        Cost,
        Evaluation,
        Problem,
        RegretProblem,
        Resource,
        SecondMomentProblem,
    )
    from robustsp.result import Result, Status, StopReason

_NAMES_BY_MODULE = {
    "algorithms.tracker": "Progress",
    "analysis.observations": "fit_observations judge_paths",
    "analysis.pareto": "pareto_front",
    "analysis.plots": "plot_bounds plot_pareto plot_path plot_sweep",
    "analysis.risk": "bertsimas_sim_bound failure_probability",
    "analysis.sweep": "Protection least_gamma sweep_gamma",
    "errors": "InputError InputWarning SolverError",
    "experiments.report": "write_report",
    "experiments.runner": "DisagreementError plan_experiment run_experiment",
    "experiments.store": "read_results",
    "instances.generators": "generate",
    "instances.problem_file": "write_problem",
    "instances.read": "read_network read_problem",
    "methods.cross_check": "CrossCheck cross_check",
    "methods.registry": "MethodInfo available_methods",
    "methods.solve": "solve",
    "methods.user_model": "solve_model",
    "models": "build_model",
    "models.benders": "build_benders_dual build_benders_master build_benders_primal",
    "models.export": "export_model",
    "network": "Network",
    "problems": "BudgetedProblem Cost RegretProblem Resource SecondMomentProblem",
    "problems.base": "Evaluation Problem",
    "result": "Result Status StopReason",
}

__all__ = [
    "BudgetedProblem",
    "Cost",
    "CrossCheck",
    "DisagreementError",
    "Evaluation",
    "InputError",
    "InputWarning",
    "MethodInfo",
    "Network",
    "Problem",
    "Progress",
    "Protection",
    "RegretProblem",
    "Resource",
    "Result",
    "SecondMomentProblem",
    "SolverError",
    "Status",
    "StopReason",
    "__version__",
    "available_methods",
    "bertsimas_sim_bound",
    "build_benders_dual",
    "build_benders_master",
    "build_benders_primal",
    "build_model",
    "cross_check",
    "export_model",
    "failure_probability",
    "fit_observations",
    "generate",
    "judge_paths",
    "least_gamma",
    "pareto_front",
    "plan_experiment",
    "plot_bounds",
    "plot_pareto",
    "plot_path",
    "plot_sweep",
    "read_network",
    "read_problem",
    "read_results",
    "run_experiment",
    "solve",
    "solve_model",
    "sweep_gamma",
    "write_problem",
    "write_report",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Type checkers would take any misspelt name for an attribute.

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"robustsp.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'robustsp' has no attribute {name!r}")
