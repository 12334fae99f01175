"""Subset-row duals against listing all routes, and local search."""

import itertools
import json
import pickle
import random
import runpy
from dataclasses import replace

import cases
import oracle
import pyomo.environ as pyo
import pytest
from tuned import LOW, tuned, tuning_of

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.local_search import LocalSearch
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker


def case_of(seed):
    """Every other one is a round trip on a complete graph, where sweeps last."""
    rng = random.Random(seed)
    if seed % 2:
        case = rng.choice([cases.random_route(rng), cases.varied("route", seed)])
    else:
        ends = itertools.permutations(range(6), 2)
        arcs = [(*pair, *(rng.randint(1, n) for n in (9, 2, 4, 2))) for pair in ends]
        case = cases.route(
            arcs, 0, 0, rng.randint(8, 16), {v: rng.randint(4, 14) for v in range(6)}
        )
    nodes, size = case.problem.network.nodes, max(abs(arc[2]) for arc in case.arcs) or 1
    subsets = {
        tuple(rng.sample(nodes, min(rng.choice([2, 3, 3, 5]), len(nodes)))): size
        * rng.choice([0, 0.05, 0.3])
        for _ in range(rng.choice([1, 3, 6, 150]))
    }
    problem = case.problem.with_costs(subsets=subsets)
    return replace(case, problem=problem, values=oracle.with_fees(case.values, case.arcs, subsets))


def test_labels_pay_the_fees():
    for seed in range(cases.DRAWS):
        case = case_of(seed)
        case.check(rsp.solve(case.problem, "labeling"))
        with tuned(**LOW):
            case.check(rsp.solve(case.problem, "labeling"))
            priced = rsp.price(case.problem, below=0, exact=True)
        costs = [float(case.values[tuple(each.arcs)]) for each in priced.paths]
        assert priced.proved and [each.objective for each in priced.paths] == pytest.approx(costs)
        best = float(min(case.values.values(), default=0))
        assert min(costs, default=0) == pytest.approx(min(best, 0))


@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_the_model_pays_them(solver):
    for seed in range(cases.DRAWS // 3):
        case, model = case_of(seed), pyo.ConcreteModel()
        case.check(rsp.solve(case.problem, "mip", solver, **cases.BARE))
        model.trip = pyo.Block(rule=lambda block, _, c=case: rsp.add_path(block, c.problem))
        model.goal = pyo.Objective(expr=model.trip.value)
        case.check(rsp.solve_model(model, solver))


def test_files_and_the_command_hold_them(root, save, tmp_path, capsys):
    rsp.write_problem((case := case_of(0)).problem, path := tmp_path / "p.json")
    case.check(rsp.solve(rsp.read_problem(path)))
    assert rsp.solve(rsp.read_problem(root / "tests/formats/subsets-3.json")).objective == -1.5
    legs = save("u,v,cost\nD,A,-1\nA,B,-1\nB,D,-1\nA,D,0\n")
    fees = save("subset,node,fee\n1,A,1.5\n1,B,1.5\n", "fees.csv")
    query = f"route {legs} --source D --target D --cost cost --subsets {fees} --json"
    assert run(query.split()) == 0 and json.loads(capsys.readouterr().out)["objective"] == -1.5


@pytest.mark.parametrize(
    ("subsets", "cause"),
    [({(1, 2): -1}, "sign"), ({(1, 1): 1}, "twice"), ({(1, 99): 1}, "99"), ({1: 1}, "tuple")],
)
def test_bad_subsets_are_refused(subsets, cause):
    with pytest.raises(rsp.InputError, match=cause):
        case_of(0).problem.with_costs(subsets=subsets)


def test_a_column_is_a_whole_evaluation():
    trip = rsp.generate("vehicles", customers=8, gamma=1).with_costs(prizes={3: 99, 7: 99})
    column = rsp.price(trip).paths[0]
    whole = trip.evaluate(column.arcs)
    assert (column.usage, column.worst_case) == (whole.usage, whole.worst_case)
    assert whole == column == pickle.loads(pickle.dumps(column)) and repr(whole) == repr(column)


def searched(problem, start):
    core = core_of(problem)
    tracker = Tracker(core, tuning=tuning_of(route={"most_idle_kicks": 40}))
    tracker.offer(core.in_travel_order(start))
    LocalSearch(Direction.of(core), core.costs, tracker).run(0.0)
    return tracker


def test_local_search_keeps_every_rule_and_mostly_ends_at_the_optimum():
    hits = []
    for seed in range(cases.DRAWS // 2):
        (problem, optimum), case = cases.long_route(random.Random(seed), 8), case_of(seed)
        first = min(
            problem.network.nodes[1:], key=lambda v: not problem.evaluate(path=[0, v, 0]).feasible
        )
        hits.append(
            searched(problem, problem.evaluate(path=[0, first, 0]).arcs).objective == optimum
        )
        if case.values:
            found = searched(case.problem, max(case.values, key=case.values.get))
            assert found.objective == pytest.approx(float(case.values[tuple(found.rows)]))
    assert sum(hits) >= 0.7 * len(hits)


def test_branch_and_price_reaches_a_published_optimum(root, data):
    plan = runpy.run_path(str(root / "models/branch_and_price.py"))["plan"]
    assert plan(rsp.read_problem(data / "routes/solomon/RC101.txt", customers=25))[0] == 461.1


def test_a_label_that_may_owe_a_fee_more_does_not_cut_off_anothers_extensions():
    fees = {(12, 8, 5): 20, (8, 9, 1): 20, (11, 16, 7): 5, (1, 15, 16): 20, (6, 12, 1): 20}
    fleet = rsp.generate("vehicles", 12, customers=16, width=200, gamma=0)
    problem = fleet.with_costs(subsets=fees | {(6, 9, 14): 5})
    assert rsp.solve(problem, "labeling").objective == pytest.approx(-80.6)
