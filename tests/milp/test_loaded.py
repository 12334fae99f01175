"""What is taken from a solver while it runs, and from a run that it did not finish."""

from functools import cache

import cases
import numpy as np

import robustsp as rsp
from robustsp.solvers.adapter import Adapter


@cache
def knapsack():
    """Every path costs nearly the same, so that a bound a little too high is above the optimum."""
    uses = np.random.default_rng(0).integers(100, 1000, (14, 2, 2))
    arcs = [(n, n + 1, 9000 - a - b, a, b) for n, stage in enumerate(uses) for a, b in stage]
    limits = [rsp.Resource(name, 7400) for name in "ab"]
    problem = rsp.BudgetedProblem(cases.network(arcs, ["cost", "a", "b"]), 0, 14, "cost", limits)
    return problem, rsp.solve(problem).objective


def test_no_bound_of_a_running_solver_is_above_the_optimum(monkeypatch):
    """Only a long run is watched, so this one reports its last bound as it would on the way."""
    problem, optimum = knapsack()
    solve = Adapter.solve

    def watched(adapter, seconds, watch, **options):
        outcome = solve(adapter, seconds, watch=watch, **options)
        watch(None, outcome.bound - 1)
        return outcome

    monkeypatch.setattr(Adapter, "solve", watched)
    result = rsp.solve(problem, "mip", **cases.BARE)
    assert (result.status, result.objective) == ("optimal", optimum)
    assert max(each["bound"] for each in result.stats["history"]) <= optimum


def test_a_run_that_a_limit_of_the_solver_stops_proves_nothing():
    problem, optimum = knapsack()
    first_path = {"mip_max_improving_sols": 1}
    result = rsp.solve(problem, "mip", solver_options=first_path, **cases.BARE)
    assert (result.status, result.stop_reason) == ("feasible", "solver limit")
    assert result.bound <= optimum < result.objective
