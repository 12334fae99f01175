"""The papers on budgeted uncertainty: their examples, their errors and their counts.

An exact answer does not show that a method is the paper's. These tests pin the steps that do.
"""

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


# Three ways to node 1, as (cost, use, deviation), then one arc on. The limit is 9 and Γ is 1.
WAYS = [(0, 1, 1, 0, 2, 3), (0, 1, 2, 0, 4, 2), (0, 1, 3, 0, 20, 0), (1, 2, 5, 0, 1, 4)]


@pytest.mark.parametrize("method", ["labeling", "mls"])
def test_label_setting_counts_what_becomes_of_each_label(method):
    arcs = [*WAYS, (1, 3, 9, 0, 0, 0), (3, 2, 0, 0, 0, 0)]
    stats = rsp.solve(cases.budgeted(arcs, 0, 2, [0, 1], [9]).problem, method, reduce=False).stats
    fates = [stats[key] for key in ("dominated", "fathomed_by_resource", "fathomed_by_cost")]
    assert fates == [1, 1, 1]


def test_mls_and_labeling_differ_in_their_dominance():
    """(use 2, deviation 6) against (7, 1), with a deviation of 6 ahead that spends the budget.

    Lu and Gzara see that the first ends at 8 at worst, which is the second's use already. So do
    the profiles (2, 8) and (7, 8). With 9 ahead only the profiles still do: 2 + 9 exceeds 8.
    """

    def dominated(method, ahead):
        arcs = [(0, 1, 1, 0, 2, 6), (0, 1, 2, 0, 7, 1), (1, 2, 5, 0, 0, ahead)]
        problem = cases.budgeted(arcs, 0, 2, [0, 1], [99]).problem
        return rsp.solve(problem, method, reduce=False).stats["dominated"]

    assert [dominated(m, ahead) for m in ("mls", "labeling") for ahead in (6, 9)] == [1, 0, 1, 1]


@pytest.mark.parametrize("reduce", ["deterministic", "robust"])
def test_the_bound_of_the_papers_reduction_hides_no_optimum_just_above_it(reduce):
    """The relaxation gives 99 and a path of 102. The optimum, 100, is not on the hull."""
    stages = [(v, v + 1, *values) for v in range(3) for values in [(30, 0, 2, 0), (36, 0, 0, 0)]]
    case = cases.budgeted([*stages, (0, 1, 34, 0, 1, 0)], 0, 3, [0, 0], [3])
    case.check(rsp.solve(case.problem, "labeling", reduce=reduce))
