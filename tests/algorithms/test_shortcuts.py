"""The parts of large searches, each alone or beyond the reach of listing all paths."""

import itertools
import random

import cases
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from tuned import tuned, tuning_of

import robustsp as rsp
from robustsp.arrays import common_unit
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.threshold import ThresholdSearch
from robustsp.kinds.budgeted.tuning import BudgetedTuning, Effort
from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.tangents import label_with_tangents
from robustsp.kinds.regret.layered import Layers, label_layers
from robustsp.kinds.regret.sides import Sides
from robustsp.problems import core_of
from robustsp.search.nearby import rows_nearby
from robustsp.search.tracker import Tracker

seeds = st.integers(0, 2**32).map(random.Random)
many = settings(max_examples=3 * cases.DRAWS)


@many
@given(rng=seeds)
def test_the_trees_that_queries_share_hold_the_optimum(rng):
    case = rng.choice([cases.random_case, cases.grid_case])("budgeted", rng)
    with tuned(budgeted={"arcs_worth_sharing": 1}):
        case.check(rsp.solve(case.problem.between(0, case.problem.target)))


def test_shared_trees_respect_zones():
    grid = rsp.generate("grid", rows=5, alpha=0.7)
    network = rsp.Network(grid.network.arcs, zones=[0, 6, 12, 13])
    pairs = list(itertools.permutations([0, 6, 8, 12, 24], 2))
    problems = [rsp.BudgetedProblem(network, *pair, grid.cost, grid.resources) for pair in pairs]
    expected = [rsp.solve(problem).objective for problem in problems]
    with tuned(budgeted={"arcs_worth_sharing": 1}):
        assert [rsp.solve(problems[0].between(*pair)).objective for pair in pairs] == expected


def test_a_short_query_leaves_most_of_a_large_network_alone():
    problem = rsp.generate("grid", rows=140)
    short = rsp.BudgetedProblem(problem.network, 0, 5 * 141, problem.cost, problem.resources)
    assert len(set(rows_nearby(Tracker(core_of(short))))) < 500


