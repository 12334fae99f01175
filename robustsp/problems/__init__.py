"""The problems. Each has a face for users, and a core in numbers that evaluates any path."""

from robustsp.problems.base import Problem, checked_problem, core_of
from robustsp.problems.budgeted import BudgetedCore, BudgetedProblem
from robustsp.problems.core import Core, Evaluation
from robustsp.problems.moment import MomentCore, SecondMomentProblem
from robustsp.problems.regret import RegretCore, RegretProblem
from robustsp.problems.route import RouteCore, RouteProblem
from robustsp.problems.scenarios import ScenarioCore, ScenarioProblem
from robustsp.problems.sets import Budget, Ellipsoid
from robustsp.problems.sums import Cost, Resource, Sums

__all__ = [
    "Budget",
    "BudgetedCore",
    "BudgetedProblem",
    "Core",
    "Cost",
    "Ellipsoid",
    "Evaluation",
    "MomentCore",
    "Problem",
    "RegretCore",
    "RegretProblem",
    "Resource",
    "RouteCore",
    "RouteProblem",
    "ScenarioCore",
    "ScenarioProblem",
    "SecondMomentProblem",
    "Sums",
    "checked_problem",
    "core_of",
]
