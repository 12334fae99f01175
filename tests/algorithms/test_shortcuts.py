"""What only large or long searches use, turned on for small graphs."""

import itertools
import random

import cases
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import robustsp as rsp
from robustsp.algorithms import nearby
from robustsp.algorithms.budgeted import beam, one_resource, tuning
from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.algorithms.budgeted.threshold import ThresholdSearch
from robustsp.algorithms.moment.moments import Moments
from robustsp.algorithms.moment.tangents import label_with_tangents
from robustsp.algorithms.regret import corridors
from robustsp.algorithms.regret.layered import Layers, label_layers
from robustsp.algorithms.regret.sides import Sides
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import common_unit
from robustsp.methods import regret
from robustsp.problems import core_of

seeds = st.integers(0, 2**32).map(random.Random)
many = settings(max_examples=3 * cases.DRAWS)


@pytest.mark.parametrize("kind", cases.KINDS)
@many
@given(rng=seeds)
def test_the_arcs_nearby_hold_the_optimum(kind, rng):
    case = rng.choice([cases.random_case, cases.limited_case, cases.grid_case])(kind, rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nearby, "ARCS_WORTH_SHARING", 1)
        patch.setattr(nearby, "_is_like_a_city", lambda topology: True)
        patch.setattr(nearby, "SHARE_OF_A_SMALL_BALL", 1)
        patch.setattr(nearby, "_FIRST_RADIUS_IN_ARCS", 0.5)
        case.check(rsp.solve(case.problem))
        case.check(rsp.solve(case.problem.between(0, case.problem.target)))


def test_shared_trees_respect_zones(monkeypatch):
    grid = rsp.generate("grid", rows=5, alpha=0.7)
    network = rsp.Network(grid.network.arcs, zones=[0, 6, 12, 13])
    pairs = list(itertools.permutations([0, 6, 8, 12, 24], 2))
    problems = [rsp.BudgetedProblem(network, *pair, grid.cost, grid.resources) for pair in pairs]
    expected = [rsp.solve(problem).objective for problem in problems]
    monkeypatch.setattr(nearby, "ARCS_WORTH_SHARING", 1)
    assert [rsp.solve(problems[0].between(*pair)).objective for pair in pairs] == expected


def test_a_short_query_leaves_most_of_a_large_network_alone():
    problem = rsp.generate("grid", rows=140)
    short = rsp.BudgetedProblem(problem.network, 0, 5 * 141, problem.cost, problem.resources)
    assert len(nearby.nearby(core_of(short)).graph) < 500


