"""An exact answer does not show that a method is the paper's. These pin the steps that do."""

import random

import cases
import numpy as np
import oracle
import pytest

import robustsp as rsp
from robustsp.kinds.regret import path_tree
from robustsp.kinds.regret.sides import Sides
from robustsp.problems import core_of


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


def test_rules_r1_and_r2_exclude_the_other_arcs_at_a_fixed_prefix():
    arcs = [(0, 1, 1, 2), (0, 2, 1, 2), (1, 2, 1, 2), (1, 3, 1, 2), (2, 1, 1, 2), (2, 3, 1, 2)]
    sides = Sides.of(core_of(cases.regret(arcs, 0, 3).problem))
    # With 0 -> 1 fixed, R1 excludes 0 -> 2 and R2 excludes 2 -> 1. Arc 3 is forbidden outright.
    assert np.flatnonzero(path_tree._excluded(sides, np.array([0]), (3,))).tolist() == [1, 3, 4]


def test_the_branch_and_bound_closes_a_prefix_by_r1():
    """Two chains of three arcs. Fixing a first arc lowers the other chain's, which closes it."""
    arcs = [(0, 1, 0, 9), (1, 2, 1, 1), (2, 5, 1, 1), (0, 3, 0, 10), (3, 4, 1, 1), (4, 5, 1, 1)]
    result = rsp.solve(cases.regret(arcs, 0, 5).problem, "branch-and-bound")
    assert (result.objective, result.stats["nodes"]) == (9, 1)


def test_ranking_stops_when_the_upper_cost_alone_exceeds_the_regret():
    """Upper costs 5, 6 and 20; the first path's regret is 3, and 20 − 5 is more."""
    result = rsp.solve(
        cases.regret([(0, 1, 1, 5), (0, 1, 2, 6), (0, 1, 9, 20)], 0, 1).problem, "ranking"
    )
    assert (result.objective, result.stats["paths"]) == (3, 2)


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
