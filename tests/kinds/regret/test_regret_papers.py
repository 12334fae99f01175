"""The papers on minmax regret.

An exact answer does not show that a method is the paper's. These tests pin the steps that do.
"""

import cases
import numpy as np
import pytest

import robustsp as rsp
from robustsp.kinds.regret import path_tree
from robustsp.kinds.regret.sides import Sides
from robustsp.problems import core_of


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


def test_the_midpoint_path_can_be_twice_the_optimum_and_its_bound_allows_for_that():
    arcs = [(0, 1, 0, 199), (0, 1, 100, 100), (0, 1, 0, 1000)]
    result = rsp.solve((case := cases.regret(arcs, 0, 1)).problem, "midpoint")
    assert (result.objective, min(case.values.values())) == (199, 100)
    case.check_claims(result)


@cases.every_way("regret")
def test_an_optimum_behind_two_paths_of_lower_upper_cost(kind, way):
    """Its bound of 98 or 99 is all but the regret of the first, which is 100."""
    case = cases.regret([(0, 1, 100, 100), (0, 1, 100, 198), (0, 1, 0, 199)], 0, 1)
    case.check(rsp.solve(case.problem, **way))
