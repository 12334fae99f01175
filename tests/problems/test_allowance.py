"""A limit allows rounding error and no more, in every method and in any units."""

import math

import cases
import numpy as np
import pandas as pd
import pytest
from cases import every_way
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.problems.base import remade

NOW = 1_800_000_000
MIP = {"method": "mip"} | cases.BARE


def with_a_detour(uses):
    """A chain with these uses that costs nothing, and last one arc that costs 9 and uses none."""
    chain = [(node, node + 1, 0, use) for node, use in enumerate(uses)]
    return cases.network([*chain, (0, len(uses), 9, 0)], ["cost", "use"])


def takes_the_chain(problem, **way):
    """The evaluation must agree with the solve."""
    result = rsp.solve(problem, **way)
    chain = list(range(problem.target))
    assert result.stop_reason == "finished" and result.status in ("optimal", "infeasible")
    assert problem.evaluate(chain).feasible == (result.arcs == chain)
    return result.arcs == chain


def route(uses, **resource):
    limit = rsp.Resource("use", **resource)
    return rsp.RouteProblem(with_a_detour(uses), 0, len(uses), "cost", limit)


LIMITS = [
    ([0.1, 0.2], 0.3, True),
    ([1e-13, 2e-13], 3e-13, True),
    ([0, 0], 0, True),
    ([4e-10, 5e-10], 1e-10, False),
    ([5e11, 5e11 + 1], 1e12, False),
    ([0, 1e-12], 0, False),
]


@pytest.mark.parametrize("kind", cases.KINDS)
@pytest.mark.parametrize("way", [{}, MIP], ids=["auto", "mip"])
def test_a_limit_in_any_units(kind, way):
    for uses, limit, fits in LIMITS:
        arcs = with_a_detour(uses).arcs.assign(a=lambda t: t["cost"], b=lambda t: t["cost"])
        problem = remade(cases.problem_on(kind, arcs, 0, 2), resources=rsp.Resource("use", limit))
        assert takes_the_chain(problem, **way) == fits


@every_way("budgeted")
def test_two_limits_of_0_on_a_grid(kind, way):
    """Only arcs to the right and those of the last column are free of both."""
    arcs = [
        (t, h, 1 + t % 3, 0, 0, 1e-12 * (h == t + 3 and t % 3 < 2), 3e9 * (h < t), 0)
        for t, h in cases.grid(3).to_numpy().tolist()
    ]
    case = cases.budgeted(arcs, 0, 8, [0, 0.5, 0], [0, 0])
    assert len(case.values) == 1
    case.check(rsp.solve(case.problem, **way))


@pytest.mark.parametrize("way", [{}, MIP], ids=["auto", "mip"])
@pytest.mark.parametrize("within", [rsp.Budget(1, by="tail"), rsp.Ellipsoid(2, "use")])
def test_a_limit_of_0_under_a_set(way, within):
    deviation = "use" if isinstance(within, rsp.Budget) else None
    limit = rsp.Resource(0, 0, deviation=deviation, within=within)
    for use in (0, 1e-12):
        problem = rsp.BudgetedProblem(with_a_detour([0, use]), 0, 2, "cost", limit)
        assert takes_the_chain(problem, **way) == (use == 0)


@pytest.mark.parametrize("make", [rsp.BudgetedProblem, rsp.RouteProblem])
def test_a_long_path_of_tenths_fits_its_exact_total_and_its_running_sum(make):
    tenths = [0.1] * 1500
    for limit, fits in [(150, True), (np.cumsum(tenths)[-1], True), (150 - 1e-9, False)]:
        problem = make(with_a_detour(tenths), 0, 1500, "cost", rsp.Resource("use", limit))
        assert takes_the_chain(problem) == fits


