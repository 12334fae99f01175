"""Several paths in one model, against listing all their combinations."""

import json
import math
import random

import cases
import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from random_models import trial
from tuned import LOW, tuned

import robustsp as rsp

native = pytest.mark.parametrize("solver", cases.SOLVERS)


@pytest.mark.parametrize("corridors", [False, True])
@native
def test_random_models_of_mixed_kinds(solver, corridors):
    spied, results = ["colgen.arc_fixing:ArcFixing.choose"], []
    soon_in_corridors = LOW["engine"] | {"most_rises": 3, "work_for_a_bound": 100}
    with tuned(*spied, engine=soon_in_corridors if corridors else {}) as calls:
        for seed in range(cases.DRAWS):
            results += trial(f"{solver}{corridors}{seed}", solver, "apart", changes=0)
    assert sum(each.stop_reason == "finished" for each in results) >= 0.9 * len(results)
    assert bool(calls.total()) == corridors


@pytest.mark.parametrize("solver", cases.EXECUTABLE_SOLVERS + cases.COMMERCIAL_SOLVERS)
def test_on_the_other_solvers(solver):
    results = [trial(f"{solver}{seed}", solver, "apart", changes=0)[0] for seed in range(6)]
    assert sum(each.stop_reason == "finished" for each in results) >= 5


def with_blocks(*problems, formulation="strong"):
    model = pyo.ConcreteModel()
    model.trip = pyo.Block(
        range(len(problems)), rule=lambda block, n: rsp.add_path(block, problems[n], formulation)
    )
    return model, *model.trip.values()


@pytest.fixture
def pair(samples):
    """A main path and a disjoint spare, whose best regrets are 14 and 25."""
    model, main, spare = with_blocks(samples["regret"], samples["regret"])
    model.apart = pyo.Constraint(range(18), rule=lambda m, row: main.x[row] + spare.x[row] <= 1)
    model.goal = pyo.Objective(expr=main.value + 0.3 * spare.value)
    return model


@cases.every_kind
@pytest.mark.parametrize("seed", range(1, 9))
def test_value_and_usage_hold_the_truth_after_a_solve(kind, seed):
    """Nothing in this objective presses on either."""
    case = cases.limited_case(kind, random.Random(seed))
    model, block = with_blocks(case.problem)
    model.goal = pyo.Objective(expr=rsp.path_sum(block, 1), sense=pyo.maximize)
    result = rsp.solve_model(model)
    assert result.objective == max(map(len, case.values), default=None)
    for found in result.paths.values():
        assert pyo.value(block.value) == pytest.approx(
            float(case.values[tuple(found.arcs)]), abs=1e-9
        )
        worst = {name: use["worst"] for name, use in found.usage.items()}
        assert {name: pyo.value(use) for name, use in block.usage.items()} == pytest.approx(worst)


@cases.every_kind
@pytest.mark.parametrize("seed", range(4))
def test_a_limit_on_the_use_of_a_resource_that_has_none(kind, seed):
    rng = random.Random(seed)
    case = cases.grid_case(kind, rng)
    uses = [(*arc[:2], rng.randint(0, 9), rng.randint(0, 9)) for arc in case.arcs]
    free = rsp.Resource([u[2] for u in uses], deviation=[u[3] for u in uses], gamma=1.5, name="u")
    model, block = with_blocks(
        cases.remade(case.problem, resources=[*case.problem.resources, free])
    )
    model.goal, model.cap = (
        pyo.Objective(expr=block.value),
        pyo.Constraint(expr=block.usage["u"] <= 33),
    )
    kept = {p: v for p, v in case.values.items() if cases.oracle.robust_use(uses, p, 2, 1.5) <= 33}
    with tuned(engine=LOW["engine"] if seed % 2 else {}):
        cases.Case(case.problem, kept, case.arcs).check(rsp.solve_model(model))


@native
@cases.every_kind
@pytest.mark.parametrize("push", ["maximise", "negative weight", "at least", "equality"])
def test_slack_never_comes_back_as_an_answer(kind, push, solver):
    case = cases.varied(kind, 1)
    values = sorted({float(value) for value in case.values.values()})
    model, block = with_blocks(case.problem)
    if push in ("maximise", "negative weight"):
        sign = 1 if push == "maximise" else -1
        model.goal = pyo.Objective(expr=sign * block.value, sense=pyo.maximize if sign > 0 else 1)
    else:
        between = (values[0] + values[1]) / 2
        model.push = pyo.Constraint(
            expr=(between, block.value, between if push == "equality" else None)
        )
        model.goal = pyo.Objective(expr=block.value)
    with pytest.raises(rsp.InputError, match=r"pushing trip\[0\].value up"):
        rsp.solve_model(model, solver)


