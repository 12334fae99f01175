"""Labeling with tangents, and the Pareto front."""

import math
import random

import cases
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import robustsp as rsp
from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.tangents import label_with_tangents
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

seeds = st.integers(0, 2**32).map(random.Random)
many = settings(max_examples=3 * cases.DRAWS)


@many
@given(rng=seeds)
def test_labels_find_the_second_moment_from_any_tangent(rng):
    """The best tangent mostly ends the search before a label is made."""
    case = cases.grid_case("moment", rng)
    tracker = Tracker(core := core_of(case.problem))
    label_with_tangents(Moments.of(core), [rng.uniform(0, 30)], tracker, np.inf)
    assert tracker.closed and tracker.objective == pytest.approx(min(case.values.values()))


units = pytest.mark.parametrize("unit", [2**-10, 2**10])


@units
def test_a_label_of_lower_mean_dominates_only_if_its_second_moment_is_lower_too(unit):
    """At a slope of 120 the first way looks better, with 12,230 to 12,240. It is worse."""
    values = [(0, 1, 10, 230), (0, 1, 11, 0), (1, 2, 100, 0)]
    arcs = [(tail, head, unit * mean, unit**2 * variance) for tail, head, mean, variance in values]
    tracker = Tracker(core := core_of(cases.moment(arcs, 0, 2).problem))
    label_with_tangents(Moments.of(core), [120.0 * unit], tracker, math.inf)
    assert (tracker.closed, tracker.objective) == (True, (111 * unit) ** 2)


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


def test_a_front_is_refused_where_its_paths_could_break_a_limit(roads):
    in_time = rsp.Resource("time", 32)
    problem = rsp.SecondMomentProblem(roads, "Depot", "Port", "time", "time_var", resources=in_time)
    with pytest.raises(rsp.InputError, match="limits on resources"):
        rsp.pareto_front(problem)
