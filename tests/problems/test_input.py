"""Problems, results, and the errors for input that cannot be used."""

import json
import math
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import KINDS, OPTIMA

import robustsp as rsp
from robustsp.problems import core_of
from robustsp.solving.cross_check import Claim, contradictions

TABLE = pd.DataFrame(
    {"tail": ["Depot", "Mill"], "head": ["Mill", "Port"], "a": [1, 2], "b": [3, 4]}
)
ENDS = "Depot", "Port"


def regret(**columns):
    return rsp.RegretProblem(TABLE.assign(**columns), *ENDS, "a", "b")


def moment(**arguments):
    return rsp.SecondMomentProblem(TABLE, *ENDS, **arguments)


def graph_with_a_gap():
    return nx.DiGraph([("Depot", "Mill", {"a": 1}), ("Mill", "Port", {})])


BAD = {
    "arc 1 (Mill -> Port), column 'a': the value is missing": lambda: regret(a=[1, math.nan]),
    "arc 0 (Depot -> Mill), column 'a': -1 is negative": lambda: regret(a=[-1, 1]),
    "column 'b': 'slow' is not a number": lambda: regret(b=[3, "slow"]),
    "write inf for a closed road": lambda: regret(b=[3, 1e308]),
    "the lower cost 9.0 in 'a' is above the upper cost 4.0": lambda: regret(a=[1, 9]),
    "the head is missing": lambda: regret(head=["Mill", None]),
    "must be hashable": lambda: regret(head=[["Mill"], "Port"]),
    "(Mill -> Port), column 'a': the value": lambda: rsp.BudgetedProblem(
        graph_with_a_gap(), *ENDS, "a"
    ),
    "source: no node called 'Depto'. Did you mean 'Depot'?": lambda: rsp.BudgetedProblem(
        TABLE, "Depto", "Port", "a"
    ),
    "no column called 'haed'. Did you mean 'head'?": lambda: rsp.BudgetedProblem(
        TABLE, *ENDS, "haed"
    ),
    "a value for each of the 2 arcs": lambda: rsp.BudgetedProblem(TABLE, *ENDS, [1, 2, 3]),
    "each resource must be a Resource": lambda: rsp.BudgetedProblem(TABLE, *ENDS, "a", ["b"]),
    "found no tail and head": lambda: rsp.Network(TABLE[["a", "b"]]),
    "Read a file with read_network": lambda: rsp.Network("roads.csv"),
    "gamma of the cost must not be negative": lambda: rsp.Cost("a", deviation="b", gamma=-1),
    "a deviation but no gamma": lambda: rsp.Resource("a", 3, deviation="b"),
    "a gamma but no deviation": lambda: rsp.Cost("a", gamma=1),
    "the limit of resource 'a' must be a number": lambda: rsp.Resource("a", math.nan),
    "exactly one of variance, std and second_moment": lambda: moment(
        mean="a", variance="b", std="b"
    ),
    "below the squared mean": lambda: moment(mean="b", second_moment="a"),
    "add up to 0.5": lambda: moment(distribution=[{1: 1}, {2: 0.5}]),
    "is not a distribution": lambda: moment(distribution=["1:1", "often"]),
    "breaks off at 'Mill'": lambda: regret().evaluate([0]),
    "has other arcs too": lambda: regret().evaluate([0, 1, 1]),
    "an arc must be at most 1": lambda: regret().evaluate([0, 2]),
    "Did you mean 'benders'? Choose from: auto, mip": lambda: rsp.solve(regret(), "bender"),
    "Did you mean 'preamble'?": lambda: rsp.solve(regret(), "benders", preambel=1),
    "Did you mean 'time_limit'?": lambda: rsp.solve(regret(), timelimit=1),
    "Choose from: strong, textbook": lambda: rsp.solve(regret(), formulation="weak"),
    "Choose from: double-oracle": lambda: rsp.solve(regret(), reduce="robust"),
    "time_limit must not be negative": lambda: rsp.solve(regret(), time_limit=-1),
    "threads must be a whole number": lambda: rsp.solve(regret(), threads=1.5),
    "k must be at least 1": lambda: rsp.solve(moment(mean="a", std="b"), "ebf-fc", k=0),
    "needs lazy constraints, which highs": lambda: rsp.solve(regret(), "branch-and-cut", "highs"),
    "no HiGHS option called 'nope'": lambda: rsp.solve(regret(), solver_options={"nope": 1}),
    "Solve a Pyomo model with solve_model": lambda: rsp.solve(rsp.build_model(regret())),
    "expected a Pyomo model": lambda: rsp.solve_model(regret()),
    "layered needs an acyclic graph": lambda: rsp.solve(rsp.generate("R-20-9-0.5"), "layered"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(rsp.InputError, match=re.escape(message)):
        BAD[message]()


def test_a_missing_value_matters_only_in_a_column_that_is_used():
    assert rsp.solve(regret(unused=[math.nan, "x"])).objective == 0


def test_a_problem_is_frozen_and_keeps_its_own_data():
    costs = np.array([1.0, 2.0])
    problem = rsp.BudgetedProblem(TABLE, *ENDS, costs)
    costs[0] = 50
    assert rsp.solve(problem).objective == 3
    with pytest.raises(AttributeError, match="frozen"):
        problem.source = "Mill"


def test_columns_may_be_added_to_a_network_but_rows_not_removed():
    network = rsp.Network(TABLE)
    network.arcs["c"] = network.arcs["a"] * 10
    assert rsp.solve(rsp.BudgetedProblem(network, *ENDS, "C")).objective == 30
    assert "c" not in TABLE
    network.arcs = network.arcs[:1]
    with pytest.raises(rsp.InputError, match="make a new Network"):
        rsp.BudgetedProblem(network, *ENDS, "a")


def test_a_network_is_prepared_once_for_all_queries(roads):
    first, second = (rsp.BudgetedProblem(roads, "Depot", end, "toll") for end in ("Port", "Ferry"))
    assert core_of(first).graph._adjacency is core_of(second).graph._adjacency


@pytest.mark.parametrize("labels", [(0, 1, 2), (7, 5, 6), (1, 3, 4), (-1, 0, 1), (127, 126, 125)])
def test_whole_labels_find_their_nodes_with_or_without_gaps(labels):
    a, b, c = labels
    table = pd.DataFrame({"tail": [a, b] * 20, "head": [b, c] * 20, "cost": 1}, dtype="int8")
    network = rsp.Network(table, nodes=[200])
    assert rsp.solve(rsp.BudgetedProblem(network, a, c, "cost")).path == [a, b, c]
    assert rsp.solve(rsp.BudgetedProblem(network, a, 200, "cost")).status == "infeasible"
    with pytest.raises(rsp.InputError, match="node"):
        rsp.BudgetedProblem(network, a, max(labels) + 1, "cost")


def test_all_four_ways_to_give_moments_agree():
    ways = [
        {"mean": [2, 1], "variance": [1, 4]},
        {"mean": [2, 1], "std": [1, 2]},
        {"mean": [2, 1], "second_moment": [5, 5]},
        {"distribution": [{1: 0.5, 3: 0.5}, [(0, 0.8), (5, 0.2)]]},
        {"distribution": ["1:0.5 3:0.5", "0:0.8 5:0.2"]},
    ]
    assert [rsp.solve(moment(**way)).objective for way in ways] == pytest.approx([14] * 5)


def test_the_worst_case_of_a_fractional_budget():
    resource = rsp.Resource("a", 9, deviation="b", gamma=1.5)
    evaluation = rsp.BudgetedProblem(TABLE, *ENDS, "a", resource).evaluate([1, 0])
    assert evaluation.arcs == [0, 1]
    assert evaluation.usage == {"a": {"nominal": 3, "worst": 8.5, "limit": 9}}
    assert evaluation.worst_case["a"] == {"arcs": [1, 0], "fractions": [1, 0.5], "value": 8.5}


def test_an_infinite_limit_or_gamma_is_allowed():
    cost = rsp.Cost("a", deviation="b", gamma=math.inf)
    problem = rsp.BudgetedProblem(TABLE, *ENDS, cost, [rsp.Resource("b", math.inf)])
    assert {rsp.solve(problem, method).objective for method in rsp.available_methods(problem)} == {
        10
    }
    assert rsp.solve(problem).to_dict()["usage"]["b"]["limit"] is None


@pytest.mark.parametrize("kind", KINDS)
def test_results_convert_and_print(samples, kind):
    result = rsp.solve(samples[kind], "mip")
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["status"], data["objective"], data["gap"]) == ("optimal", OPTIMA[kind], 0)
    assert {"total", "warm start" if kind == "route" else "reduction", "model", "solver"} <= set(
        data["stats"]["seconds"]
    )
    assert {"robustsp", "highs", "pyomo"} <= set(data["stats"]["versions"])
    assert result.to_frame()["head"].tolist() == result.path[1:]
    assert " -> ".join(result.path) in str(result)


@pytest.mark.parametrize("kind", KINDS)
def test_cross_check_agrees_only_on_proofs(samples, kind):
    check = rsp.cross_check(samples[kind])
    assert check.agree
    assert [each.solver for each in check.results.values()] == ["highs", "scip", None]
    assert not rsp.cross_check(samples[kind], time_limit=0)


def test_contradictions_are_found():
    path = Claim("feasible", 10.0, 4.0)
    assert not contradictions({"a": path, "b": Claim("optimal", 9.0, 9.0)})
    for wrong in [
        Claim("optimal", 11.0, 11.0),
        Claim("unknown", None, 10.1),
        Claim("infeasible", None, None),
    ]:
        (found,) = contradictions({"a": path, "b": wrong})
        assert found.endswith("but a has a path of 10")
