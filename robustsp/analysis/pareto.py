"""The trade-off between a path's mean and its variance."""

from __future__ import annotations

import pandas as pd

from robustsp.algorithms.moment.moments import Moments
from robustsp.algorithms.moment.pareto import pareto_paths
from robustsp.arrays import Ints
from robustsp.methods.session import Limits, run_to_the_end, tracking
from robustsp.problems import SecondMomentProblem
from robustsp.problems.base import check_problem
from robustsp.result import StopReason


def pareto_front(
    problem: SecondMomentProblem, *, time_limit: float | None = None, memory_limit: float = 2048
) -> pd.DataFrame:
    """One path for each pair of mean and variance that no path beats in both, by rising mean.

    The columns are `mean`, `variance`, `std`, `second_moment`, `path` and `arcs`. If a limit or
    Ctrl-C stops the search, the rows are the start of the front and `attrs["complete"]` is False.
    """
    check_problem(problem, SecondMomentProblem)
    found: list[Ints] = []
    with tracking(problem, Limits(time_limit, memory_limit=memory_limit)) as tracker:
        reason = run_to_the_end(lambda: pareto_paths(Moments.of(problem), tracker, found))
    paths = (problem.evaluate(rows.tolist()) for rows in found)
    rows = [[*each.worst_case.values(), each.objective, each.path, each.arcs] for each in paths]
    front = pd.DataFrame(rows, columns=["mean", "variance", "std", "second_moment", "path", "arcs"])
    front.attrs["complete"] = reason is StopReason.FINISHED
    return front
