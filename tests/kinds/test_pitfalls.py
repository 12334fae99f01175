"""What has hurt users of similar tools, over every method that it can touch.

What is settled before a method starts, such as labels, is tried once for each kind.
"""

import math

import cases
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import every_way, problem_on

import robustsp as rsp

DIAMONDS = [
    *[(0, 1, 3, 9), (0, 2, 6, 1), (1, 2, 1, 1), (2, 1, 1, 2), (1, 3, 2, 8), (2, 3, 5, 2)],
    *[(3, 4, 1, 7), (3, 5, 4, 1), (4, 6, 2, 6), (5, 6, 3, 1), (4, 5, 1, 1), (2, 5, 11, 3)],
]


@every_way("budgeted")
@pytest.mark.parametrize(
    ("uses", "limit", "fits"),
    [((0.1, 0.2), 0.3, True), ((0.5, 0.5000003), 1, False), ((1.9, 1.9), 3, False)],
)
def test_a_limit_is_neither_rounded_nor_stretched(kind, way, uses, limit, fits):
    chain = [(0, 1, 1, 0, uses[0], 0), (1, 2, 1, 0, 0, uses[1])]
    alone = cases.budgeted(chain, 0, 2, [0, 1], [limit])
    assert bool(alone.values) == fits
    alone.check(rsp.solve(alone.problem, **way))
    detour = cases.budgeted([*chain, (0, 2, 9, 0, 0, 0)], 0, 2, [0, 1], [limit])
    assert rsp.solve(detour.problem, **way).objective == (2 if fits else 9)


@every_way("budgeted")
def test_of_parallel_arcs_only_the_dearer_fits(kind, way):
    case = cases.budgeted([(0, 1, 1, 0, 4, 3), (0, 1, 5, 0, 4, 1)], 0, 1, [0, 1], [5])
    assert rsp.solve(case.problem, **way).arcs == [1]


@every_way()
def test_cycles_of_zero_cost_and_zero_use(kind, way):
    zeros = [
        (v, w, 0, 0) for v, w in [(0, 7), (7, 0), (3, 8), (8, 9), (9, 3), (6, 6), (6, 10), (10, 6)]
    ]
    case = cases.of_kind(kind, DIAMONDS + zeros, 0, 6, limit=22)
    case.check(rsp.solve(case.problem, **way))


@cases.every_kind
@pytest.mark.parametrize("target", [3, "isolated"])
def test_ends_on_cycles_or_alone_with_no_route_between(kind, target):
    case = cases.of_kind(
        kind, [(v, w, 1, 1) for v, w in [(0, 1), (1, 0), (2, 3), (3, 2)]], 0, target
    )
    result = rsp.solve(case.problem)
    assert (result.status, result.message) == ("infeasible", f"no route from 0 to {target!r}")


# For a route it is a round trip.
@pytest.mark.parametrize("kind", [kind for kind in cases.KINDS if kind != "route"])
def test_source_equal_to_target_is_the_empty_path(kind):
    result = rsp.solve(cases.of_kind(kind, DIAMONDS, 1, 1).problem)
    assert (result.status, result.objective, result.path, result.arcs) == ("optimal", 0, [1], [])


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize("kind", cases.KINDS)
@pytest.mark.parametrize("ends", [(1, 1), (6, 0), (0, "isolated"), ("isolated", "isolated")])
def test_models_of_trivial_problems(kind, solver, ends):
    case = cases.of_kind(kind, DIAMONDS, *ends)
    case.check(rsp.solve_model(rsp.build_model(case.problem), solver))


@cases.every_kind
def test_labels_of_any_kind(kind):
    label = ["St. Mary's [east]", "Zürich", ("a", 1), 7, "7", 2.5, frozenset({1}), "unused"]
    case = cases.of_kind(
        kind, [(label[t], label[h], *rest) for t, h, *rest in DIAMONDS], label[0], label[6], 22
    )
    result = rsp.solve(case.problem)
    case.check(result)
    assert result.path == [label[0], *(case.arcs[arc][1] for arc in result.arcs)]


@every_way()
@pytest.mark.parametrize("huge", [(1e16, 0), (1, 1e16), (1e9, 1e9), (1e30, 1)])
def test_a_huge_value_typed_for_a_closed_road(kind, way, huge):
    closed = [(0, 6, *huge), (1, 5, *huge), (3, 7, *huge), (7, 6, 0, 0)]
    case = cases.of_kind(kind, DIAMONDS + closed, 0, 6, limit=22)
    case.check(rsp.solve(case.problem, **way))


@every_way()
def test_a_huge_value_on_the_only_route(kind, way):
    arcs = [(0, 1, 1e16, 0), (0, 1, 3e16, 0), (1, 2, 1, 1), (1, 2, 4e15, 0)]
    case = cases.of_kind(kind, arcs, 0, 2, limit=1e17)
    case.check(rsp.solve(case.problem, **way), size=1e16)


@every_way()
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_whole_networks_in_extreme_units(kind, way, unit):
    second = unit**2 if kind == "moment" else unit
    arcs = [
        (t, h, a * unit, b * second * (25 if kind == "moment" else 1)) for t, h, a, b in DIAMONDS
    ]
    case = cases.of_kind(kind, arcs, 0, 6, limit=22.4 * unit)
    case.check(rsp.solve(case.problem, **way), size=second)
    if way.get("formulation") == "textbook":
        case.check(rsp.solve_model(rsp.build_model(case.problem), way["solver"]), size=second)


