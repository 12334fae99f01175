"""The threshold search: its rules against their inequalities, and its parts on larger graphs."""

import itertools
import math
import random

import cases
import numpy as np
import oracle
import pytest
from hypothesis import given, settings, strategies as st
from tuned import LOW, tuned, tuning_of

import robustsp as rsp
from robustsp.kinds.budgeted.budgets import Budgets, relaxed_weights
from robustsp.kinds.budgeted.robust_labels import RobustLabels
from robustsp.kinds.budgeted.threshold import ThresholdSearch
from robustsp.kinds.budgeted.tuning import BudgetedTuning, Effort
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

seeds = st.integers(0, 2**32).map(random.Random)
many = settings(max_examples=3 * cases.DRAWS)


@many
@given(rng=seeds)
def test_the_trees_that_queries_share_hold_the_optimum(rng):
    case = rng.choice([cases.random_case, cases.grid_case])("budgeted", rng)
    with tuned(budgeted={"arcs_worth_sharing": 1}):
        case.check(rsp.solve(case.problem.between(0, case.problem.target)))


@pytest.mark.parametrize("labels", [0, math.inf])
@pytest.mark.parametrize("narrow", [0.3, 1e9])
def test_boxes_that_are_split_at_nodes_hold_the_optimum(narrow, labels):
    always = {"fewest_overlaps": 0, "arcs_of_a_short_path": 0, "many_dimensions": 9}
    always |= {"narrow_share_of_the_gap": narrow, "labels_of_a_split": labels}
    spied = "kinds.budgeted.threshold:split_box", "search.games.splitting:_halves"
    with tuned(*spied, budgeted=always, search=LOW["search"]) as calls:
        for rng in map(random.Random, range(12)):
            for case in (cases.certain_case(rng, 4), with_uncertain_limits(rng)):
                case.check(rsp.solve(case.problem, "threshold"))
    assert all(calls.values())


def with_uncertain_limits(rng):
    ends = cases.grid_case("regret", rng).arcs
    arcs = [(*arc[:2], *rng.choices(range(20), k=6)) for arc in ends]
    gammas = rng.choices([0, 1, 1.5], k=3)
    limits = [rng.uniform(40, 55) + 14 * gamma for gamma in gammas[1:]]
    return cases.budgeted(arcs, 0, 11, gammas, limits)


def test_shared_trees_respect_zones():
    grid = rsp.generate("grid", rows=5, alpha=0.7)
    network = rsp.Network(grid.network.arcs, zones=[0, 6, 12, 13])
    pairs = list(itertools.permutations([0, 6, 8, 12, 24], 2))
    problems = [rsp.BudgetedProblem(network, *pair, grid.cost, grid.resources) for pair in pairs]
    expected = [rsp.solve(problem).objective for problem in problems]
    with tuned(budgeted={"arcs_worth_sharing": 1}):
        assert [rsp.solve(problems[0].between(*pair)).objective for pair in pairs] == expected


