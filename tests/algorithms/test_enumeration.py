"""Every method against the listing of all paths."""

import random

import cases
import networkx as nx
import pytest
from hypothesis import given, strategies as st
from tuned import tuned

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


@pytest.mark.parametrize("resources", [1, 2, 5])
@given(seed=st.integers(0, 2**32))
def test_every_search_without_deviations_is_exact(resources, seed):
    """Each stage of the packed labels is made to do the work, then the methods that follow."""
    case = cases.certain_case(random.Random(seed), resources)
    stages = "blind_expansions", "pooled_expansions_a_lane", "last_expansions_a_lane"
    for efforts in [(9999, 0, 0), (2, 9999, 9999), (2, 1, 9999), (2, 1, 0), (0, 0, 0)]:
        settings = dict(zip(stages, efforts, strict=True))
        with tuned(budgeted=settings | {"expansions_a_node_for_a_tree": efforts[1] / 20}):
            case.check(rsp.solve(case.problem, "threshold"))


@given(case=cases.cases("moment"))
def test_the_pareto_front_is_that_of_all_paths(case):
    points = {
        tuple(round(float(cases.oracle.total(case.arcs, path, column)), 9) for column in (2, 3))
        for path in case.values
    }
    beaten = {p for p in points for q in points if q != p and q[0] <= p[0] and q[1] <= p[1]}
    front = rsp.pareto_front(case.problem)
    found = [(round(row.mean, 9), round(row.variance, 9)) for row in front.itertuples()]
    assert found == sorted(points - beaten)
    assert front.attrs["complete"]


@pytest.mark.parametrize("deepest", [0, 1, 60])
@given(seed=st.integers(0, 2**32))
def test_oracle_branching_is_exact_by_rings_and_by_prefixes(deepest, seed):
    """Two-way grids with wide intervals and many zeros, where the root leaves a gap."""
    rng, ends = (
        random.Random(seed),
        nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)).to_directed().edges,
    )
    lows = [rng.choice([0, 0, 1, 2]) for _ in ends]
    arcs = [
        (*pair, low, low + rng.choice([0, 7, 8, 9, 9.5]))
        for pair, low in zip(ends, lows, strict=True)
    ]
    case = cases.regret(arcs, rng.choice([0, 4]), rng.choice([7, 11]))
    with tuned(regret={"deepest_ring": deepest, "arcs_for_a_solver": 12}):
        for way in ("oracle-branching", "mip"):
            case.check(rsp.solve(case.problem, way))
        case.check(rsp.solve(case.problem, "oracle-branching", reduce=False))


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


@pytest.mark.parametrize("seed", range(4))
def test_long_paths_with_three_uncertain_quantities(seed):
    problem = rsp.generate("grid", seed, rows=3, columns=18, resources=2, cost_gamma=3, slack=0.08)
    expected = rsp.solve(problem, "mip", **cases.BARE).objective
    assert rsp.solve(problem, "threshold").objective == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_long_paths_with_one_certain_resource_whose_cheap_arcs_are_heavy(seed):
    arcs = rsp.generate("grid", seed, rows=9).network.arcs
    cost = 101 - arcs["r1"] + arcs["cost"] / 10
    problem = rsp.BudgetedProblem(arcs, 0, 80, cost, rsp.Resource("r1", 650 + 40 * seed))
    expected = rsp.solve(problem, "labeling", reduce=False).objective
    assert rsp.solve(problem).objective == pytest.approx(expected, rel=1e-12)