def test_nor_does_slack_in_a_use_or_in_a_built_model_inside_another(samples):
    model, block = with_blocks(samples["budgeted"])
    model.goal = pyo.Objective(expr=block.value - 0.1 * block.usage["time"])
    with pytest.raises(rsp.InputError, match=r"pushing trip\[0\].usage\[time\] up"):
        rsp.solve_model(model)
    outer = pyo.ConcreteModel()
    outer.inner = rsp.build_model(samples["regret"])
    outer.inner.objective.sense = pyo.maximize
    with pytest.raises(rsp.InputError, match=r"pushing inner.objective up"):
        rsp.solve_model(outer)


@native
@cases.every_kind
def test_a_push_that_gains_nothing_is_solved(samples, kind, solver):
    model, block = with_blocks(samples[kind])
    model.copy, model.tens = pyo.Var(), pyo.Var(domain=pyo.Integers)
    model.same = pyo.Constraint(expr=model.copy == block.value)
    model.rounded = pyo.Constraint(expr=(0, block.value - 10 * model.tens, 9.99))
    model.floor = pyo.Constraint(expr=block.value >= 1)
    model.goal = pyo.Objective(expr=model.copy)
    result = rsp.solve_model(model, solver, warm_start=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cases.OPTIMA[kind]))
    assert model.tens.value == cases.OPTIMA[kind] // 10


def test_a_value_with_no_worst_case_may_be_maximised(roads):
    model, block = with_blocks(rsp.BudgetedProblem(roads, "Depot", "Port", 1))
    model.goal = pyo.Objective(expr=block.value, sense=pyo.maximize)
    arcs = list(roads.arcs[["tail", "head"]].itertuples(index=False))
    longest = max(map(len, cases.oracle.simple_paths(arcs, "Depot", "Port")))
    assert rsp.solve_model(model).objective == longest


def test_a_built_model_inside_another_has_no_detached_cycle():
    problem = rsp.generate("grid", rows=6, seed=1)
    outer, inner = rsp.build_model(problem), rsp.build_model(problem)
    inner.visit = pyo.Constraint(expr=rsp.visits(inner, 5) == 1)
    outer.second = inner
    inner.objective.deactivate()
    outer.objective.expr += inner.objective.expr
    assert rsp.solve_model(outer).status == "infeasible"
    inner.visit.deactivate()
    result = rsp.solve_model(outer)
    assert (result.objective, list(result.paths)) == (2 * 363, ["budgeted", "second"])


def test_clones_and_deactivated_blocks(pair):
    for copy in (pair.clone(), pair.clone().clone()):
        assert rsp.solve_model(copy).objective == pytest.approx(21.5)
        copy.trip[1].deactivate()
        result = rsp.solve_model(copy)
        assert (result.objective, list(result.paths)) == (14, ["trip[0]"])
        assert result.path == result.paths["trip[0]"].path
    assert pair.trip[0].x[0].value is None


def test_a_model_with_no_path_is_a_plain_milp(samples):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    model.room = pyo.Constraint(expr=3 * model.n[0] + 5 * model.n[1] <= 14)
    model.goal = pyo.Objective(expr=4 * model.n[0] + 7 * model.n[1], sense=pyo.maximize)
    result = rsp.solve_model(model)
    assert (result.status, result.objective, result.paths, result.path) == ("optimal", 19, {}, None)
    assert (model.n[0].value, model.n[1].value, len(result.to_frame())) == (3, 1, 0)
    model.odd = pyo.Constraint(expr=2 * model.n[0] == 3)
    assert rsp.solve_model(model).message.startswith("no solution keeps all the constraints")


def test_the_ends_count_as_visited_and_a_path_may_be_empty(roads):
    stay, trip = (rsp.BudgetedProblem(roads, "Mill", end, "toll") for end in ("Mill", "Port"))
    model, first, second = with_blocks(stay, trip)
    model.rules = pyo.ConstraintList()
    for block, node, count in [
        (first, "Mill", 1),
        (first, "Port", 0),
        (second, "Mill", 1),
        (second, "Port", 1),
        (second, "Depot", 0),
    ]:
        model.rules.add(rsp.visits(block, node) == count)
    model.goal = pyo.Objective(expr=first.value + second.value)
    with tuned(engine=LOW["engine"]):
        assert rsp.solve_model(model).objective == rsp.solve(trip).objective
    model.rules.add(rsp.visits(second, "Mill") == 0)
    assert rsp.solve_model(model).status == "infeasible"


