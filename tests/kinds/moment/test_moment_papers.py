"""Czekaj and Socha's examples and methods.

An exact answer does not show that a method is the paper's. These tests pin the steps that do.
"""

import random

import cases
import oracle
import pytest

import robustsp as rsp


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


def single_criterion(arcs, target, variant):
    """Czekaj and Socha's SCA over a listing of the paths: the paths that it meets, in order."""
    weight = {"E": lambda m, v: m, "V": lambda m, v: v, "2": lambda m, v: m * m + v}[variant[0]]
    paths, met = oracle.simple_paths(arcs, 0, target), []
    while paths:
        met.append(min(paths, key=lambda path: sum(weight(*arcs[a][2:]) for a in path)))
        whole = sum(arcs[a][2] for a in met[-1])
        damage = {a: (m, v, v + m * whole) for a in met[-1] for m, v in [arcs[a][2:]]}
        worst = max(damage, key=lambda a: damage[a]["EV2".index(variant[1])])
        paths = [path for path in paths if worst not in path]
    return met


@pytest.mark.parametrize("variant", [a + b for a in "EV2" for b in "EV2"])
def test_sca_removes_the_most_damaging_arc_of_each_shortest_path(variant):
    for rng in map(random.Random, range(10)):
        arcs = [(v, v + 1, rng.uniform(1, 5), rng.uniform(0, 30)) for v in range(3) for _ in "abc"]
        case, met = cases.moment(arcs, 0, 3), single_criterion(arcs, 3, variant)
        result = rsp.solve(case.problem, "sca", variant=variant)
        assert result.stats["paths"] == len(met)
        assert result.objective == pytest.approx(float(min(case.values[path] for path in met)))


# At node 1, A = (mean 1, variance 100) and B = (2, 0); their second moments are 101 and 4.
def two_labels(onward):
    return cases.moment([(0, 1, 1, 100), (0, 1, 2, 0), (1, 2, onward, 0)], 0, 2).problem


@pytest.mark.parametrize(("k", "objective"), [(1, 101), (2, 4), (50, 4)])
def test_ebf_rv_compares_moments_rounded_up_to_k_steps(k, objective):
    """Second moments range over [1, 104]. In one step both round to 1, and A's mean wins."""
    assert rsp.solve(two_labels(0), "ebf-rv", k=k).objective == objective


@pytest.mark.parametrize(("k", "objective"), [(1, 102**2), (2, 101**2 + 100)])
def test_ebf_fc_keeps_the_k_labels_of_least_second_moment(k, objective):
    """B is the better at node 1, and A after a long arc."""
    assert rsp.solve(two_labels(100), "ebf-fc", k=k).objective == objective


@pytest.mark.parametrize(("k", "objective"), [(1, 103**2), (2, 102**2 + 50)])
def test_ebf_si_keeps_one_label_in_each_range_of_the_mean(k, objective):
    """Means range over [1, 3]. With one step, the mean 2 shares its slot with the better 3."""
    arcs = [(0, 1, 1, 900), (0, 1, 2, 50), (0, 1, 3, 0), (1, 2, 100, 0)]
    assert rsp.solve(cases.moment(arcs, 0, 2).problem, "ebf-si", k=k).objective == objective
