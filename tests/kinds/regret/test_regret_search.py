"""The searches for regret: layers, corridors, rings and the hand-over to the MILP."""

import itertools
import random
from types import SimpleNamespace

import cases
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from tuned import tuned

import robustsp as rsp
from robustsp.kinds.regret.layered import Layers, _extended, label_layers
from robustsp.kinds.regret.sides import Sides
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker


@pytest.mark.parametrize("seed", range(6))
def test_corridors_and_layers_on_call_change_no_optimum_of_a_larger_grid(seed):
    trip, rng = cases.two_way_grid(12), np.random.default_rng(seed)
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
    result = rsp.solve(rsp.RegretProblem(*cases.two_way_grid(10), 0.1, 0.2), time_limit=60)
    assert result.status == "optimal" and result.objective == pytest.approx(1.8)
    assert result.stats["nodes"] < 100


def test_layers_that_lack_a_rival_give_only_a_bound():
    roads = pd.DataFrame({"tail": [0, 0, 0], "head": [1, 1, 1]})
    tracker = Tracker(core := core_of(rsp.RegretProblem(roads, 0, 1, [15, 15, 10], 20)))
    layers = Layers.find(Sides.of(core).keep(np.array([True, True, False])), tracker)
    assert label_layers(layers, tracker, lacks_rivals=True)
    assert (tracker.objective, tracker.bound) == (10, 5)


def test_branching_that_stalls_hands_over_to_the_milp():
    no_layers = {"labels_in_a_layer_of_candidates": ()}
    problem = rsp.RegretProblem(*cases.two_way_grid(7), 0.1, 0.2)
    with tuned(regret=no_layers):
        assert rsp.solve(problem).solver is None
    with tuned(regret=no_layers | {"nodes_of_a_stall": 1}):
        result = rsp.solve(problem)
    assert (result.status, result.solver) == ("optimal", "highs")
    assert result.objective == pytest.approx(1.2)


def test_auto_recognises_layers_under_any_names_and_order():
    problem = rsp.generate("K-102-20-0.9-5", 1)
    table = problem.network.arcs.sample(frac=1, random_state=0)
    table[["tail", "head"]] = table[["tail", "head"]].map(lambda node: f"n{node * 7919 % 1009}")
    result = rsp.solve(
        rsp.RegretProblem(table, f"n{7919 % 1009}", f"n{102 * 7919 % 1009}", "lower", "upper")
    )
    assert result.objective == pytest.approx(rsp.solve(problem, "mip").objective)
    assert result.stats["labels"] > 0
    assert "reduction" not in result.stats["seconds"]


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


@pytest.mark.parametrize("deepest", [0, 1, 60])
@given(seed=st.integers(0, 2**32))
def test_oracle_branching_is_exact_by_rings_and_by_prefixes(deepest, seed):
    """Two-way grids with wide intervals and many zeros, where the root leaves a gap."""
    rng, ends = (
        random.Random(seed),
        nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)).to_directed().edges,
    )
    lows = [rng.choice([0, 0, 1, 2]) for _ in ends]
    arcs = [
        (*pair, low, low + rng.choice([0, 7, 8, 9, 9.5]))
        for pair, low in zip(ends, lows, strict=True)
    ]
    case = cases.regret(arcs, rng.choice([0, 4]), rng.choice([7, 11]))
    with tuned(regret={"deepest_ring": deepest, "arcs_for_a_solver": 12}):
        for way in ("oracle-branching", "mip"):
            case.check(rsp.solve(case.problem, way))
        case.check(rsp.solve(case.problem, "oracle-branching", reduce=False))
