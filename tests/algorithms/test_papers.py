"""The papers' worked examples, their errors, and what their tables report."""

import cases
import numpy as np
import pytest

import robustsp as rsp
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.papers.lu_gzara import reachable_deviations
from robustsp.kinds.budgeted.papers.preprocessing import robust_distances
from robustsp.kinds.budgeted.papers.sequential import thresholds_of
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker


def test_robust_distances_are_exact_where_the_published_recursion_gives_less():
    problem = cases.budgeted([(0, 1, 0, 2), (0, 1, 1, 0), (1, 2, 0, 1)], 0, 2, [1], []).problem
    data = Budgets.of(core_of(problem))
    values = data.nominal[0], data.deviation[0], np.array([0.0, 1.0])
    table, _ = robust_distances(data.graph, *values, True, Tracker(core_of(problem)))
    assert table[2].tolist() == [0, 2]


def test_reachable_deviations_follow_the_condensation():
    arcs = [(0, 1, 0, 9), (1, 2, 0, 1), (2, 1, 0, 5), (2, 3, 0, 3), (2, 3, 0, 2), (3, 4, 0, 4)]
    problem = cases.budgeted(arcs, 0, 4, [2], []).problem
    largest = reachable_deviations(Budgets.of(core_of(problem)), 0, Tracker(core_of(problem)))
    assert [[pair[0] for pair in node] for node in largest] == [[9, 5], [5, 4], [5, 4], [4], []]


@cases.every_way("budgeted")
def test_a_prefix_that_has_spent_its_budget_is_not_dominated(kind, way):
    """As in Lu and Gzara's figure 2, the prefix that looks worse at node 2 ends up better."""
    arcs = [(0, 2, 8, 0), (0, 1, 1, 4), (1, 2, 1, 4), (2, 3, 1, 5), (3, 4, 1, 5)]
    result = rsp.solve(cases.budgeted(arcs, 0, 4, [2], []).problem, **way)
    assert (result.objective, result.path) == (14, [0, 1, 2, 3, 4])


def test_the_halved_threshold_set_needs_a_whole_gamma():
    deviations = np.array([9.0, 8, 7, 6, 5, 4])
    assert thresholds_of(deviations, 2.0, halved=False) == [0, 4, 5, 6, 7, 8]
    assert thresholds_of(deviations, 2.0, halved=True) == [0, 5, 7]
    assert thresholds_of(deviations, 1.5, halved=True) == [0, 4, 5, 6, 7, 8]


def test_each_stage_of_preprocessing_saves_labels_and_is_counted():
    problem = rsp.generate("grid", 4, rows=12, gamma=3, alpha=0.25)
    runs = [
        rsp.solve(problem, "labeling", reduce=way).stats
        for way in (False, "deterministic", "robust")
    ]
    assert runs[0]["labels"] > runs[1]["labels"] > runs[2]["labels"]
    assert runs[1]["fathomed_by_resource"] > 0 < runs[1]["fathomed_by_cost"]
    for stats in [*runs[1:], rsp.solve(problem, "mls").stats]:
        removed = stats["removed_by_resource"] + stats["removed_by_cost"]
        assert stats["arcs_before"] - stats["arcs_after"] == removed > 0


@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_benders_records_its_bounds_and_its_preamble(solver):
    problem = rsp.generate("K-32-20-0.9-3", 2)
    for preamble in (0, 2):
        result = rsp.solve(problem, "benders", solver, preamble=preamble)
        rounds = result.stats["iterations"]
        assert [each["objective"] is None for each in rounds].count(True) == preamble
        assert rounds[0]["bound"] == 0
        assert rounds[-1]["bound"] == pytest.approx(result.objective)
        assert result.stats["cuts"] == len(rounds) - 1


def test_branch_and_cut_picks_scip_and_needs_one_tree():
    result = rsp.solve(rsp.generate("K-62-20-0.9-5", 1), "branch-and-cut", reduce=False, preamble=0)
    assert (result.status, result.solver, result.stats["solves"]) == ("optimal", "scip", 1)
    assert result.stats["cuts"] > 1


def test_auto_recognises_layers_under_any_names_and_order():
    problem = rsp.generate("K-102-20-0.9-5", 1)
    table = problem.network.arcs.sample(frac=1, random_state=0)
    table[["tail", "head"]] = table[["tail", "head"]].map(lambda node: f"n{node * 7919 % 1009}")
    result = rsp.solve(
        rsp.RegretProblem(table, f"n{7919 % 1009}", f"n{102 * 7919 % 1009}", "lower", "upper")
    )
    assert result.objective == pytest.approx(rsp.solve(problem, "mip").objective)
    assert result.stats["labels"] > 0
    assert "reduction" not in result.stats["seconds"]


@pytest.mark.parametrize(
    ("way", "objective"),
    [
        ({"method": "glc", "representation": "variance"}, 3.75),  # Example 3.
        ({"method": "ebf-fc", "k": 1}, 4),  # Example 5.
        ({"method": "ebf-fc", "k": 2}, 3.75),
        ({"method": "ebf-si", "k": 1}, 3.75),  # Example 6.
        ({"method": "sca", "variant": "VE"}, 3.75),  # Example 7.
    ],
)
def test_czekaj_and_sochas_figure_1(way, objective):
    result = rsp.solve(rsp.generate("moment-example"), **way)
    assert result.objective == objective
    assert result.path == [0, 1 if objective == 3.75 else 2, 3, 4]
    assert result.status == ("optimal" if way["method"] == "glc" else "feasible")


def test_the_second_moment_dominates_where_the_variance_does_not():
    """Their example: [1, 2] and [2, 1] as mean and variance are [1, 3] and [2, 5]."""
    problem = cases.moment([(0, 1, 1, 2), (0, 1, 2, 1)], 0, 1).problem
    labels = [
        rsp.solve(problem, "ebf", representation=r).stats["labels"]
        for r in ("variance", "second-moment")
    ]
    assert labels == [2, 1]


@pytest.mark.parametrize("representation", ["variance", "second-moment"])
def test_example_4_keeps_a_label_for_every_path(representation):
    problem = rsp.generate("moment-exponential", stages=6, representation=representation)
    result = rsp.solve(problem, "glc", representation=representation)
    assert result.stats["labels"] == sum(2 * 2**stage for stage in range(1, 7))
    assert len(rsp.pareto_front(problem)) == 2**6