@every_way("route")
def test_windows_on_a_clock_that_started_long_ago(kind, way):
    for now, uses, width, fits in [
        (NOW, [61.5, 0], 60, False),
        (NOW, [60, 0.001], 60, False),
        (1000 * NOW, [60_000, 1], 60_000, False),
        (-NOW, [60, 0.001], 60, False),
        (NOW + 0.1, [0.1, 0.2], 0.3, True),
    ]:
        windows = {0: (now, now), 1: (now, math.inf), 2: (now, now + width)}
        assert takes_the_chain(route(uses, windows=windows), **way) == fits


@every_way("route")
def test_uses_that_cancel_at_a_limit_of_0(kind, way):
    windows = dict.fromkeys([1, 2], (-1, 1)) | {3: (-1, 0)}
    for unit in (1, 1e-12):
        for uses, fits in [([0.1, 0.2, -0.3], True), ([0.1, 0.2, -0.3 + 1e-12], False)]:
            problem = route([unit * use for use in uses], windows=windows)
            assert takes_the_chain(problem, **way) == fits


@every_way("route")
def test_a_least_value_in_any_units(kind, way):
    for uses, least, fits in [
        ([0.7, 0.1], 0.8, True),
        ([1e-10, 1e-10], 9e-10, False),
        ([5e11, 5e11 - 1], 1e12, False),
    ]:
        assert takes_the_chain(route(uses, least=least), **way) == fits
    below_0 = dict.fromkeys([1, 2, 3], (-1, 1))
    assert takes_the_chain(route([0.3, -0.1, -0.2], least=0, windows=below_0), **way)


def test_huge_uses_elsewhere_do_not_widen_a_window():
    arcs = [(0, 1, 0, 1.001), (0, 1, 9, 1), (0, 2, 50, 1e13), (2, 1, 50, -1e13)]
    limit = rsp.Resource("use", windows={1: (0, 1)})
    problem = rsp.RouteProblem(cases.network(arcs, ["cost", "use"]), 0, 1, "cost", limit)
    with tuned(**LOW):
        result = rsp.solve(problem)
    assert (result.status, result.objective) == ("optimal", 9)
    assert not problem.evaluate([0]).feasible


@every_way("scenarios")
def test_a_deadline_in_any_units(kind, way):
    for uses, deadline, fits in LIMITS:
        arcs = with_a_detour(uses).arcs[:-1]
        problem = rsp.ScenarioProblem(arcs, 0, 2, ["use"], "late", deadline=deadline)
        result = rsp.solve(problem, **way)
        assert (result.status, result.objective) == ("optimal", 0 if fits else 1)


@pytest.mark.parametrize(("uses", "limit", "fits"), LIMITS)
def test_paths_are_judged_with_the_same_allowance(uses, limit, fits):
    network, share = with_a_detour(uses), 0 if fits else 1
    days = pd.DataFrame({"monday": [*uses, 0], "tuesday": [*uses, 0]})
    problem = rsp.BudgetedProblem(network, 0, 2, "use")
    judged = rsp.judge_paths(problem, {"chain": [0, 1]}, days, limit=limit)
    assert judged["share_broken"].tolist() == [share]
    assert rsp.failure_probability(problem, [0, 1], observations=days, deadline=limit) == share


def test_drawn_values_that_cancel_keep_a_limit_of_0():
    def sampler(rng, nominal, deviation, count):
        return np.tile([0.1, 0.2, -0.3], (count, 1))

    problem = rsp.BudgetedProblem(with_a_detour([0, 0, 0]), 0, 3, "cost", rsp.Resource("use", 0))
    assert rsp.failure_probability(problem, [0, 1, 2], sampler=sampler, samples=3) == 0


def test_a_model_that_misses_its_promise_by_a_little_has_broken_it():
    days = pd.DataFrame([[1e12, 1e12, 1e12, 1e12 + 1]], columns=list("abcd"))
    arcs = pd.DataFrame({"tail": [0], "head": [1]})
    table = rsp.compare_models(arcs, days, [(0, 1)], models=["worst"], fit=["a", "b"])
    assert table.loc["worst", "broken"] == 0.5
