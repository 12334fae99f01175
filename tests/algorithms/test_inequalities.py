"""Bounds and dominance rules, each against the inequality that it states.

A whole solve often finds the optimum before a wrong rule can hide it, so these call the rule.
"""

import itertools
import math
import random
from types import SimpleNamespace

import cases
import numpy as np
import oracle
import pytest
import uncertain
from scipy.sparse import csr_array
from tuned import LOW, tuned, tuning_of

import robustsp as rsp
from robustsp.colgen.bounding import Prices
from robustsp.kinds import kind_of
from robustsp.kinds.budgeted.budgets import Budgets, relaxed_weights
from robustsp.kinds.budgeted.robust_labels import RobustLabels
from robustsp.kinds.budgeted.sets.profiles import profile_of
from robustsp.kinds.budgeted.threshold import ThresholdSearch
from robustsp.kinds.moment.moments import Moments
from robustsp.kinds.moment.tangents import label_with_tangents
from robustsp.kinds.regret.layered import _extended
from robustsp.kinds.route.completion_bounds import _not_negative
from robustsp.problems import core_of
from robustsp.search.frontier import Frontier
from robustsp.search.tracker import Tracker
from robustsp.solvers import Rows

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


@units
def test_a_label_of_lower_mean_dominates_only_if_its_second_moment_is_lower_too(unit):
    """At a slope of 120 the first way looks better, with 12,230 to 12,240. It is worse."""
    values = [(0, 1, 10, 230), (0, 1, 11, 0), (1, 2, 100, 0)]
    arcs = [(tail, head, unit * mean, unit**2 * variance) for tail, head, mean, variance in values]
    tracker = Tracker(core := core_of(cases.moment(arcs, 0, 2).problem))
    label_with_tangents(Moments.of(core), [120.0 * unit], tracker, math.inf)
    assert (tracker.closed, tracker.objective) == (True, (111 * unit) ** 2)


@pytest.mark.parametrize("proves", [False, True])
def test_a_search_that_only_looks_for_paths_publishes_no_bound(proves, samples):
    tracker = Tracker(core_of(samples["moment"]))
    Frontier(tracker, "labels", 1, proves=proves).publish(5.0)
    assert (tracker.bound == 5) == proves


@units
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("caps_the_total", [False, True])
def test_the_rises_of_a_profile_add_up_to_no_more_than_the_worst_case(unit, count, caps_the_total):
    """With one budget they add up to just that."""
    deviation, groups = unit * np.array([3, 9, 1, 7, 4, 8, 2]), ["aabbaab", "ababbba"][:count]
    weights, size = (deviation, 6 * unit) if caps_the_total else (np.ones(7), 1)
    budgets = [({"a": 1.25 * size, "b": 0.75 * size}, weights, list(each)) for each in groups]
    cost = rsp.Cost(0, deviation=deviation, within=[rsp.Budget(*each) for each in budgets])
    roads = cases.network([(n, n + 1) for n in range(7)], [], 0, 7)
    own = core_of(rsp.BudgetedProblem(roads, 0, 7, cost)).sums.sets[0]
    profile = profile_of(own, np.arange(7), 8)
    state, total = np.zeros(profile.width), 0.0
    for arc in range(7):
        total += profile.add(state, arc)
        worst = oracle.within_budgets(range(arc + 1), [0] * 7, deviation, budgets)
        assert total == pytest.approx(worst) if count == 1 else total <= worst * (1 + 1e-9)