@every_way()
def test_closed_roads_and_zones_are_avoided(kind, way):
    arcs = [(0, 1, 0, 0), (1, 3, 0, 0), (0, 3, math.inf, math.inf), (0, 2, 4, 5), (2, 3, 4, 5)]
    network = rsp.Network(pd.DataFrame(arcs, columns=["from", "to", "a", "b"]), zones=[0, 1, 3])
    problem = problem_on(kind, network, 0, 3)
    result = rsp.solve(problem, **way)
    assert (result.status, result.path) == ("optimal", [0, 2, 3])
    optima = {"budgeted": 13, "regret": 0, "moment": 74, "route": 13, "scenarios": 10}
    assert result.objective == pytest.approx(optima[kind])
    assert problem.evaluate([0, 1]).violations == ["1 is a zone"]
    assert not problem.evaluate([2]).feasible


@every_way("regret")
def test_a_road_that_may_be_closed_is_still_open_to_the_rival(kind, way):
    table = pd.DataFrame({"u": [0, 0, 0], "v": [1, 1, 1], "a": [1, 5, 4], "b": [math.inf, 6, 9]})
    result = rsp.solve(problem_on(kind, table, 0, 1), **way)
    assert (result.objective, result.arcs, result.worst_case["rival_arcs"]) == (5, [1], [0])


@pytest.mark.parametrize("graph_type", [nx.MultiDiGraph, nx.MultiGraph, nx.DiGraph, nx.Graph])
@pytest.mark.parametrize("kind", cases.KINDS)
def test_results_map_back_to_the_callers_graph(kind, graph_type):
    graph = graph_type()
    graph.add_node("isolated")
    graph.add_edge("s", (0, 0), a=9, b=9, tail="an attribute")
    graph.add_edge("s", (0, 0), a=1, b=2, **({"key": "ferry"} if graph.is_multigraph() else {}))
    graph.add_edge(*(((0, 0), "t") if graph.is_directed() else ("t", (0, 0))), a=1, b=1)
    before = graph.copy()
    result = rsp.solve(problem_on(kind, graph, "s", "t"))
    assert [graph.edges[edge]["a"] for edge in result.edges] == [1, 1]
    assert result.edges[0] == ("s", (0, 0), "ferry")[: 2 + graph.is_multigraph()]
    assert nx.utils.graphs_equal(graph, before)
    assert rsp.solve(problem_on(kind, graph, "s", "isolated")).status == "infeasible"


@cases.every_kind
def test_the_callers_table_is_never_changed(kind):
    table = pd.DataFrame(DIAMONDS, columns=["From", "To", "a", "b"], index=range(50, 38, -1))
    table["b"] += table["a"]
    before = table.copy()
    result = rsp.solve(problem_on(kind, table, 0, 6))
    pd.testing.assert_frame_equal(table, before)
    assert result.to_frame()["a"].tolist() == table["a"].iloc[result.arcs].tolist()


def test_the_cause_of_infeasibility_is_named():
    arcs = [(0, 1, 1, 0, 1, 0, 5, 4), (0, 1, 1, 0, 5, 0, 2, 6), (0, 1, 1, 0, 9, 0, 4, 3)]
    messages = [
        rsp.solve(cases.budgeted(arcs, 0, 1, [0, 0, 1], w).problem).message
        for w in ([9, 6], [4, 8])
    ]
    assert messages[0] == "the least robust use of t2 is 7, above its limit of 6"
    assert "jointly" in messages[1]


OTHER_RISKS = {
    "cap": lambda: rsp.Cost("a", deviation="b", within=rsp.Budget(0, weights=1 + np.arange(5))),
    "groups": lambda: rsp.Cost(
        "a", deviation="b", within=[rsp.Budget(0, by="tail"), rsp.Budget(1)]
    ),
    "factors": lambda: rsp.Cost("a", deviation="b", within=rsp.Ellipsoid(0, np.ones((5, 1)))),
    "quantile": None,
}


@pytest.mark.parametrize("name", OTHER_RISKS)
@pytest.mark.parametrize("way", [{}, {"method": "mip", **cases.BARE}])
def test_sets_and_deadlines_know_closed_arcs_zones_and_odd_ends(name, way):
    arcs = [(0, 1, math.inf, 0), (0, 1, 5, 5), (0, 2, 1, 1), (2, 1, 1, 1), (1, 1, 0, 0)]
    roads = rsp.Network(pd.DataFrame(arcs, columns=["tail", "head", "a", "b"]), zones=[2])
    if OTHER_RISKS[name] is None:
        problem = rsp.ScenarioProblem(roads, 0, 1, ["a", "b"], name)
    else:
        problem = rsp.BudgetedProblem(roads, 0, 1, OTHER_RISKS[name]())
    found = [rsp.solve(problem.between(*ends), **way) for ends in [(0, 1), (1, 1), (1, 0)]]
    assert [(each.arcs, each.objective) for each in found] == [([1], 5), ([], 0), (None, None)]
    assert not problem.evaluate([0]).feasible