def test_mistakes_name_the_block(pair, samples, roads):
    problem, main = samples["regret"], pair.trip[0]
    pair.own = pyo.Block()
    pair.own.rival = pyo.Var()
    for mistake, cause in [
        (lambda: rsp.add_path(main, problem), r"trip\[0\] has a path already"),
        (lambda: rsp.add_path(pair.trip, problem), "trip is indexed"),
        (lambda: rsp.add_path(pyo.Block(), problem), "is not constructed"),
        (lambda: rsp.add_path(pair.own, problem), "own has a component called rival"),
        (lambda: rsp.add_path(problem, main), "needs a Pyomo Block first"),
        (lambda: rsp.visits(main, "Fery"), r"trip\[0\]: .*Did you mean 'Ferry'"),
        (lambda: rsp.visits(pair, "Ferry"), "has no path; give it one with add_path"),
        (lambda: rsp.path_sum(main, "tol"), r"trip\[0\]: .*'toll'"),
        (lambda: rsp.path_sum(main, [math.inf] * 18), "infinite"),
        (lambda: rsp.solve_model(problem), "expected a Pyomo model"),
    ]:
        with pytest.raises(rsp.InputError, match=cause):
            mistake()
    assert list(pair.own.component_map()) == ["rival"]
    pair.goal.deactivate()
    with pytest.raises(rsp.InputError, match=r"one active objective.*trip\[0\].value"):
        rsp.solve_model(pair)
    model, *_ = with_blocks(problem, problem.between("Port", "Depot"))
    model.goal = pyo.Objective(expr=0)
    assert rsp.solve_model(model).message == "trip[1]: no route from 'Port' to 'Depot'"


def test_several_paths_are_shown_and_exported(pair, tmp_path):
    result = rsp.solve_model(pair)
    assert (result.path, result.arcs, list(result.paths)) == (None, None, ["trip[0]", "trip[1]"])
    data, frame = json.loads(json.dumps(result.to_dict())), result.to_frame()
    for name, found in result.paths.items():
        assert data["paths"][name]["path"] == found.path and " -> ".join(found.path) in str(result)
        assert frame[frame["path"] == name]["head"].tolist() == found.path[1:]
    labels = [text.get_text() for text in rsp.plot_path(result).get_legend().get_texts()]
    assert labels == ["trip[0]: largest regret 14", "trip[1]: largest regret 25"]
    for ending in ("lp", "mps"):
        rsp.export_model(pair, path := tmp_path / f"pair.{ending}")
        highs = highspy.Highs()
        highs.silent(), highs.readModel(str(path)), highs.run()
        assert highs.getObjectiveValue() == pytest.approx(21.5)


def test_paths_on_two_networks_share_one_map(tmp_path):
    places = {"a": (11, 55), "b": (11.1, 55), "c": (11.2, 55.1)}
    road, rail = (
        rsp.Network(pd.DataFrame(ends, columns=["tail", "head"]), coordinates=places)
        for ends in ([("a", "b"), ("b", "c")], [("c", "a"), ("a", "c")])
    )
    model, *blocks = with_blocks(*(rsp.BudgetedProblem(each, "a", "c", 1) for each in (road, rail)))
    model.goal = pyo.Objective(expr=sum(block.value for block in blocks))
    rsp.write_map(result := rsp.solve_model(model), tmp_path / "both.geojson")
    features = json.loads((tmp_path / "both.geojson").read_text())["features"]
    assert [each["properties"]["arcs"] for each in features] == [[0, 1], [1]]
    assert features[1]["geometry"]["coordinates"] == [[11, 55], [11.2, 55.1]]
    assert len(rsp.plot_path(result).get_legend().get_texts()) == 2


@native
@pytest.mark.parametrize("unit", [1e4, 1e6])
def test_the_worse_of_two_large_values_takes_few_solves(solver, unit):
    """Beside such values, a variable taken to be near 1 would make its rows look like big Ms."""
    rng, arcs, model = np.random.default_rng(0), cases.grid(4), pyo.ConcreteModel()
    trips = [
        rsp.ScenarioProblem(arcs, 0, 15, unit * rng.uniform(1, 9, (len(arcs), 3)), "worst"),
        rsp.BudgetedProblem(arcs, 0, 15, rng.uniform(1, 9, len(arcs))),
    ]
    model.trip = pyo.Block([0, 1], rule=lambda block, n: rsp.add_path(block, trips[n]))
    model.worse = pyo.Var()
    model.above = pyo.Constraint([0, 1], rule=lambda m, n: m.worse >= m.trip[n].value)
    model.goal = pyo.Objective(expr=model.worse)
    result = rsp.solve_model(model, solver, time_limit=3)
    assert result.status == "optimal" and result.stats["solves"] < 5
    assert result.objective == pytest.approx(rsp.solve(trips[0]).objective)


@native
def test_a_small_variable_beside_a_large_value_keeps_its_precision(solver):
    values = 1e7 * np.random.default_rng(0).uniform(1, 9, (len(arcs := cases.grid(2)), 3))
    model = rsp.build_model(rsp.ScenarioProblem(arcs, 0, 3, values, "worst"))
    model.share = pyo.Var(domain=pyo.NonNegativeReals)
    model.small = pyo.Constraint(expr=model.share <= 0.5)
    model.beside = pyo.Constraint(expr=model.share <= model.objective.expr)
    model.objective.expr = -model.share
    result = rsp.solve_model(model, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.5))
