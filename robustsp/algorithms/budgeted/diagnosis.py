"""Why a budgeted problem has no feasible path."""

from __future__ import annotations

import math

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.algorithms.budgeted.threshold import ThresholdSearch
from robustsp.algorithms.tracker import Tracker
from robustsp.problems import BudgetedProblem, Cost


def explain_infeasibility(problem: BudgetedProblem, seconds: float) -> str:
    """Name a resource whose least robust use exceeds its limit, or else blame the limits jointly.

    The problem must have a route. Raises `Stop` if `seconds` are too few to tell.
    """
    graph = problem._graph
    can_be_kept = np.zeros(len(problem._capacity), dtype=bool)
    for index, resource in enumerate(problem.resources, start=1):
        capacity, nominal = problem._capacity[index], problem._nominal[index]
        if not can_be_kept[index]:
            lightest = graph.rows[graph.backward(nominal[graph.rows]).path()]
            can_be_kept |= problem._robust_use(lightest) <= problem._capacity
        if can_be_kept[index]:
            continue
        open_only = nominal.copy()
        open_only[problem._closed] = math.inf
        cost = Cost(open_only, deviation=problem._deviation[index], gamma=problem._gamma[index])
        alone = BudgetedProblem(problem.network, problem.source, problem.target, cost)
        tracker = Tracker(alone, seconds)
        ThresholdSearch(Budgets.of(alone), tracker).run()
        seconds = tracker.remaining
        if tracker.objective > capacity:
            return (
                f"the least robust use of {problem._names[index]} is {tracker.objective:.10g}, "
                f"above its limit of {resource.limit:.10g}"
            )
    return "each limit can be kept alone, but no path keeps the limits jointly"