def test_a_resource_opposed_to_the_cost_and_a_huge_gamma_are_proved_in_few_labels():
    network = rsp.generate("grid", rows=50).network
    cost, other = np.random.default_rng(0).integers(1, 101, (2, len(network.arcs)))
    for resource in (
        rsp.Resource(101 - cost, 5000),
        rsp.Resource(other, 6500, deviation=other // 2, gamma=500),
    ):
        result = rsp.solve(rsp.BudgetedProblem(network, 0, 2499, cost, resource), time_limit=60)
        assert result.status == "optimal" and result.stats["labels"] < 250_000  # One beam.


@pytest.mark.parametrize(
    ("values", "unit"),
    [([0.1, 0.1 + 0.2], 0.1), ([10, 25, np.inf], 5), ([1] * 40 + [0.5], 0.5), ([1, 1 + 1e-9], 0)],
)
def test_the_common_unit(values, unit):
    assert common_unit(np.array(values, dtype=float)) == unit


@many
@given(rng=seeds)
def test_labels_find_the_second_moment_from_any_tangent(rng):
    """The best tangent mostly ends the search before a label is made."""
    case = cases.grid_case("moment", rng)
    tracker = Tracker(core := core_of(case.problem))
    label_with_tangents(Moments.of(core), [rng.uniform(0, 30)], tracker, np.inf)
    assert tracker.closed and tracker.objective == pytest.approx(min(case.values.values()))


def two_way_grid(rows):
    arcs = rsp.generate("grid", rows=rows).network.arcs[["tail", "head"]]
    back = arcs.rename(columns={"tail": "head", "head": "tail"})
    return rsp.Network(pd.concat([arcs, back]).drop_duplicates(ignore_index=True)), 0, rows**2 - 1


@pytest.mark.parametrize("seed", range(6))
def test_corridors_and_layers_on_call_change_no_optimum_of_a_larger_grid(seed):
    trip, rng = two_way_grid(12), np.random.default_rng(seed)
    lower = rng.integers(10, 20, len(trip[0].arcs))
    problem = rsp.RegretProblem(*trip, lower, lower + rng.integers(0, 10, len(lower)))
    expected = rsp.solve(problem, "oracle-branching")
    with tuned(regret={"rounds_before_layers": 1}):
        with_layers = rsp.solve(problem)
    with tuned(regret={"arcs_of_a_vast_graph": 0, "vast_arcs_a_hop": 0, "added_arcs_a_hop": 1}):
        in_corridors = rsp.solve(problem, "oracle-branching")
    for result in (with_layers, in_corridors):
        assert (result.status, result.objective) == ("optimal", expected.objective)


def test_equal_intervals_are_proved_in_few_nodes():
    """Each path has a rival that shares no arc with it, so the regret is 18 arcs of 0.1."""
    result = rsp.solve(rsp.RegretProblem(*two_way_grid(10), 0.1, 0.2), time_limit=60)
    assert result.status == "optimal" and result.objective == pytest.approx(1.8)
    assert result.stats["nodes"] < 100


def test_layers_that_lack_a_rival_give_only_a_bound():
    roads = pd.DataFrame({"tail": [0, 0, 0], "head": [1, 1, 1]})
    tracker = Tracker(core := core_of(rsp.RegretProblem(roads, 0, 1, [15, 15, 10], 20)))
    layers = Layers.find(Sides.of(core).keep(np.array([True, True, False])), tracker)
    assert label_layers(layers, tracker, lacks_rivals=True)
    assert (tracker.objective, tracker.bound) == (10, 5)


@pytest.mark.parametrize("seed", range(6))
def test_beams_settle_four_uncertain_quantities(seed):
    trip, rng = two_way_grid(8), np.random.default_rng(seed)
    (cost, *uses), (extra, *extras) = rng.integers(1, 100, (2, 4, len(trip[0].arcs)))
    limits = [
        rsp.Resource(use, 800, deviation=more, gamma=gamma)
        for use, more, gamma in zip(uses, extras, [1, 2.5, 3], strict=True)
    ]
    problem = rsp.BudgetedProblem(*trip, rsp.Cost(cost, deviation=extra, gamma=1.5), limits)
    expected = rsp.solve(problem, "labeling")
    result = rsp.solve(problem, "threshold")
    assert (result.status, result.objective) == (expected.status, expected.objective)
    assert result.stats["nodes"] < 20
    tracker = Tracker(core_of(problem), tuning=tuning_of(budgeted={"beam_width": 2}))
    ThresholdSearch(Budgets.of(tracker.core), tracker).run(Effort(30, np.inf))
    assert tracker.bound <= (expected.objective or np.inf)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("seed", range(2))
def test_narrow_beams_in_a_race_on_a_larger_grid(count, seed, monkeypatch):
    trip, rng = two_way_grid(12), np.random.default_rng(seed)
    cost, *uses = rng.uniform(1, 100, (1 + count, len(trip[0].arcs)))
    uses[0] = 101 - cost + uses[0] / 50
    problem = rsp.BudgetedProblem(*trip, cost, [rsp.Resource(use, 1000) for use in uses])
    expected = rsp.solve(problem, "mip", reduce=False, warm_start=False)
    monkeypatch.setattr(BudgetedTuning, "turns", lambda *_: [(0, 4**power) for power in range(7)])
    only_beams = {"expansions_a_node_for_a_tree": 0, "checkpoints_before_the_heuristic": np.inf}
    with tuned(budgeted=only_beams):
        result = rsp.solve(problem, "threshold")
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective))


def test_a_resource_nearly_opposed_to_the_cost_is_proved_in_few_labels():
    trip, rng = two_way_grid(100), np.random.default_rng(2)
    cost = rng.uniform(1, 100, len(trip[0].arcs))
    resource = rsp.Resource(101 - cost + rng.uniform(0, 2, len(cost)), 10_000)
    result = rsp.solve(rsp.BudgetedProblem(*trip, cost, resource), "threshold", time_limit=60)
    assert result.status == "optimal" and result.stats["labels"] < 600_000


@many
@given(rng=seeds)
def test_a_walk_back_finds_the_arcs_of_all_short_walks(rng):
    core = core_of(rng.choice([cases.random_case, cases.grid_case])("moment", rng).problem)
    weights = np.array([rng.choice([0, 1, 2, 3, 5, np.inf]) for _ in core.graph.rows], float)
    limit = rng.randrange(20) + 0.5
    tree = core.graph.forward(weights, limit=limit)
    assert sorted(tree.arcs_within(limit)) == np.flatnonzero(tree.through() <= limit).tolist()


def test_branching_that_stalls_hands_over_to_the_milp():
    no_layers = {"labels_in_a_layer_of_candidates": ()}
    problem = rsp.RegretProblem(*two_way_grid(7), 0.1, 0.2)
    with tuned(regret=no_layers):
        assert rsp.solve(problem).solver is None
    with tuned(regret=no_layers | {"nodes_of_a_stall": 1}):
        result = rsp.solve(problem)
    assert (result.status, result.solver) == ("optimal", "highs")
    assert result.objective == pytest.approx(1.2)
