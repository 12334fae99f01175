"""What every problem is: a face for users, and a core in numbers that evaluates any path."""

from robustsp.problems.base import Problem, checked_problem, core_of
from robustsp.problems.core import Core
from robustsp.result import Evaluation

__all__ = ["Core", "Evaluation", "Problem", "checked_problem", "core_of"]
