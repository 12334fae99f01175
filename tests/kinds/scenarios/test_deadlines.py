"""The risks quantile and late against listing all paths; and promises."""

import json
import random

import cases
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds import kind_of
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

each_risk = pytest.mark.parametrize("risk", ["quantile", "late"])


def case_of(risk, seed):
    """Every other one is a grid with many scenarios, so that the search lasts."""
    rng = random.Random(seed)
    if seed % 2:
        return cases.scenario_case(rng, [risk])
    ends, count = cases.grid_case("moment", rng).arcs, rng.choice([5, 10, 20])
    arcs = [(*arc[:2], *rng.choices([0, 1, 2, 3, 5, 9, 30, 0.7], k=count)) for arc in ends]
    odds = rng.choice([[1] * count, [1, *rng.choices([0, 1, 2], k=count - 1)]])
    level, chances = rng.choice([0.2, 0.5, 0.8, 0.9]), [each / sum(odds) for each in odds]
    case = cases.scenarios(arcs, 0, 11, risk, level, chances=chances)
    return cases.with_resources(case, rng) if seed % 3 == 0 else case


@each_risk
def test_the_search_finds_the_best_paths(risk):
    for seed in range(2 * cases.DRAWS):
        case = case_of(risk, seed)
        case.check(rsp.solve(case.problem))
        with tuned(**LOW | {"scenarios": {"hardest_beyond_the_late": 1, "own_paths_offered": 0}}):
            case.check(rsp.solve(case.problem, "labeling", reduce=seed % 4 < 2))
        found = [each.objective for each in rsp.best_paths(case.problem, 3)]
        assert found == pytest.approx([*map(float, sorted(case.values.values())[:3])])


