"""What lets a search leave most of a network alone: a ball around the query, and rounded bounds."""

import random

import cases
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import robustsp as rsp
from robustsp.arrays import common_unit
from robustsp.problems import core_of
from robustsp.search.nearby import rows_nearby
from robustsp.search.tracker import Tracker

seeds = st.integers(0, 2**32).map(random.Random)
many = settings(max_examples=3 * cases.DRAWS)


def test_a_short_query_leaves_most_of_a_large_network_alone():
    problem = rsp.generate("grid", rows=140)
    short = rsp.BudgetedProblem(problem.network, 0, 5 * 141, problem.cost, problem.resources)
    assert len(set(rows_nearby(Tracker(core_of(short))))) < 500


@pytest.mark.parametrize(
    ("values", "unit"),
    [([0.1, 0.1 + 0.2], 0.1), ([10, 25, np.inf], 5), ([1] * 40 + [0.5], 0.5), ([1, 1 + 1e-9], 0)],
)
def test_the_common_unit(values, unit):
    assert common_unit(np.array(values, dtype=float)) == unit


@many
@given(rng=seeds)
def test_a_search_within_a_limit_finds_the_arcs_of_all_short_walks(rng):
    core = core_of(rng.choice([cases.random_case, cases.grid_case])("moment", rng).problem)
    weights = np.array([rng.choice([0, 1, 2, 3, 5, np.inf]) for _ in core.graph.rows], float)
    limit = rng.randrange(20) + 0.5
    tree = core.graph.forward(weights, limit=limit)
    unlimited = core.graph.forward(weights).through()
    assert ((tree.through(limit) <= limit) == (unlimited <= limit)).all()
