"""The trade-off between a path's mean and its variance."""

from __future__ import annotations

import pandas as pd

from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.pareto import pareto_paths
from robustsp.kinds.moment.problem import SecondMomentProblem
from robustsp.options import Options
from robustsp.problems import Evaluation, Problem, checked_problem, core_of
from robustsp.result import StopReason
from robustsp.search.stopping import search_to_the_end
from robustsp.solving.session import refuse_an_empty_list, tracking


def pareto_front(
    problem: Problem, *, time_limit: float | None = None, memory_limit: float = 2048
) -> pd.DataFrame:
    """One path for each pair of mean and variance that no path beats in both, by rising mean.

    The columns are `mean`, `variance`, `std`, `second_moment`, `path` and `arcs`. If a limit or
    Ctrl-C stops the search, the rows are the start of the front and `attrs["complete"]` is False.
    If that is before the first row, an error is raised, as in `best_paths`.

    The problem is a `SecondMomentProblem`, and the limits are as in `solve`.
    """
    core = core_of(checked_problem(problem, SecondMomentProblem))
    found: list[Evaluation] = []
    options = Options(time_limit=time_limit, memory_limit=memory_limit, progress=False)
    with tracking(core, options) as tracker:
        reason = search_to_the_end(lambda: pareto_paths(Moments.of(core), tracker, found))
    if not found and reason is not StopReason.FINISHED:
        refuse_an_empty_list(reason)
    rows = [[*each.worst_case.values(), each.objective, each.path, each.arcs] for each in found]
    front = pd.DataFrame(rows, columns=["mean", "variance", "std", "second_moment", "path", "arcs"])
    front.attrs["complete"] = reason is StopReason.FINISHED
    return front