@each_risk
@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_the_milp_finds_the_best_path(risk, solver):
    for seed in range(cases.DRAWS // 2):
        case = case_of(risk, seed)
        case.check(rsp.solve(case.problem, "mip", solver, **cases.BARE if seed % 3 else {}))


@each_risk
def test_two_disjoint_paths(risk):
    for seed in range(cases.DRAWS // 6):
        case, model = case_of(risk, seed), pyo.ConcreteModel()
        model.trip = pyo.Block([0, 1], rule=lambda block, _, c=case: rsp.add_path(block, c.problem))
        rows = range(len(case.arcs))
        model.apart = pyo.Constraint(rows, rule=lambda m, row: sum(m.trip[:].x[row]) <= 1)
        model.goal = pyo.Objective(expr=model.trip[0].value + 0.5 * model.trip[1].value)
        both = case.values.items()
        totals = [a + b / 2 for p, a in both for q, b in both if not set(p) & set(q)]
        found = rsp.solve_model(model, cases.SOLVERS[seed % 2])
        assert found.status == ("optimal" if totals else "infeasible")
        assert not totals or found.objective == pytest.approx(float(min(totals)))


@each_risk
@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_one_vast_value_misleads_no_solver(risk, solver):
    arcs = [(0, 1, 1, 1, 1e30, 1), (0, 1, 3, 3, 3, 3), (1, 2, 1e12, 2, 2, 2), (1, 2, 4, 4, 4, 4)]
    case = cases.scenarios(arcs, 0, 2, risk, 0.7, chances=[0.25] * 4)
    case.check(rsp.solve(case.problem, "mip", solver, **cases.BARE))


def test_among_equally_late_paths_the_least_mean_is_kept():
    roads = pd.DataFrame({"u": 0, "v": 1, "a": [11, 9, 1, 5], "b": [11, 50, 30, 60]})
    result = rsp.solve(rsp.ScenarioProblem(roads, 0, 1, [*"ab"], "late", deadline=9))
    assert (result.arcs, result.objective, result.worst_case["scenarios"]) == ([2], 0.5, ["b"])
    for arguments in [{"risk": "late"}, {"deadline": 9}]:
        with pytest.raises(rsp.InputError, match="needs a deadline"):
            rsp.ScenarioProblem(roads, 0, 1, [*"ab"], **arguments)


@each_risk
def test_the_problem_file_and_the_comparison_know_it(risk, root, tmp_path):
    case = case_of(risk, 0)
    rsp.write_problem(case.problem, tmp_path / "p.json")
    case.check(result := rsp.solve(rsp.read_problem(tmp_path / "p.json")))
    assert len(rsp.plot_totals(result).lines) == 2
    roads, days = rsp.read_network(root / "instances/roads.csv"), root / "instances/roads-days.csv"
    table = rsp.compare_models(roads, days, [("Depot", "Port")], models=[risk])
    assert table.loc[risk, "broken"] <= 0.25 and table.loc[risk, "tail"] < 1


def test_a_file_of_format_3_with_a_deadline_still_opens(root):
    assert rsp.solve(rsp.read_problem(root / "tests/formats/late-3.json")).objective == 0.2


PARALLEL = pd.DataFrame({"u": [0] * 30, "v": 1})


@pytest.mark.parametrize(("count", "level"), [(24, 0.9), (30, 0.75)])
def test_promises_are_kept_as_often_as_they_say(count, level):
    """Thirty like roads, so that the best on some occasions is only lucky."""
    rng, network, kept, hoped = np.random.default_rng(0), rsp.Network(PARALLEL), [], []
    for seed in range(300):
        problem = rsp.ScenarioProblem(network, 0, 1, rng.random((30, count)), "quantile", level)
        made = rsp.promise(problem, level, seed=seed)
        kept.append(made.deadline)  # A uniform total is below x with the chance x.
        hoped.append(made.result.objective)
    assert made.level >= level and np.mean(kept) == pytest.approx(made.level, abs=0.02)
    assert np.mean(hoped) < level - 0.1


def test_a_promise_refuses_too_few_occasions_and_its_own():
    values = np.random.default_rng(0).random((30, 40))
    problem = rsp.ScenarioProblem(PARALLEL, 0, 1, values[:, :9])
    made = rsp.promise(problem, 0.9, values[:, 9:28])
    assert made.deadline == np.sort(values[made.result.arcs[0], 9:28])[17]
    assert (made.level, made.occasions) == (0.9, 19) and "on 90 % of occasions" in str(made)
    for cause, given in [
        ("10 scenarios", None),
        ("9 occasions", values[:, 9:17]),
        ("own", values[:, 8:]),
    ]:
        with pytest.raises(rsp.InputError, match=cause):
            rsp.promise(problem, 0.9, given)
    fitted = rsp.fit_observations(PARALLEL, values)
    with pytest.raises(rsp.InputError, match="fitted on these very"):
        rsp.promise(rsp.BudgetedProblem(fitted, 0, 1, "nominal"), 0.9, values)


def test_the_command_promises_for_one_pair_and_for_a_file(root, save, tmp_path, capsys):
    roads, days = (str(root / f"instances/{name}.csv") for name in ("roads", "roads-days"))
    network = rsp.read_network(roads)
    problem = rsp.ScenarioProblem(network, "Depot", "Port", rsp.observed_scenarios(network, days))
    made, query = (
        rsp.promise(problem, 0.8),
        ["scenarios", roads, "--scenarios", days, "--promise=0.8"],
    )
    assert run([*query, "--source=Depot", "--target=Port", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["promise"]["deadline"] == made.deadline
    pairs = save("source,target\nDepot,Port\nPort,Depot\n")
    for _ in ("once", "resumed"):
        assert run([*query, f"--pairs={pairs}", f"--out={tmp_path / 'out.csv'}"]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["deadline"].fillna(0).tolist() == [made.deadline, 0]


def test_a_first_look_that_meets_no_path_within_the_limits_proves_nothing():
    """Half of each of the first two arcs keeps both limits, so no price leads to the third."""
    arcs = cases.network([(0, 1, 1, 0, 10), (0, 1, 1, 10, 0), (0, 1, 9, 6, 6)], "tab")
    limits = [rsp.Resource(name, 6) for name in "ab"]
    problem = rsp.ScenarioProblem(arcs, 0, 1, ["t"], "quantile", resources=limits)
    tracker = Tracker(core_of(problem))
    kind_of(tracker.core).first_path(tracker)
    assert tracker.rows is None and tracker.bound <= 9
    assert rsp.solve(problem).objective == 9


def test_a_deadline_is_not_infeasible_because_no_first_path_keeps_the_limits():
    """Only the third road keeps both, and no prices make it the shortest."""
    limits = [rsp.Resource(use, 6, name=f"r{use[0]}") for use in ([10, 0, 6], [0, 10, 6])]
    roads, days = cases.network([(0, 1)] * 3, [], 0, 1), np.array([[1, 2], [2, 1], [5, 7]])
    problem = rsp.ScenarioProblem(roads, 0, 1, days, "quantile", resources=limits)
    with tuned(scenarios={"labels_for_a_warm_start": 0}):
        assert rsp.solve(problem, "labeling").objective == 7
