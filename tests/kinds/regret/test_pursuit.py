"""The bound of a rival that watches the path, against listing all paths."""

import random

import cases
import pytest
from hypothesis import given, strategies as st
from tuned import tuned

import robustsp as rsp
from robustsp.kinds.regret.pursuit import value_of_the_pursuit
from robustsp.kinds.regret.sides import Sides
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

SPIED = "kinds.regret.pursuit:value_of_the_pursuit"


def nearly_equal(rng):
    """A grid with some one-way streets, and some further arcs between any two nodes."""
    ends = [arc[:2] for arc in cases.grid_case("moment", rng).arcs]
    ends = [(tail, head) for tail, head in ends if tail < head or rng.random() < 0.8]
    ends += [tuple(rng.choices(range(12), k=2)) for _ in range(rng.randrange(3))]
    widths = rng.choice([[10], [9, 10, 11], [0, 30], [70]])
    return cases.regret([(*pair, 10, 10 + rng.choice(widths)) for pair in ends], 0, 11)


@given(rng=st.integers(0, 2**32).map(random.Random))
def test_no_path_has_less_regret(rng):
    for case in (nearly_equal(rng), cases.random_case("regret", rng)):
        core = core_of(case.problem)
        if case.values:
            assert value_of_the_pursuit(Sides.of(core), Tracker(core)) <= min(case.values.values())


def test_it_changes_no_optimum():
    at_once = {"rounds_before_layers": 0, "widest_for_layers": 0, "most_rounds": 2}
    with tuned(SPIED, regret=at_once) as calls:
        for rng in map(random.Random, range(30)):
            case = nearly_equal(rng)
            case = cases.with_resources(case, rng) if rng.random() < 0.3 else case
            case.check(rsp.solve(case.problem))
    assert calls[SPIED] > 10


def test_equal_intervals_on_a_wide_grid_are_proved_with_no_solver():
    result = rsp.solve(rsp.RegretProblem(*cases.two_way_grid(30), 0.1, 0.2), time_limit=60)
    # Every path has a rival that shares no arc with it, and is as short.
    assert (result.status, result.objective) == ("optimal", pytest.approx(58 * 0.1))
    assert result.solver is None
