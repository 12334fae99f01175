"""The public names. Type checkers read this list, and so does the package as it loads."""

from ._version import __version__ as __version__
from .analysis.comparison import compare_models as compare_models
from .analysis.maps import write_map as write_map
from .analysis.observations import (
    fit_observations as fit_observations,
    judge_paths as judge_paths,
    observed_scenarios as observed_scenarios,
)
from .analysis.pareto import pareto_front as pareto_front
from .analysis.path_plot import plot_path as plot_path
from .analysis.plots import (
    plot_bounds as plot_bounds,
    plot_models as plot_models,
    plot_pareto as plot_pareto,
    plot_schedule as plot_schedule,
    plot_sweep as plot_sweep,
    plot_totals as plot_totals,
)
from .analysis.promise import Promise as Promise, promise as promise
from .analysis.risk import (
    bertsimas_sim_bound as bertsimas_sim_bound,
    failure_probability as failure_probability,
)
from .analysis.sweep import (
    Protection as Protection,
    least_gamma as least_gamma,
    sweep_gamma as sweep_gamma,
)
from .errors import (
    InputError as InputError,
    InputWarning as InputWarning,
    SolverError as SolverError,
)
from .experiments.many import solve_many as solve_many
from .experiments.report import write_report as write_report
from .experiments.runner import (
    DisagreementError as DisagreementError,
    plan_experiment as plan_experiment,
    run_experiment as run_experiment,
)
from .experiments.store import read_results as read_results
from .io.generate import generate as generate
from .io.problem_file import write_problem as write_problem
from .io.read import read_network as read_network, read_problem as read_problem
from .io.speeds import add_travel_times as add_travel_times
from .kinds.budgeted.problem import BudgetedProblem as BudgetedProblem
from .kinds.moment.problem import SecondMomentProblem as SecondMomentProblem
from .kinds.regret.problem import RegretProblem as RegretProblem
from .kinds.route.problem import RouteProblem as RouteProblem
from .kinds.scenarios.problem import ScenarioProblem as ScenarioProblem
from .modeling.adversary import add_risk as add_risk, add_worst_case as add_worst_case
from .modeling.benders import (
    build_benders_dual as build_benders_dual,
    build_benders_master as build_benders_master,
    build_benders_primal as build_benders_primal,
)
from .modeling.blocks import add_path as add_path
from .modeling.building import build_model as build_model
from .modeling.export import export_model as export_model
from .modeling.expressions import path_sum as path_sum, visits as visits
from .modeling.trips import add_flows as add_flows, add_trips as add_trips
from .network import Network as Network
from .problems import Evaluation as Evaluation, Problem as Problem
from .result import Result as Result, Status as Status, StopReason as StopReason
from .search.tracker import Progress as Progress
from .solving.conflict import find_conflict as find_conflict
from .solving.cross_check import CrossCheck as CrossCheck, cross_check as cross_check
from .solving.prepared import prepared_paths as prepared_paths
from .solving.pricing import Priced as Priced, price as price
from .solving.relaxation import Relaxation as Relaxation, solve_relaxation as solve_relaxation
from .solving.several import alternatives as alternatives, best_paths as best_paths
from .solving.solve import (
    MethodInfo as MethodInfo,
    available_methods as available_methods,
    solve as solve,
)
from .solving.user_model import solve_model as solve_model
from .uncertainty.sets import Budget as Budget, Ellipsoid as Ellipsoid
from .uncertainty.sums import Cost as Cost, Resource as Resource