@many
@given(rng=seeds)
def test_beams_at_every_turn_change_no_optimum(rng):
    case = rng.choice([cases.random_case, cases.grid_case])("budgeted", rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(beam, "_CHECKPOINTS", 1)
        case.check(rsp.solve(case.problem))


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


@pytest.mark.parametrize("added", [0, 1])
@many
@given(rng=seeds)
def test_a_game_in_a_corridor_loses_no_path(added, rng):
    case = rng.choice([cases.random_case, cases.grid_case])("regret", rng)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_FEWEST_ARCS": 0, "_VAST": 0, "_ADDED": added}.items():
            patch.setattr(corridors, name, value)
        patch.setattr(corridors, "_TURNS_AT_THE_ROOT", rng.choice([1, 4]))
        case.check(rsp.solve(case.problem, "oracle-branching"))


def two_way_grid(rows):
    arcs = rsp.generate("grid", rows=rows).network.arcs[["tail", "head"]]
    back = arcs.rename(columns={"tail": "head", "head": "tail"})
    return rsp.Network(pd.concat([arcs, back]).drop_duplicates(ignore_index=True)), 0, rows**2 - 1


@pytest.mark.parametrize("seed", range(6))
def test_corridors_and_layers_on_call_change_no_optimum_of_a_larger_grid(seed, monkeypatch):
    trip, rng = two_way_grid(12), np.random.default_rng(seed)
    lower = rng.integers(10, 20, len(trip[0].arcs))
    problem = rsp.RegretProblem(*trip, lower, lower + rng.integers(0, 10, len(lower)))
    expected = rsp.solve(problem, "oracle-branching")
    monkeypatch.setattr(regret, "_ROUNDS_BEFORE_LAYERS", 1)
    with_layers = rsp.solve(problem)
    for name, value in {"_FEWEST_ARCS": 0, "_VAST": 0, "_ADDED": 1}.items():
        monkeypatch.setattr(corridors, name, value)
    for result in (with_layers, rsp.solve(problem, "oracle-branching")):
        assert (result.status, result.objective) == ("optimal", expected.objective)


def test_equal_intervals_are_proved_in_few_nodes():
    """Each path has a rival that shares no arc with it, so the regret is 18 arcs of 0.1."""
    result = rsp.solve(rsp.RegretProblem(*two_way_grid(10), 0.1, 0.2), time_limit=60)
    assert result.status == "optimal" and result.objective == pytest.approx(1.8)
    assert result.stats["nodes"] < 100


def test_layers_that_lack_a_rival_give_only_a_bound():
    roads = pd.DataFrame({"tail": [0, 0], "head": [1, 1]})
    tracker = Tracker(core := core_of(rsp.RegretProblem(roads, 0, 1, 10, 20)))
    layers = Layers.find(Sides.of(core).keep(np.array([True, False])), tracker)
    assert label_layers(layers, tracker, lacks_rivals=True)
    assert (tracker.objective, tracker.bound) == (10, 0)


@pytest.mark.parametrize("width", [1, 3, 1000])
@many
@given(rng=seeds)
def test_a_beam_bounds_its_box(width, rng):
    case = rng.choice([cases.random_case, cases.grid_case])("budgeted", rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "is_short", lambda data, hops: False)
        patch.setattr(tuning, "_MANY_SIDES", 1)
        patch.setattr(tuning, "_WIDE_SHARE_OF_THE_GAP", 1e9)
        patch.setattr(tuning, "_BEAM_WIDTH", width)
        case.check(rsp.solve(case.problem, "threshold"))


@pytest.mark.parametrize("seed", range(6))
def test_beams_settle_four_uncertain_quantities(seed, monkeypatch):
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
    monkeypatch.setattr(tuning, "_BEAM_WIDTH", 2)
    tracker = Tracker(core := core_of(problem))
    ThresholdSearch(Budgets.of(core), tracker).run(boxes=30)
    assert tracker.bound <= (expected.objective or np.inf)


@pytest.mark.parametrize("turns", [[(0, 1000)], [(0, 1), (1, 2), (2, 4)]])
@many
@given(rng=seeds)
def test_beams_that_race_single_labels_change_no_optimum(turns, rng):
    case, unit = cases.certain_case(rng, rng.choice([1, 1, 2, 5]))
    uncertain = cases.grid_case("budgeted", rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "is_short", lambda data, hops: False)
        patch.setattr(tuning, "turns", lambda *_: turns)
        patch.setattr(one_resource, "_EXPANSIONS_A_NODE_FOR_A_TREE", 0)
        case.check(rsp.solve(case.problem, "threshold"), unit)
        uncertain.check(rsp.solve(uncertain.problem, "threshold"))


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_narrow_beams_in_a_race_on_a_larger_grid(count, seed, monkeypatch):
    trip, rng = two_way_grid(12), np.random.default_rng(seed)
    cost, *uses = rng.uniform(1, 100, (1 + count, len(trip[0].arcs)))
    uses[0] = 101 - cost + uses[0] / 50
    problem = rsp.BudgetedProblem(*trip, cost, [rsp.Resource(use, 1000) for use in uses])
    expected = rsp.solve(problem, "mip", reduce=False, warm_start=False)
    monkeypatch.setattr(one_resource, "_EXPANSIONS_A_NODE_FOR_A_TREE", 0)
    monkeypatch.setattr(beam, "_CHECKPOINTS", np.inf)
    monkeypatch.setattr(tuning, "turns", lambda *_: [(0, 4**power) for power in range(7)])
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


def test_branching_that_stalls_hands_over_to_the_milp(monkeypatch):
    monkeypatch.setattr(regret, "_LABELS_IN_A_LAYER_OF_CANDIDATES", ())
    problem = rsp.RegretProblem(*two_way_grid(7), 0.1, 0.2)
    assert rsp.solve(problem).solver is None
    monkeypatch.setattr(regret, "_NODES_OF_A_STALL", 1)
    result = rsp.solve(problem)
    assert (result.status, result.solver) == ("optimal", "highs")
    assert result.objective == pytest.approx(1.2)
