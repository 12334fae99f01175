"""Every method against the listing of all paths."""

import random

import cases
import pytest
from hypothesis import given, strategies as st

import robustsp as rsp


@cases.every_way()
def test_exact_methods_find_the_best_of_all_paths(kind, way):
    """Each way gets other graphs, so that all together see many."""
    is_slow = way["method"] in ("mip", "benders", "branch-and-cut")
    for number in range(cases.DRAWS // (2 if is_slow else 1)):
        case = cases.random_case(kind, random.Random(f"{way}{number}"))
        case.check(rsp.solve(case.problem, **way))


@pytest.mark.parametrize("way", [{"method": "layered"}, {"method": "layered", "reduce": True}, {}])
@given(case=cases.cases("regret", acyclic=True))
def test_layered_is_exact_on_any_acyclic_graph(way, case):
    case.check(rsp.solve(case.problem, **way))


@pytest.mark.parametrize("solver", cases.SOLVERS)
@cases.every_formulation
@given(draw=st.data())
def test_an_unchanged_model_has_the_same_optimum(kind, formulation, solver, draw):
    case = draw.draw(cases.cases(kind))
    case.check(rsp.solve_model(rsp.build_model(case.problem, formulation), solver))


@pytest.mark.parametrize("kind", cases.KINDS)
@given(draw=st.data())
def test_evaluate_agrees_on_every_path(kind, draw):
    case = draw.draw(cases.cases(kind))
    for path in case.paths()[:40]:
        evaluation = case.problem.evaluate(path)
        assert evaluation.feasible == (path in case.values)
        if evaluation.feasible:
            assert evaluation.objective == pytest.approx(float(case.values[path]), abs=1e-9)


HEURISTICS = [
    ("regret", {"method": "midpoint"}),
    *[("moment", {"method": m, "k": k}) for m in ("ebf-fc", "ebf-si", "ebf-rv") for k in (1, 3)],
    *[("moment", {"method": "sca", "variant": a + b}) for a in "EV2" for b in "EV2"],
]


@pytest.mark.parametrize(("kind", "way"), HEURISTICS, ids=[cases.name_of(w) for _, w in HEURISTICS])
@given(draw=st.data())
def test_heuristics_give_a_simple_path_and_claim_no_more_than_they_know(kind, way, draw):
    case = draw.draw(cases.cases(kind))
    result = rsp.solve(case.problem, **way)
    if result.status != "feasible":
        case.check(result)
        return
    best = float(min(case.values.values()))
    assert result.objective == pytest.approx(float(case.values[tuple(result.arcs)]))
    assert result.bound <= best + 1e-9
    assert result.bound < result.objective
    if kind == "regret":
        assert result.bound == pytest.approx(result.objective / 2)


@pytest.mark.parametrize("kind", cases.KINDS)
@given(draw=st.data(), gap=st.sampled_from([0.05, 0.3]), method=st.sampled_from(["auto", "mip"]))
def test_a_stop_at_a_gap_has_a_valid_bound(kind, draw, gap, method):
    case = draw.draw(cases.cases(kind))
    result = rsp.solve(case.problem, method, gap=gap)
    if result.status == "feasible":
        assert result.stop_reason == "gap"
        assert result.gap <= gap + 1e-9
        assert result.bound <= float(min(case.values.values())) + 1e-9
    else:
        case.check(result)


LARGER = {
    "grid": {"rows": 7, "gamma": 2.5, "alpha": 0.3, "deviation": "real"},
    "sparse": {"nodes": 60, "arcs": 200, "resources": 3, "gamma": 1, "cost_gamma": 2, "slack": 0.3},
    "bc-uniform": {"nodes": 40, "resources": 2, "gamma": 2, "cost_gamma": 2, "slack": 0.4},
    "R-60-100-0.1": {},
    "K-34-20-0.9-4": {},
    "moment-random": {"nodes": 120, "successors": 4},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", LARGER)
def test_methods_agree_with_the_bare_milp_beyond_the_reach_of_listing(name, seed):
    problem = rsp.generate(name, seed, **LARGER[name])
    expected = rsp.solve(problem, "mip", formulation="textbook", **cases.BARE).objective
    for method, info in rsp.available_methods(problem).items():
        if info.exact and method != "sequential" and (method != "layered" or name[0] == "K"):
            result = rsp.solve(problem, method)
            assert (result.status, result.objective) == ("optimal", pytest.approx(expected)), method