def test_a_resource_opposed_to_the_cost_and_a_huge_gamma_are_proved_in_few_labels():
    network = rsp.generate("grid", rows=50).network
    cost, other = np.random.default_rng(0).integers(1, 101, (2, len(network.arcs)))
    for resource in (
        rsp.Resource(101 - cost, 5000),
        rsp.Resource(other, 6500, deviation=other // 2, gamma=500),
    ):
        result = rsp.solve(rsp.BudgetedProblem(network, 0, 2499, cost, resource), time_limit=60)
        assert result.status == "optimal" and result.stats["labels"] < 250_000  # One beam.


@pytest.mark.parametrize("seed", range(6))
def test_beams_settle_four_uncertain_quantities(seed):
    trip, rng = cases.two_way_grid(8), np.random.default_rng(seed)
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
    trip, rng = cases.two_way_grid(12), np.random.default_rng(seed)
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
    trip, rng = cases.two_way_grid(100), np.random.default_rng(2)
    cost = rng.uniform(1, 100, len(trip[0].arcs))
    resource = rsp.Resource(101 - cost + rng.uniform(0, 2, len(cost)), 10_000)
    result = rsp.solve(rsp.BudgetedProblem(*trip, cost, resource), "threshold", time_limit=60)
    assert result.status == "optimal" and result.stats["labels"] < 600_000


units = pytest.mark.parametrize("unit", [2**-10, 2**10])


def chain(unit, gamma, seed):
    """One path of seven arcs, as the oracle has it and as the search does."""
    rng = random.Random(seed)
    arcs = [(n, n + 1, unit * rng.randint(0, 9), unit * rng.randint(1, 9)) for n in range(7)]
    return arcs, Budgets.of(core_of(cases.budgeted(arcs, 0, 7, [gamma], []).problem))


@units
@pytest.mark.parametrize("gamma", [1, 2.5, 3])
def test_a_labels_profile_is_its_worst_use_at_each_budget(unit, gamma):
    arcs, data = chain(unit, gamma, 0)
    labels = RobustLabels(data)
    state, budgets = labels.start(), [gamma, *range(math.ceil(gamma))]
    for node in range(7):
        [(_, _, nominal, deviating)] = labels.steps(node)
        state = labels.extend(state, nominal, deviating)
        uses = [oracle.robust_use(arcs, range(node + 1), 2, each) for each in budgets]
        assert labels.profile(state) == uses


@units
@pytest.mark.parametrize("seed", range(4))
def test_a_box_around_a_paths_own_threshold_gives_its_true_use(unit, seed):
    arcs, data = chain(unit, 2.5, seed)
    path, true = np.arange(7), oracle.robust_use(arcs, range(7), 2, 2.5)
    own = data.thresholds_of(path)
    for below, above in itertools.product([0, unit], repeat=2):
        low, high = own - below, own + above
        box = data.within(low, high)
        boxed = [(0, 0, *pair) for pair in zip(box.nominal[0], box.deviation[0], strict=True)]
        assert box.fixed[0] + oracle.robust_use(boxed, range(7), 2, box.gamma[0]) == true
        relaxed = relaxed_weights(data.nominal[0], data.deviation[0], low, high).sum() + 2.5 * low
        assert relaxed[0] == true if below == above == 0 else relaxed[0] <= true


@units
def test_labels_of_one_resource_have_true_bounds_in_any_unit(unit):
    ends = cases.grid(4)[["tail", "head"]].to_numpy().tolist()
    for seed in range(cases.DRAWS // 2):
        costs = np.random.default_rng(seed).integers(1, 20, (len(ends), 2))
        arcs = [(*e, unit * a, 0, 21 - a + b / 4, 0) for e, (a, b) in zip(ends, costs, strict=True)]
        case = cases.budgeted(arcs, 0, 15, [0, 0], [70])
        long = tuning_of(budgeted={"arcs_of_a_short_path": 0, "expansions_a_node_for_a_tree": 0})
        tracker = Tracker(core_of(case.problem), tuning=long)
        ThresholdSearch(Budgets.of(tracker.core), tracker).run()
        assert tracker.objective == min(case.values.values(), default=math.inf)


@pytest.mark.parametrize("resources", [1, 2, 5])
@given(seed=st.integers(0, 2**32))
def test_every_search_without_deviations_is_exact(resources, seed):
    """Each stage of the packed labels is made to do the work, then the methods that follow."""
    case = cases.certain_case(random.Random(seed), resources)
    stages = "blind_expansions", "pooled_expansions_a_lane", "last_expansions_a_lane"
    for efforts in [(9999, 0, 0), (2, 9999, 9999), (2, 1, 9999), (2, 1, 0), (0, 0, 0)]:
        settings = dict(zip(stages, efforts, strict=True))
        with tuned(budgeted=settings | {"expansions_a_node_for_a_tree": efforts[1] / 20}):
            case.check(rsp.solve(case.problem, "threshold"))


@pytest.mark.parametrize("seed", range(4))
def test_long_paths_with_three_uncertain_quantities(seed):
    problem = rsp.generate("grid", seed, rows=3, columns=18, resources=2, cost_gamma=3, slack=0.08)
    expected = rsp.solve(problem, "mip", **cases.BARE).objective
    assert rsp.solve(problem, "threshold").objective == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_long_paths_with_one_certain_resource_whose_cheap_arcs_are_heavy(seed):
    arcs = rsp.generate("grid", seed, rows=9).network.arcs
    cost = 101 - arcs["r1"] + arcs["cost"] / 10
    problem = rsp.BudgetedProblem(arcs, 0, 80, cost, rsp.Resource("r1", 650 + 40 * seed))
    expected = rsp.solve(problem, "labeling", reduce=False).objective
    assert rsp.solve(problem).objective == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("resources", [1, 2])
def test_a_search_that_has_spent_its_labels_leaves_a_true_bound(resources):
    long = tuning_of(budgeted={"arcs_of_a_short_path": 0, "expansions_a_node_for_a_tree": 0})
    left_open = 0
    for seed, labels in itertools.product(range(2 * cases.DRAWS), (0, 2)):
        case = cases.nearly_tied(cases.certain_case(random.Random(seed), resources))
        tracker = Tracker(core_of(case.problem), tuning=long)
        ThresholdSearch(Budgets.of(tracker.core), tracker).run(Effort(1, labels))
        assert tracker.bound <= float(min(case.values.values(), default=math.inf)) * (1 + 1e-9)
        left_open += not tracker.closed
    assert left_open