@pytest.mark.parametrize("is_acyclic", [False, True])
def test_costs_made_not_negative_bound_every_way_on(is_acyclic):
    ends = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (0, 3), *[(2, 1)] * (not is_acyclic)]
    graph = core_of(rsp.BudgetedProblem(cases.network(ends, [], 0, 3), 0, 3, 1)).graph
    direction = SimpleNamespace(graph=graph, depth=graph.depths())
    arcs = list(zip(graph.tail.tolist(), graph.head.tolist(), strict=True))
    for seed in range(cases.DRAWS):
        costs = np.random.default_rng(seed).integers(-9, 5, len(graph)).astype(float)
        lifted, extra = _not_negative(direction, costs)
        assert lifted.min() >= 0
        for node in range(4):
            for path in map(list, oracle.simple_paths(arcs, node, graph.target)):
                assert lifted[path].sum() + extra[node] <= costs[path].sum() + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_layer_of_parallel_arcs_lets_the_rival_take_any_of_them(seed):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(0, 2, 9), np.arange(9) % 2
    lower, values = rng.random(9), rng.random((1, 2))
    upper, stage = lower + rng.random(9), SimpleNamespace(tail=tail, head=head, width=2)
    labels = _extended(values, np.zeros(9, dtype=int), np.arange(9), stage, lower, upper)
    for taken, node in itertools.product(range(9), range(2)):
        leads = values[0, tail] - np.where(np.arange(9) == taken, upper, lower)
        assert labels[taken, node] == pytest.approx(upper[taken] + leads[head == node].max())


@pytest.mark.parametrize("risk", cases.RISKS)
def test_each_risk_has_true_bounds_in_a_small_unit(risk):
    ends = cases.grid(3)[["tail", "head"]].to_numpy().tolist()
    for seed in range(6):
        values = np.random.default_rng(seed).integers(1, 20, (len(ends), 2)) / 2**10
        case = cases.scenarios([(*e, *v) for e, v in zip(ends, values, strict=True)], 0, 8, risk)
        with tuned(**LOW | {"scenarios": {"own_paths_offered": 0, "labels_for_a_warm_start": 0}}):
            case.check(rsp.solve(case.problem, "labeling"), size=2**-10)
        (tracker := Tracker(core_of(case.problem), wanted=10**9)).discard_from(1.0)
        rows = {*kind_of(tracker.core).rows_below(tracker).tolist()}
        found = {tuple(path.tolist()) for _, path in tracker.found}
        below = (path for path, value in case.values.items() if value < 0.99)
        assert all(path in found or rows.issuperset(path) for path in below)


def test_the_noise_of_a_reduced_cost_is_only_a_rounding_error_of_what_was_moved():
    rows = Rows(csr_array([[4e6, 0.0]]), np.array([1.0]), np.array([np.inf]))
    prices = Prices.at(np.array([0.5]), rows, np.array([3.0, 5.0]), 0.0, [])
    assert prices.costs.tolist() == [3 - 2e6, 5]
    assert prices.noise == pytest.approx([2e-3, 0], rel=1e-3)


@pytest.mark.parametrize("name", ["cap", "groups", "ellipsoid"])
def test_labels_with_a_set_find_an_optimum_just_below_the_cutoff(name):
    few_rounds = tuning_of(budgeted={"rounds_before_labels": 3})
    for seed, on in itertools.product(range(cases.DRAWS), ["resource", "both"]):
        case = uncertain.case(name, on, seed)
        if (best := float(min(case.values.values(), default=0))) > 0:
            tracker = Tracker(core_of(case.problem), tuning=few_rounds)
            tracker.discard_from(1.001 * best)
            kind_of(tracker.core).price(tracker, 1)
            assert tracker.objective == pytest.approx(best)


def test_a_deadline_is_not_infeasible_because_no_first_path_keeps_the_limits():
    """Only the third road keeps both, and no prices make it the shortest."""
    limits = [rsp.Resource(use, 6, name=f"r{use[0]}") for use in ([10, 0, 6], [0, 10, 6])]
    roads, days = cases.network([(0, 1)] * 3, [], 0, 1), np.array([[1, 2], [2, 1], [5, 7]])
    problem = rsp.ScenarioProblem(roads, 0, 1, days, "quantile", resources=limits)
    with tuned(scenarios={"labels_for_a_warm_start": 0}):
        assert rsp.solve(problem, "labeling").objective == 7
