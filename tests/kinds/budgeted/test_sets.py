"""Budgets and ellipsoids, against listing all paths."""

import itertools
import json
import math
import runpy
import tomllib

import cases
import numpy as np
import oracle
import pandas as pd
import pyomo.environ as pyo
import pytest
import uncertain
from tuned import LOW, tuned, tuning_of

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds import kind_of
from robustsp.kinds.budgeted.sets.profiles import profile_of
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

every_set = pytest.mark.parametrize("name", uncertain.SETS)
everywhere = pytest.mark.parametrize("on", ["cost", "resource", "both"])


@every_set
@everywhere
def test_the_search_finds_the_best_path(name, on):
    for seed in range(cases.DRAWS // 2):
        case = uncertain.case(name, on, seed)
        case.check(rsp.solve(case.problem))
        case.check(rsp.solve(case.problem, "threshold"))
        with tuned(**LOW | {"budgeted": LOW["budgeted"] | {"rounds_before_labels": 1}}):
            case.check(rsp.solve(case.problem, "threshold"))


@every_set
@everywhere
@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_the_milp_finds_the_best_path(name, on, solver):
    for seed in range(1 - cases.SOLVERS.index(solver), cases.DRAWS // 6, 2):
        case = uncertain.case(name, on, seed)
        case.check(rsp.solve(case.problem, "mip", solver))
        for formulation in ("strong", "textbook"):
            case.check(
                rsp.solve(case.problem, "mip", solver, formulation=formulation, **cases.BARE)
            )


@every_set
@pytest.mark.parametrize("kind", ["regret", "moment", "scenarios"])
def test_a_set_serves_the_resources_of_other_kinds(name, kind):
    for seed in range(cases.DRAWS // 8):
        case = uncertain.case(name, kind, seed)
        case.check(rsp.solve(case.problem))
        case.check(rsp.solve(case.problem, "mip", cases.SOLVERS[seed % 2], **cases.BARE))


@every_set
def test_the_best_paths_come_in_order(name):
    for seed in range(cases.DRAWS // 6):
        case = uncertain.case(name, ["cost", "both"][seed % 2], seed)
        found = [each.objective for each in rsp.best_paths(case.problem, 4)]
        assert found == pytest.approx(sorted(case.values.values())[:4])


@every_set
def test_two_disjoint_paths_with_a_set(name):
    for seed in range(cases.DRAWS // 6):
        case, model = uncertain.case(name, ["cost", "both"][seed % 2], seed), pyo.ConcreteModel()
        model.trip = pyo.Block([0, 1], rule=lambda block, _, c=case: rsp.add_path(block, c.problem))
        first, second = model.trip.values()
        rows = range(len(case.arcs))
        model.apart = pyo.Constraint(rows, rule=lambda m, row: sum(m.trip[:].x[row]) <= 1)
        model.goal = pyo.Objective(expr=first.value + 0.5 * second.value)
        both = case.values.items()
        totals = [a + b / 2 for p, a in both for q, b in both if not set(p) & set(q)]
        found = rsp.solve_model(model, cases.SOLVERS[1 - seed % 2])
        assert found.status == ("optimal" if totals else "infeasible")
        assert not totals or found.objective == pytest.approx(min(totals))


@every_set
def test_a_problem_file_keeps_the_set(name, tmp_path):
    for seed in range(4):
        case = uncertain.case(name, "both", seed)
        rsp.write_problem(case.problem, tmp_path / "p.json")
        case.check(rsp.solve(rsp.read_problem(tmp_path / "p.json")))


def test_problem_files_of_format_3_still_open(root):
    result = rsp.solve(rsp.read_problem(root / "tests/formats/sets-3.json"))
    assert (result.objective, result.usage["toll"]["worst"]) == pytest.approx((37, 12.59017))


@pytest.fixture
def roads(root):
    network = rsp.read_network(root / "instances/roads.csv")
    network.arcs["side"] = ["north", "south"] * 9
    return network


def trip(roads, within, **more):
    cost = rsp.Cost("time", **{"deviation": "delay", "within": within} | more)
    return rsp.BudgetedProblem(roads, "Depot", "Port", cost)


def test_a_plain_budget_is_a_gamma(roads, tmp_path):
    rsp.write_problem(trip(roads, rsp.Budget(2), gamma=3), tmp_path / "a.json")
    rsp.write_problem(trip(roads, None, gamma=2), tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()


def test_the_frame_shows_the_arcs_that_hurt(roads):
    result = rsp.solve(trip(roads, rsp.Budget(5, weights="delay")))
    frame = result.to_frame()
    assert (frame["time"] + frame["delay"] * frame["cost_fraction"]).sum() == result.objective
    assert frame["cost_fraction"].between(0, 1).all() and result.objective > frame["time"].sum()


BAD = {
    "no limit called 'south'": lambda: rsp.Budget({"north": 1}, by="side"),
    "group is missing": lambda: rsp.Budget(1, by=["a", None] * 9),
    "must not be negative": lambda: rsp.Budget(1, weights=np.r_[-1, np.ones(17)]),
    r"the shape \(3, 2\)": lambda: rsp.Ellipsoid(1, np.ones((3, 2))),
    "stands alone": lambda: [rsp.Ellipsoid(1), rsp.Budget(1)],
    "needs the groups": lambda: rsp.Budget({"north": 1}),
    "radius": lambda: rsp.Ellipsoid(-1),
    "limit of a Budget": lambda: rsp.Budget(math.nan),
    "must be a Budget": lambda: 3,
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_set_is_refused(roads, cause):
    with pytest.raises(rsp.InputError, match=cause):
        trip(roads, BAD[cause]())


def test_what_knows_only_gamma_refuses_a_set(roads):
    within = rsp.Ellipsoid(1, ["toll"])
    limit = rsp.Resource("time", 99, deviation="delay", within=within)
    problem = rsp.BudgetedProblem(roads, "Depot", "Port", "toll", limit)
    for call in [
        lambda: rsp.solve(problem, "sequential"),
        lambda: rsp.sweep_gamma(problem, [1], sampler=lambda *_: None),
        lambda: rsp.bertsimas_sim_bound(problem, rsp.solve(problem)),
        lambda: rsp.failure_probability(problem, rsp.solve(problem)),
        lambda: rsp.RouteProblem(roads, "Depot", "Port", "toll", limit),
    ]:
        with pytest.raises(rsp.InputError, match="Ellipsoid"):
            call()


@pytest.mark.parametrize(
    ("flags", "table"),
    [
        ("--budget time=5 --weights time=delay", '{ limit = 5, weights = "delay" }'),
        (
            "--budget cost=north:1,south:0.5 --by cost=side",
            '{ limit = { north = 1, south = 0.5 }, by = "side" }',
        ),
        (
            "--ellipsoid time=2 --factors time=toll,best",
            '{ radius = 2, factors = ["toll", "best"] }',
        ),
    ],
)
def test_the_command_and_a_config_state_a_set(roads, tmp_path, capsys, flags, table):
    given = tomllib.loads(f"set = {table}")["set"]
    best = rsp.solve(trip(roads, (rsp.Budget if "limit" in given else rsp.Ellipsoid)(**given)))
    roads.arcs.to_csv(file := tmp_path / "roads.csv", index=False)
    query = f"--source Depot --target Port --cost time --deviation time=delay --json {flags}"
    assert run(["budgeted", str(file), *query.split()]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == best.objective
    (tmp_path / "c.toml").write_text(
        'version = 1\n[[instances]]\nnetwork = "roads.csv"\nproblem = "budgeted"\n'
        'pairs = [["Depot", "Port"]]\n'
        f'parameters = {{ cost = "time", cost_deviation = "delay", cost_within = {table} }}\n'
        '[[methods]]\nname = "auto"\n'
    )
    rows = rsp.run_experiment(tmp_path / "c.toml", tmp_path / "out")
    assert rows["objective"].tolist() == [best.objective]


def test_all_factors_give_the_observed_standard_deviation(roads, root):
    days = rsp.observed_scenarios(roads, root / "instances/roads-days.csv")
    fitted = rsp.fit_observations(roads, days, factors=18)
    within = rsp.Ellipsoid(2, [f"factor{n + 1}" for n in range(18)])
    cost = rsp.Cost("mean", deviation="own_std", within=within)
    result = rsp.solve(rsp.BudgetedProblem(fitted, "Depot", "Port", cost))
    totals = days.iloc[result.arcs].sum()
    assert result.objective == pytest.approx(totals.mean() + 2 * totals.std())
    table = rsp.compare_models(roads, days, [("Depot", "Port")], models=["ellipsoid"])
    assert table.loc["ellipsoid", "proved"] == 1


def test_the_ensta_problems_have_their_published_optima(root, data):
    problem_of = runpy.run_path(str(root / "models/weighted_budget.py"))["problem_of"]
    published = pd.read_csv(data / "ensta/optima.csv").query("here == 1")
    for file, optimum in zip(published["file"][::3], published["optimum"][::3], strict=True):
        result = rsp.solve(problem_of((data / "ensta" / file).read_text()))
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))


units = pytest.mark.parametrize("unit", [2**-10, 2**10])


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
