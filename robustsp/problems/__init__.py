"""The three problems. Each evaluates any path from its definition."""

from collections.abc import Callable

from robustsp.problems.base import Evaluation, Problem
from robustsp.problems.budgeted import BudgetedProblem, Cost, Resource
from robustsp.problems.moment import SecondMomentProblem
from robustsp.problems.regret import RegretProblem

PROBLEMS: dict[str, Callable[..., Problem]] = {
    problem.kind: problem for problem in (BudgetedProblem, RegretProblem, SecondMomentProblem)
}

__all__ = [
    "PROBLEMS",
    "BudgetedProblem",
    "Cost",
    "Evaluation",
    "Problem",
    "RegretProblem",
    "Resource",
    "SecondMomentProblem",
]
